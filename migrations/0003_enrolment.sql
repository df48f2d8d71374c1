-- Each allowed executable's hash, and whether it is enabled. Null while the allowlist is off.
-- It is here so that no deleted row can turn the allowlist off.
ALTER TABLE namespaces ADD COLUMN binaries TEXT;

-- What operators are shown of each. The gate never reads it.
CREATE TABLE binaries (
    namespace TEXT NOT NULL,
    sha256    TEXT NOT NULL,
    enabled   INTEGER NOT NULL,
    label     TEXT,
    added_at  INTEGER NOT NULL,
    added_by  TEXT NOT NULL,
    mac       BLOB NOT NULL,
    PRIMARY KEY (namespace, sha256)
) STRICT, WITHOUT ROWID;

-- A key that waits for an operator. The row goes an hour after its code expires.
CREATE TABLE enrolments (
    id          TEXT PRIMARY KEY,
    user_code   TEXT NOT NULL UNIQUE,
    device_hash BLOB NOT NULL UNIQUE,
    public_key  BLOB NOT NULL,
    source      TEXT NOT NULL,          -- the uid or the address that asked
    asker       TEXT NOT NULL,
    expires_at  INTEGER NOT NULL,
    pace        TEXT NOT NULL,
    answer      TEXT,
    mac         BLOB NOT NULL
) STRICT;
CREATE INDEX enrolments_by_source ON enrolments (source, expires_at);
CREATE INDEX enrolments_by_expiry ON enrolments (expires_at);

-- An enrolment that was approved, under the same id.
CREATE TABLE devices (
    id          TEXT PRIMARY KEY,
    namespace   TEXT NOT NULL,
    agent       TEXT NOT NULL,
    public_key  BLOB NOT NULL,
    asker       TEXT NOT NULL,
    enrolled_at INTEGER NOT NULL,
    enrolled_by TEXT NOT NULL,
    revoked_at  INTEGER,
    revoked_by  TEXT,
    mac         BLOB NOT NULL
) STRICT;
CREATE INDEX devices_by_namespace ON devices (namespace, agent, id);
