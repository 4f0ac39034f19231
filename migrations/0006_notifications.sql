-- What each recipient of a workflow's notifications has been told, so that a restart repeats and loses nothing.
CREATE TABLE notifications (
    workflow_id    INTEGER NOT NULL REFERENCES workflows ON DELETE CASCADE,
    recipient      TEXT NOT NULL,              -- a digest, since a webhook's address is a secret
    last_result_id INTEGER NOT NULL DEFAULT 0, -- failures up to this one
    told_at        INTEGER,                    -- the last message about failures
    told_end       INTEGER,                    -- the workflow's `finished_at` in the last message about its end
    PRIMARY KEY (workflow_id, recipient)
) WITHOUT ROWID;
