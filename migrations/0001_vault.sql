-- Times are Unix milliseconds. A `mac` column authenticates every other column of its row.

-- What a sealed daemon must know. There is one row, from `sys.init` on.
CREATE TABLE vault (
    only            INTEGER PRIMARY KEY CHECK (only = 1),
    vault_id        BLOB NOT NULL,
    generation      INTEGER NOT NULL,   -- of the shares in use
    last_dealt      INTEGER NOT NULL,   -- the highest generation, cancelled rekeys included
    threshold       INTEGER NOT NULL,
    wrapped_root    BLOB NOT NULL,      -- under the key that the shares rebuild
    mac             BLOB NOT NULL,      -- over the id, generation, threshold, root, and each share's hash and holder
    wrapped_keyring BLOB NOT NULL,      -- under the root key
    ever_unsealed   INTEGER NOT NULL,
    passphrase      TEXT,               -- the second way to the root key
    backed_up_at    INTEGER             -- the last backup that these shares open
) STRICT;

CREATE TABLE shares (
    number    INTEGER PRIMARY KEY,
    salt      BLOB NOT NULL,
    hash      BLOB NOT NULL,
    holder    TEXT,
    proved_at INTEGER                   -- written while sealed too, so no MAC covers it
) STRICT;

-- The rekey that is under way, if there is one.
CREATE TABLE rekey (
    id         TEXT PRIMARY KEY,
    replaces   INTEGER NOT NULL,
    started_by TEXT NOT NULL,
    expires_at INTEGER NOT NULL,
    shares     INTEGER NOT NULL,
    threshold  INTEGER NOT NULL,
    holders    TEXT NOT NULL,
    consented  INTEGER NOT NULL,
    dealt      TEXT,                    -- the new shares' salted hashes
    mac        BLOB NOT NULL
) STRICT, WITHOUT ROWID;

-- One data key for each stored value. Rotation rewrites this table and no other.
CREATE TABLE data_keys (
    id          INTEGER PRIMARY KEY,
    kek_version INTEGER NOT NULL,
    wrapped     BLOB NOT NULL
) STRICT;
CREATE INDEX data_keys_by_kek ON data_keys (kek_version);

CREATE TABLE namespaces (
    name          TEXT PRIMARY KEY,
    read_material INTEGER NOT NULL,
    two_approvers TEXT NOT NULL,
    policies      TEXT NOT NULL,        -- each policy's name and hash, so that none can be deleted unseen
    created_at    INTEGER NOT NULL,
    mac           BLOB NOT NULL
) STRICT, WITHOUT ROWID;

CREATE TABLE operators (
    name        TEXT PRIMARY KEY,
    account     TEXT NOT NULL,
    epoch       TEXT NOT NULL,          -- a new one ends the operator's sessions
    password    TEXT NOT NULL,
    memberships TEXT NOT NULL,
    uid         INTEGER,
    disabled    INTEGER NOT NULL,
    created_at  INTEGER NOT NULL,
    mac         BLOB NOT NULL
) STRICT, WITHOUT ROWID;

-- One password login, and so one family of access and refresh tokens.
CREATE TABLE sessions (
    id             TEXT PRIMARY KEY,
    operator       TEXT NOT NULL,
    operator_epoch TEXT NOT NULL,
    unseal_id      TEXT NOT NULL,
    expires_at     INTEGER NOT NULL,
    ended_at       INTEGER,
    mac            BLOB NOT NULL
) STRICT, WITHOUT ROWID;
CREATE INDEX sessions_by_expiry ON sessions (expires_at);

CREATE TABLE services (
    name       TEXT PRIMARY KEY,
    namespace  TEXT NOT NULL,
    scopes     TEXT NOT NULL,
    epoch      TEXT NOT NULL,
    created_at INTEGER NOT NULL,
    created_by TEXT NOT NULL,
    mac        BLOB NOT NULL
) STRICT, WITHOUT ROWID;

CREATE TABLE tokens (
    serial       INTEGER PRIMARY KEY,
    id           TEXT NOT NULL UNIQUE,
    kind         TEXT NOT NULL,
    hash         BLOB NOT NULL,
    subject      TEXT NOT NULL,
    basis        TEXT NOT NULL,         -- the session, account, service or grants that it rests on
    label        TEXT NOT NULL,
    namespace    TEXT,
    scopes       TEXT NOT NULL,
    created_at   INTEGER NOT NULL,
    expires_at   INTEGER,
    last_used_at INTEGER,
    revoked_at   INTEGER,
    mac          BLOB NOT NULL
) STRICT;
CREATE INDEX tokens_by_subject ON tokens (subject) WHERE revoked_at IS NULL;
CREATE INDEX tokens_by_expiry ON tokens (expires_at);

CREATE TABLE agents (
    name          TEXT PRIMARY KEY,
    namespace     TEXT NOT NULL,
    public_key    BLOB NOT NULL,
    uids          TEXT NOT NULL,
    epoch         TEXT NOT NULL,        -- a new one ends the agent's logins
    suspended_for TEXT,
    created_at    INTEGER NOT NULL,
    created_by    TEXT NOT NULL,
    mac           BLOB NOT NULL
) STRICT, WITHOUT ROWID;
CREATE INDEX agents_by_namespace ON agents (namespace, name);

CREATE TABLE agent_nonces (
    agent     TEXT NOT NULL,
    nonce     TEXT NOT NULL,
    signed_at INTEGER NOT NULL,
    PRIMARY KEY (agent, nonce)
) STRICT, WITHOUT ROWID;
CREATE INDEX agent_nonces_by_time ON agent_nonces (signed_at);

CREATE TABLE policies (
    namespace TEXT NOT NULL,
    name      TEXT NOT NULL,
    agent     TEXT NOT NULL,
    allow     TEXT NOT NULL,
    deny      TEXT NOT NULL,
    mac       BLOB NOT NULL,
    PRIMARY KEY (namespace, name)
) STRICT;

CREATE TABLE secrets (
    namespace   TEXT NOT NULL,
    path        TEXT NOT NULL,
    version     INTEGER NOT NULL,
    honey       INTEGER NOT NULL,
    description TEXT,
    updated_at  INTEGER NOT NULL,
    mac         BLOB NOT NULL,
    PRIMARY KEY (namespace, path)
) STRICT, WITHOUT ROWID;

CREATE TABLE secret_versions (
    namespace  TEXT NOT NULL,
    path       TEXT NOT NULL,
    version    INTEGER NOT NULL,
    created_at INTEGER NOT NULL,
    created_by TEXT NOT NULL,
    data_key   INTEGER NOT NULL,
    ciphertext BLOB NOT NULL,
    PRIMARY KEY (namespace, path, version)
) STRICT;

-- The newest version of each secret that each agent has read. It outlives the audit log's retention.
CREATE TABLE exposures (
    namespace  TEXT NOT NULL,
    agent      TEXT NOT NULL,
    path       TEXT NOT NULL,
    version    INTEGER NOT NULL,
    written_at INTEGER NOT NULL,
    read_at    INTEGER NOT NULL,
    PRIMARY KEY (namespace, agent, path)
) STRICT, WITHOUT ROWID;

CREATE TABLE grants (
    serial          INTEGER PRIMARY KEY,
    id              TEXT NOT NULL UNIQUE,
    namespace       TEXT NOT NULL,
    agent           TEXT NOT NULL,
    project         TEXT NOT NULL,
    usage           TEXT NOT NULL,
    status          TEXT NOT NULL,
    paths           TEXT NOT NULL,
    already_granted TEXT NOT NULL,
    once            INTEGER NOT NULL,
    reason          TEXT,
    caller          TEXT NOT NULL,
    claims          TEXT NOT NULL,
    created_at      INTEGER NOT NULL,
    expires_at      INTEGER NOT NULL,
    decided_at      INTEGER,
    decided_by      TEXT NOT NULL,
    approved_for    INTEGER,            -- seconds, as the first of two approvers chose
    decision_reason TEXT,
    last_used_at    INTEGER,
    mac             BLOB NOT NULL
) STRICT;
CREATE INDEX grants_by_agent ON grants (agent, project, expires_at);
CREATE INDEX grants_by_status ON grants (status, expires_at);

CREATE TABLE alarms (
    serial       INTEGER PRIMARY KEY,
    id           TEXT NOT NULL UNIQUE,
    namespace    TEXT,
    kind         TEXT NOT NULL,
    cause        TEXT NOT NULL,         -- hits with the same kind and cause fold into one alarm
    agent        TEXT,
    paths        TEXT NOT NULL,
    summary      TEXT NOT NULL,
    revoked      TEXT NOT NULL,
    caller       TEXT NOT NULL,
    count        INTEGER NOT NULL,
    first_at     INTEGER NOT NULL,
    last_at      INTEGER NOT NULL,
    acknowledged TEXT,
    mac          BLOB NOT NULL
) STRICT;
CREATE INDEX alarms_by_cause ON alarms (kind, cause);

-- Decoys in the shape of an API key. Presenting one raises an alarm.
CREATE TABLE planted_keys (
    id         TEXT PRIMARY KEY,
    namespace  TEXT NOT NULL,
    hash       BLOB NOT NULL,
    memo       TEXT,
    created_at INTEGER NOT NULL,
    mac        BLOB NOT NULL
) STRICT, WITHOUT ROWID;

-- No SQLite index: an append touches one page. `audit_blocks` and `audit_terms` serve searches.
CREATE TABLE audit_log (
    seq        INTEGER PRIMARY KEY,
    time       INTEGER NOT NULL,
    count      INTEGER NOT NULL,
    sealed     INTEGER NOT NULL,
    namespace  TEXT NOT NULL,           -- empty for a row about the whole vault
    actor      TEXT NOT NULL,
    action     TEXT NOT NULL,
    outcome    TEXT NOT NULL,
    paths      TEXT NOT NULL,
    detail     TEXT NOT NULL,
    reason     TEXT NOT NULL,
    request_id TEXT NOT NULL,
    caller     INTEGER NOT NULL,
    hash       BLOB NOT NULL,
    mac        BLOB                     -- null from a sealed write until the next unseal
) STRICT;

-- Shared by the rows of one connection. The id is the seq of the first row that used it.
CREATE TABLE audit_callers (
    id       INTEGER PRIMARY KEY,
    observed TEXT NOT NULL,
    claimed  TEXT NOT NULL
) STRICT;

-- Where the chain starts and ends, so that a cut at either end shows.
CREATE TABLE audit_tail (
    only      INTEGER PRIMARY KEY CHECK (only = 1),
    base_seq  INTEGER NOT NULL,
    base_hash BLOB NOT NULL,
    seq       INTEGER NOT NULL,
    hash      BLOB NOT NULL,
    broken_at INTEGER,
    mac       BLOB NOT NULL
) STRICT;

-- The newest signed checkpoint, as JSON. It waits here until the anchors have it.
CREATE TABLE audit_checkpoint (
    only       INTEGER PRIMARY KEY CHECK (only = 1),
    checkpoint TEXT NOT NULL
) STRICT;

CREATE TABLE audit_blocks (
    block    INTEGER PRIMARY KEY,
    earliest INTEGER NOT NULL,
    latest   INTEGER NOT NULL,
    mac      BLOB NOT NULL              -- also covers the block's rows in `audit_terms`
) STRICT;

CREATE TABLE audit_terms (
    block   INTEGER NOT NULL,
    term    TEXT NOT NULL,
    offsets BLOB NOT NULL,              -- big-endian 16-bit positions in the block; at 1,024 bytes, a bitmap
    PRIMARY KEY (block, term)
) STRICT, WITHOUT ROWID;
