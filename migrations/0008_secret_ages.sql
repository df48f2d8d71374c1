-- A secret's maximum age, its last use, and whether it is masked.

ALTER TABLE secrets ADD COLUMN max_age INTEGER;         -- seconds
ALTER TABLE secrets ADD COLUMN due_notified INTEGER;    -- whether the channels know that this version is due
ALTER TABLE secrets ADD COLUMN value_since INTEGER;     -- set if the value is older than its version

CREATE INDEX secrets_by_due_time ON secrets (coalesce(value_since, updated_at) + max_age * 1000)
    WHERE max_age IS NOT NULL AND due_notified IS NULL;

-- It has no MAC, because it decides nothing.
CREATE TABLE secret_uses (
    namespace TEXT NOT NULL,
    path      TEXT NOT NULL,
    used_at   INTEGER NOT NULL,
    PRIMARY KEY (namespace, path)
) STRICT, WITHOUT ROWID;

-- 1 for a value that is not sensitive, and so is not masked.
ALTER TABLE secrets ADD COLUMN not_sensitive INTEGER;
