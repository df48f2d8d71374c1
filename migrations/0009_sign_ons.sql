-- The device behind a login, and the people who may not sign on.

ALTER TABLE sessions ADD COLUMN device TEXT;

CREATE INDEX sessions_by_operator ON sessions (operator);

CREATE TABLE sso_disabled (
    name  TEXT NOT NULL,
    place TEXT NOT NULL,                -- a namespace, or empty for the whole vault
    mac   BLOB NOT NULL,
    PRIMARY KEY (name, place)
) STRICT;
