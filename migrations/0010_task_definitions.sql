-- The definition of each task as its grants were approved, so that a change to it is noticed.

CREATE TABLE task_definitions (
    namespace TEXT NOT NULL,
    name      TEXT NOT NULL,
    digest    BLOB NOT NULL,
    mac       BLOB NOT NULL,
    PRIMARY KEY (namespace, name)
) STRICT;

-- Whether `grant.create` approved the grant, which may have been an agent's request until then.
ALTER TABLE grants ADD COLUMN standing INTEGER;
