-- A `user_id` that is null stands for whoever started the server, who has no account.

CREATE TABLE users (
    id             INTEGER PRIMARY KEY AUTOINCREMENT,
    name           TEXT NOT NULL UNIQUE,
    source         TEXT NOT NULL, -- a `UserSource`
    password_hash  TEXT,          -- argon2id
    may_use_server INTEGER NOT NULL DEFAULT 0,
    is_disabled    INTEGER NOT NULL DEFAULT 0,
    created_at     INTEGER NOT NULL
);

-- Personal tokens, and the sessions of browsers.
CREATE TABLE tokens (
    id           INTEGER PRIMARY KEY AUTOINCREMENT,
    digest       TEXT NOT NULL UNIQUE, -- SHA-256
    user_id      INTEGER REFERENCES users ON DELETE CASCADE,
    is_session   INTEGER NOT NULL,
    name         TEXT NOT NULL,
    workflow_id  INTEGER REFERENCES workflows ON DELETE CASCADE,
    is_read_only INTEGER NOT NULL,
    created_at   INTEGER NOT NULL,
    expires_at   INTEGER,
    last_used_at INTEGER
);

CREATE TABLE access_groups (
    id          INTEGER PRIMARY KEY AUTOINCREMENT,
    name        TEXT NOT NULL UNIQUE,
    description TEXT,
    created_at  INTEGER NOT NULL
);
INSERT INTO access_groups VALUES (1, 'admin', 'The admins of this server', unixepoch() * 1000);

-- By name, since a user of a password file or a proxy has no row before the first sign-in.
CREATE TABLE group_members (
    id            INTEGER PRIMARY KEY AUTOINCREMENT,
    group_id      INTEGER NOT NULL REFERENCES access_groups ON DELETE CASCADE,
    user_name     TEXT NOT NULL,
    role          TEXT NOT NULL,              -- a `GroupRole`
    is_configured INTEGER NOT NULL DEFAULT 0, -- an admin whom the server's options name
    created_at    INTEGER NOT NULL,
    UNIQUE (user_name, group_id)
);

CREATE TABLE workflow_grants (
    workflow_id INTEGER NOT NULL REFERENCES workflows ON DELETE CASCADE,
    group_id    INTEGER NOT NULL REFERENCES access_groups ON DELETE CASCADE,
    permission  TEXT NOT NULL, -- 'view' or 'operate'
    created_at  INTEGER NOT NULL,
    PRIMARY KEY (workflow_id, group_id)
) WITHOUT ROWID;

CREATE TABLE boards (
    id         INTEGER PRIMARY KEY AUTOINCREMENT,
    user_id    INTEGER REFERENCES users ON DELETE CASCADE,
    name       TEXT NOT NULL,
    panels     TEXT NOT NULL, -- JSON array of `Panel`
    includes   TEXT NOT NULL, -- JSON of `Includes`
    updated_at INTEGER NOT NULL
);

CREATE TABLE board_groups (
    board_id INTEGER NOT NULL REFERENCES boards ON DELETE CASCADE,
    group_id INTEGER NOT NULL REFERENCES access_groups ON DELETE CASCADE,
    PRIMARY KEY (board_id, group_id)
) WITHOUT ROWID;

-- A link's token is a signature over `id` and `created_at`, so the row holds no secret.
CREATE TABLE shares (
    id          INTEGER PRIMARY KEY AUTOINCREMENT,
    user_id     INTEGER REFERENCES users ON DELETE CASCADE,
    workflow_id INTEGER REFERENCES workflows ON DELETE CASCADE,
    board_id    INTEGER REFERENCES boards ON DELETE CASCADE,
    page        TEXT NOT NULL,
    includes    TEXT NOT NULL, -- JSON of `Includes`
    created_at  INTEGER NOT NULL,
    expires_at  INTEGER
);
