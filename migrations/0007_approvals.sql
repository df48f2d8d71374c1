-- Second factors, requests of several grants, and an index of grants by path.

-- The factors are part of the account's row, so that its MAC exposes the removal of one.
ALTER TABLE operators ADD COLUMN factors TEXT;
ALTER TABLE operators ADD COLUMN guest_in TEXT;

ALTER TABLE namespaces ADD COLUMN default_ttl INTEGER;  -- seconds
ALTER TABLE namespaces ADD COLUMN max_ttl INTEGER;      -- seconds
ALTER TABLE namespaces ADD COLUMN require_factor INTEGER;

ALTER TABLE grants ADD COLUMN request TEXT;
ALTER TABLE grants ADD COLUMN command BLOB;             -- encrypted
ALTER TABLE grants ADD COLUMN later_command BLOB;       -- encrypted
ALTER TABLE grants ADD COLUMN issuer_claims TEXT;
ALTER TABLE grants ADD COLUMN process TEXT;
ALTER TABLE grants ADD COLUMN this_run INTEGER;
ALTER TABLE grants ADD COLUMN renews TEXT;
ALTER TABLE grants ADD COLUMN left_out TEXT;
ALTER TABLE grants ADD COLUMN unread TEXT;
ALTER TABLE grants ADD COLUMN approved_at INTEGER;
ALTER TABLE grants ADD COLUMN first_approver_epoch TEXT;
ALTER TABLE grants ADD COLUMN extension TEXT;
ALTER TABLE grants ADD COLUMN saved_login_uid INTEGER;
ALTER TABLE grants ADD COLUMN warned_at INTEGER;

CREATE INDEX grants_by_request ON grants (request) WHERE request IS NOT NULL;
CREATE INDEX grants_pending ON grants (agent, expires_at) WHERE status = 'pending';
CREATE INDEX grants_for_a_run ON grants (serial) WHERE status = 'approved' AND this_run;
CREATE INDEX grants_to_warn_of ON grants (expires_at - min((expires_at - decided_at) / 5, 604800000))
    WHERE status = 'approved' AND warned_at IS NULL AND last_used_at IS NOT NULL;

-- One row for each path of each grant that can still decide a request. It has no MAC, because it
-- only says where to look: the grant's own row is verified before anything is decided.
CREATE TABLE grant_paths (
    agent      TEXT NOT NULL,
    path       TEXT NOT NULL,
    state      TEXT NOT NULL,           -- reusable, once, pending or refused
    place      TEXT NOT NULL,           -- "PROJECT VIA"; empty for a refusal, which holds everywhere
    expires_at INTEGER NOT NULL,
    serial     INTEGER NOT NULL,
    PRIMARY KEY (agent, path, state, place, expires_at, serial)
) STRICT, WITHOUT ROWID;
CREATE INDEX grant_paths_by_serial ON grant_paths (serial);

INSERT OR IGNORE INTO grant_paths
SELECT
    agent,
    listed.value AS path,
    CASE status
        WHEN 'approved' THEN iif(once, 'once', 'reusable')
        WHEN 'pending' THEN 'pending'
        ELSE 'refused'
    END AS state,
    iif(status IN ('approved', 'pending'), project || ' ' || coalesce(via, ''), '') AS place,
    expires_at,
    serial
FROM grants, json_each('[' || replace(json_quote(paths), ' ', '","') || ']') AS listed
WHERE status IN ('approved', 'pending') OR (status IN ('denied', 'revoked') AND expires_at > decided_at);
