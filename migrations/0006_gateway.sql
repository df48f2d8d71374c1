-- Whether a remote agent must sign its requests. Null means no.
ALTER TABLE namespaces ADD COLUMN require_attestation INTEGER;

-- For a login by single sign-on, which has no row in `operators`: its roles and its scopes.
ALTER TABLE sessions ADD COLUMN outsider TEXT;

-- A device that waits for a person to sign it in. The row goes an hour after its code expires.
CREATE TABLE device_logins (
    id          TEXT PRIMARY KEY,
    user_code   TEXT NOT NULL UNIQUE,
    device_hash BLOB NOT NULL UNIQUE,
    request     TEXT NOT NULL,
    expires_at  INTEGER NOT NULL,
    pace        TEXT NOT NULL,
    answer      TEXT,
    mac         BLOB NOT NULL
) STRICT;
CREATE INDEX device_logins_by_expiry ON device_logins (expires_at);
