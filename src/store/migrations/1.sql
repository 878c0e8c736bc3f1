-- Times are Unix microseconds, and an `until` of 0 means no end.

-- One row. Every writer locks it first, so log ids commit in order and a follower misses none.
CREATE TABLE quietgate_head (
    version BIGINT NOT NULL,
    last_id BIGINT NOT NULL,
    mark_key TEXT NOT NULL
);
INSERT INTO quietgate_head VALUES (0, 0, '');

-- `lookup` is `u:` and a folded name, or `a:` and the smallest network that holds a range.
CREATE TABLE quietgate_bans (
    id BIGINT PRIMARY KEY,
    at BIGINT NOT NULL,
    actor TEXT NOT NULL,
    site TEXT NOT NULL,
    scope TEXT NOT NULL,
    lookup TEXT NOT NULL,
    subject TEXT NOT NULL,
    reason TEXT NOT NULL,
    until BIGINT NOT NULL,
    posting_only BIGINT NOT NULL,
    role TEXT NOT NULL
);
CREATE UNIQUE INDEX quietgate_bans_subject ON quietgate_bans (lookup, scope, subject);
CREATE INDEX quietgate_bans_scope ON quietgate_bans (scope, id);
CREATE INDEX quietgate_bans_site ON quietgate_bans (site, id);
CREATE INDEX quietgate_bans_until ON quietgate_bans (until) WHERE until > 0;

-- Rows are only ever added.
CREATE TABLE quietgate_log (
    id BIGINT PRIMARY KEY,
    at BIGINT NOT NULL,
    actor TEXT NOT NULL,
    site TEXT NOT NULL,
    scope TEXT NOT NULL,
    lookup TEXT NOT NULL,
    subject TEXT NOT NULL,
    reason TEXT NOT NULL,
    until BIGINT NOT NULL,
    posting_only BIGINT NOT NULL,
    action TEXT NOT NULL,
    from_file BIGINT NOT NULL
);
CREATE INDEX quietgate_log_subject ON quietgate_log (lookup);
CREATE INDEX quietgate_log_scope ON quietgate_log (scope, id);
CREATE INDEX quietgate_log_site ON quietgate_log (site, id);

-- `digest` is the SHA-256 of the token.
CREATE TABLE quietgate_tokens (
    digest TEXT PRIMARY KEY,
    name TEXT NOT NULL,
    app BIGINT NOT NULL,
    at BIGINT NOT NULL
);

-- Each blocklist and feed as it was last logged. `content` is JSON.
CREATE TABLE quietgate_files (
    source TEXT NOT NULL,
    scope TEXT NOT NULL,
    digest BIGINT NOT NULL,
    content TEXT NOT NULL,
    PRIMARY KEY (source, scope)
);
