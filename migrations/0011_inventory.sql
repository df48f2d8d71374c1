-- An inventory of the rows that carry a MAC, and columns that keep decoys from showing on the disk.
-- The first unseal after this migration fills them, because that needs the keys.

CREATE TABLE row_inventory (
    name TEXT PRIMARY KEY,              -- the table and the row's key
    tag  INTEGER NOT NULL               -- the start of its current MAC; the lowest bit marks a row as lost
) STRICT, WITHOUT ROWID;

-- A keyed digest of the whole inventory. The tail's MAC covers it.
ALTER TABLE audit_tail ADD COLUMN inventory BLOB;

-- These hold a secret's `honey` and `description`, and a planted key's `memo` and `created_at`.
ALTER TABLE secrets ADD COLUMN encrypted BLOB;
ALTER TABLE planted_keys ADD COLUMN encrypted BLOB;

-- The nonce of the current value, which tells it from that of a deleted secret at the same path.
ALTER TABLE secrets ADD COLUMN value_nonce BLOB;
