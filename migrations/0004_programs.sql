-- What programs need that build and run workflows through the API.

-- Jobs have got files or user data whose dependencies are not yet in `depends_on`.
ALTER TABLE workflows ADD COLUMN needs_linking INTEGER NOT NULL DEFAULT 0;
ALTER TABLE jobs ADD COLUMN supports_termination INTEGER NOT NULL DEFAULT 0;
-- JSON of `ComputeNode`, for a runner or an imported worker. The engine knows nothing of those.
ALTER TABLE workers ADD COLUMN record TEXT;

CREATE TRIGGER keep_exec_ms_of_edits AFTER UPDATE OF started_at, finished_at ON results
BEGIN
    UPDATE group_counts SET exec_ms = exec_ms + (new.finished_at - new.started_at) - (old.finished_at - old.started_at)
    WHERE (workflow_id, group_id, status) =
        (SELECT workflow_id, group_id, status FROM jobs WHERE id = new.job_id AND result_id = new.id);
END;

CREATE TABLE local_schedulers (
    id          INTEGER PRIMARY KEY AUTOINCREMENT,
    workflow_id INTEGER NOT NULL REFERENCES workflows ON DELETE CASCADE,
    name        TEXT,
    memory      TEXT,
    num_cpus    INTEGER
);
CREATE INDEX local_schedulers_by_workflow ON local_schedulers (workflow_id);

CREATE TABLE remote_workers (
    workflow_id INTEGER NOT NULL REFERENCES workflows ON DELETE CASCADE,
    worker      TEXT NOT NULL,
    PRIMARY KEY (workflow_id, worker)
);

CREATE TABLE tasks (
    id          INTEGER PRIMARY KEY AUTOINCREMENT,
    workflow_id INTEGER NOT NULL REFERENCES workflows ON DELETE CASCADE,
    operation   TEXT NOT NULL,
    parameters  TEXT NOT NULL, -- JSON
    created_at  INTEGER NOT NULL,
    finished_at INTEGER,
    error       TEXT
);
CREATE INDEX tasks_by_workflow ON tasks (workflow_id);

CREATE TABLE ro_crate_entities (
    id          INTEGER PRIMARY KEY AUTOINCREMENT,
    workflow_id INTEGER NOT NULL,
    file_id     INTEGER UNIQUE,
    entity_id   TEXT NOT NULL,
    entity_type TEXT NOT NULL,
    metadata    TEXT NOT NULL, -- JSON object
    UNIQUE (workflow_id, entity_id)
);
CREATE INDEX ro_crate_entities_by_workflow ON ro_crate_entities (workflow_id);
