-- A secret's maximum age, and when it was last used.

ALTER TABLE secrets ADD COLUMN max_age INTEGER;         -- seconds
ALTER TABLE secrets ADD COLUMN due_notified INTEGER;    -- whether the channels know that this version is due

CREATE INDEX secrets_by_due_time ON secrets (updated_at + max_age * 1000)
    WHERE max_age IS NOT NULL AND due_notified IS NULL;

-- It has no MAC, because it decides nothing.
CREATE TABLE secret_uses (
    namespace TEXT NOT NULL,
    path      TEXT NOT NULL,
    used_at   INTEGER NOT NULL,
    PRIMARY KEY (namespace, path)
) STRICT, WITHOUT ROWID;
