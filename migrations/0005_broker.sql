-- Secrets that agents use without seeing them.

-- Null where they do not apply, which leaves the MACs of earlier rows as they are.
ALTER TABLE secrets ADD COLUMN broker_only INTEGER;
ALTER TABLE secrets ADD COLUMN ssh_public_key TEXT;  -- if the current version is an SSH key
ALTER TABLE grants ADD COLUMN via TEXT;              -- the route, task or key of a broker grant

CREATE TABLE routes (
    namespace  TEXT NOT NULL,
    name       TEXT NOT NULL,
    definition TEXT NOT NULL,           -- JSON: the secret, the upstream, and what may be sent there
    mac        BLOB NOT NULL,
    PRIMARY KEY (namespace, name)
) STRICT, WITHOUT ROWID;
