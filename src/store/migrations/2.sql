-- Recent posts and hidden addresses. Unlike the log, these rows are erased at their `until`.
-- The tables may be left over from a store whose others were lost.

-- One row. Owners see the ids of posts, so addresses take their ids and revisions from a counter of their own.
CREATE TABLE IF NOT EXISTS quietgate_notes (
    last_post BIGINT NOT NULL,
    last_address BIGINT NOT NULL,
    label_key TEXT NOT NULL
);

-- `subject` is a name or a label, and `lookup` is as for a ban: `v:` begins a label's.
CREATE TABLE IF NOT EXISTS quietgate_posts (
    id BIGINT PRIMARY KEY,
    site TEXT NOT NULL,
    scope TEXT NOT NULL,
    lookup TEXT NOT NULL,
    subject TEXT NOT NULL,
    address TEXT NOT NULL,
    until BIGINT NOT NULL,
    at BIGINT NOT NULL,
    path TEXT NOT NULL,
    item TEXT NOT NULL
);
CREATE INDEX IF NOT EXISTS quietgate_posts_subject ON quietgate_posts (lookup);
CREATE INDEX IF NOT EXISTS quietgate_posts_scope ON quietgate_posts (scope, id);
CREATE INDEX IF NOT EXISTS quietgate_posts_site ON quietgate_posts (site, id);
CREATE INDEX IF NOT EXISTS quietgate_posts_until ON quietgate_posts (until);

-- An autoblocked address, or one that was banned from a post, whose `until` is 0. A gate reads the rows
-- whose `revision` is new to it. A row that goes before its time is blanked, so that gates learn of that.
CREATE TABLE IF NOT EXISTS quietgate_addresses (
    id BIGINT PRIMARY KEY,
    site TEXT NOT NULL,
    scope TEXT NOT NULL,
    lookup TEXT NOT NULL,
    subject TEXT NOT NULL,
    address TEXT NOT NULL,
    until BIGINT NOT NULL,
    requested BIGINT NOT NULL,
    posted BIGINT NOT NULL,
    -- `crowd`, `lifted`, or a 16-bit hash of each other account that has been seen there.
    others TEXT NOT NULL,
    revision BIGINT NOT NULL
);
CREATE INDEX IF NOT EXISTS quietgate_addresses_subject ON quietgate_addresses (lookup, scope);
CREATE INDEX IF NOT EXISTS quietgate_addresses_revision ON quietgate_addresses (revision);
CREATE INDEX IF NOT EXISTS quietgate_addresses_until ON quietgate_addresses (until);
