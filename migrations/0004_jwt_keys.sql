-- The keys that sign JWTs.

CREATE TABLE jwt_keys (
    serial       INTEGER PRIMARY KEY,
    kid          TEXT NOT NULL UNIQUE,
    public       TEXT NOT NULL,         -- the members of its JWK that hold the key
    data_key     INTEGER,               -- null, with `ciphertext`, once the key is retired
    ciphertext   BLOB,
    needed_until INTEGER NOT NULL,      -- when the last token that it signed expires
    mac          BLOB NOT NULL
) STRICT;
