-- Notification channels, and the notices that wait to be sent through them.

CREATE TABLE channels (
    namespace    TEXT NOT NULL,
    name         TEXT NOT NULL,
    id           TEXT NOT NULL UNIQUE,  -- new for each channel, so one never inherits another's outbox
    kind         TEXT NOT NULL,
    vault_wide   INTEGER NOT NULL,      -- whether it also gets the events that have no namespace
    min_severity TEXT NOT NULL,
    events       TEXT NOT NULL,
    template     TEXT,
    data_key     INTEGER NOT NULL,
    settings     BLOB NOT NULL,         -- encrypted under the data key
    created_at   INTEGER NOT NULL,
    created_by   TEXT NOT NULL,
    mac          BLOB NOT NULL,
    PRIMARY KEY (namespace, name)
) STRICT;

-- No MAC: the delivery that follows a seal is recorded when there is no key.
CREATE TABLE channel_standing (
    channel  TEXT PRIMARY KEY,
    standing TEXT NOT NULL
) STRICT;

CREATE TABLE outbox (
    serial  INTEGER PRIMARY KEY,
    id      TEXT NOT NULL,
    channel TEXT NOT NULL,
    kind    TEXT NOT NULL,
    notice  TEXT NOT NULL,
    mac     BLOB NOT NULL
) STRICT;

CREATE INDEX outbox_by_channel ON outbox (channel, kind);
