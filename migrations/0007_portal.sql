-- Each service of the portal is an open workflow, and each of its jobs an ordinary job.
CREATE TABLE portal_services (
    name        TEXT PRIMARY KEY,
    workflow_id INTEGER NOT NULL UNIQUE REFERENCES workflows ON DELETE CASCADE
) WITHOUT ROWID;

CREATE TABLE portal_jobs (
    id          INTEGER PRIMARY KEY, -- the job's
    workflow_id INTEGER NOT NULL,
    user_key    INTEGER NOT NULL,
    user        TEXT NOT NULL,
    folder      TEXT NOT NULL,       -- the name of the folder that holds its files
    fault       TEXT,                -- why it is invalid
    created_at  INTEGER NOT NULL,
    ended_at    INTEGER,             -- when the sweep first saw that it had ended
    is_cleaned  INTEGER NOT NULL DEFAULT 0
);
CREATE INDEX portal_jobs_by_workflow ON portal_jobs (workflow_id);
CREATE INDEX portal_jobs_with_files ON portal_jobs (ended_at) WHERE NOT is_cleaned;

-- When each user was last served, as a count of the service's dispatches.
CREATE TABLE portal_turns (
    workflow_id INTEGER NOT NULL REFERENCES workflows ON DELETE CASCADE,
    user_key    INTEGER NOT NULL,
    turn        INTEGER NOT NULL,
    PRIMARY KEY (workflow_id, user_key)
) WITHOUT ROWID;
