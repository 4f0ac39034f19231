-- Times are milliseconds since the Unix epoch. Statuses of jobs are the codes of `JobStatus`.
-- The long tables have no foreign keys: a workflow is created and deleted in chunks, while it is hidden.

-- The next id of each kind that is handed out in ranges, so that none is ever reused.
CREATE TABLE id_counters (
    kind    TEXT PRIMARY KEY,
    next_id INTEGER NOT NULL
) WITHOUT ROWID;
INSERT INTO id_counters VALUES
    ('jobs', 1), ('files', 1), ('user_data', 1), ('id_sets', 1), ('resource_requirements', 1),
    ('slurm_schedulers', 1), ('failure_handlers', 1);

CREATE TABLE workflows (
    id                   INTEGER PRIMARY KEY AUTOINCREMENT,
    is_visible           INTEGER NOT NULL DEFAULT 0, -- 0 while it is being created or deleted
    name                 TEXT NOT NULL,
    user                 TEXT NOT NULL,
    description          TEXT,
    project              TEXT,
    metadata             TEXT,                       -- JSON
    created_at           INTEGER NOT NULL,
    submission_directory TEXT,
    settings             TEXT NOT NULL,              -- JSON of `WorkflowSettings`
    placement            TEXT,                       -- JSON of `Placement`
    run_id               INTEGER NOT NULL DEFAULT 0,
    is_canceled          INTEGER NOT NULL DEFAULT 0,
    is_paused            INTEGER NOT NULL DEFAULT 0,
    is_archived          INTEGER NOT NULL DEFAULT 0,
    started_at           INTEGER,                    -- this run's first dispatch
    finished_at          INTEGER                     -- null unless it is complete
);

CREATE TABLE job_groups (
    workflow_id     INTEGER NOT NULL REFERENCES workflows ON DELETE CASCADE,
    group_id        INTEGER NOT NULL,
    name            TEXT NOT NULL,
    parameter_names TEXT NOT NULL, -- JSON array
    first_job_id    INTEGER NOT NULL, -- bounds for scans; other groups' jobs may lie between them
    last_job_id     INTEGER NOT NULL,
    PRIMARY KEY (workflow_id, group_id)
) WITHOUT ROWID;

CREATE TABLE group_edges (
    workflow_id INTEGER NOT NULL REFERENCES workflows ON DELETE CASCADE,
    from_group  INTEGER NOT NULL,
    to_group    INTEGER NOT NULL,
    PRIMARY KEY (workflow_id, from_group, to_group)
) WITHOUT ROWID;

-- Kept in step with `jobs`, so that no summary has to count them.
CREATE TABLE group_counts (
    workflow_id INTEGER NOT NULL REFERENCES workflows ON DELETE CASCADE,
    group_id    INTEGER NOT NULL,
    status      INTEGER NOT NULL,
    jobs        INTEGER NOT NULL,
    exec_ms     INTEGER NOT NULL DEFAULT 0, -- the time that these jobs' current results took
    PRIMARY KEY (workflow_id, group_id, status)
) WITHOUT ROWID;

-- Shared, immutable sets of jobs, files or user data.
CREATE TABLE id_sets (
    id          INTEGER PRIMARY KEY,
    workflow_id INTEGER NOT NULL,
    kind        TEXT NOT NULL, -- jobs, files or user_data
    members     TEXT NOT NULL  -- JSON of `Ranges`
);
CREATE INDEX id_sets_by_workflow ON id_sets (workflow_id, kind);

-- The five link columns are JSON arrays, or null when empty. A positive number is an id, and a negative one
-- is minus the id of a set, so that waiting for a million jobs takes one number.
CREATE TABLE jobs (
    id                INTEGER PRIMARY KEY,
    workflow_id       INTEGER NOT NULL,
    group_id          INTEGER NOT NULL,
    status            INTEGER NOT NULL DEFAULT 0,
    attempt_id        INTEGER NOT NULL DEFAULT 1,
    is_attempt_spent  INTEGER NOT NULL DEFAULT 0, -- the next dispatch takes a new attempt id
    failures          INTEGER NOT NULL DEFAULT 0, -- in this run, for the failure handler
    losses            INTEGER NOT NULL DEFAULT 0, -- workers that vanished under it in this run
    worker_id         INTEGER,                    -- while it is pending or running
    placement         TEXT,                       -- JSON: its nodes on that worker, if not just the first
    stop_reason       TEXT,                       -- JSON of `StopReason`, while it is being stopped
    ready_at          INTEGER,                    -- in the future while a retry waits
    started_at        INTEGER,                    -- while it is running
    result_id         INTEGER,                    -- its current result
    input_hash        INTEGER,                    -- of what its last attempt was started with
    memory_bytes      INTEGER,                    -- these two replace its requirements' after a raised retry
    runtime_seconds   INTEGER,
    requirements_id   INTEGER NOT NULL,
    scheduler_id      INTEGER,
    failure_handler_id INTEGER,
    priority          INTEGER NOT NULL DEFAULT 0,
    cancel_on_failure INTEGER NOT NULL DEFAULT 1,
    labels            TEXT,                       -- JSON array
    depends_on        TEXT,
    input_files       TEXT,
    output_files      TEXT,
    input_user_data   TEXT,
    output_user_data  TEXT,
    origin            TEXT,                       -- null, retry or spawn
    timeout_ms        INTEGER,
    stdio             TEXT,                       -- JSON of `StdioConfig`
    name              TEXT NOT NULL,
    parameters        TEXT,                       -- JSON array, in the order of the group's names
    env               TEXT,                       -- JSON object, without the workflow's variables
    invocation_script TEXT,
    command           TEXT NOT NULL
);
CREATE INDEX jobs_by_workflow ON jobs (workflow_id);
CREATE INDEX jobs_by_status ON jobs (workflow_id, status);
CREATE INDEX jobs_with_labels ON jobs (workflow_id) WHERE labels IS NOT NULL;

CREATE TABLE files (
    id          INTEGER PRIMARY KEY,
    workflow_id INTEGER NOT NULL,
    is_input    INTEGER NOT NULL DEFAULT 0,
    is_output   INTEGER NOT NULL DEFAULT 0,
    st_mtime    REAL,
    name        TEXT NOT NULL,
    path        TEXT NOT NULL,
    identifier  TEXT
);
CREATE INDEX files_by_workflow ON files (workflow_id);

CREATE TABLE user_data (
    id           INTEGER PRIMARY KEY,
    workflow_id  INTEGER NOT NULL,
    is_ephemeral INTEGER NOT NULL DEFAULT 0,
    name         TEXT NOT NULL,
    data         TEXT -- JSON
);
CREATE INDEX user_data_by_workflow ON user_data (workflow_id);

CREATE TABLE resource_requirements (
    id              INTEGER PRIMARY KEY,
    workflow_id     INTEGER NOT NULL REFERENCES workflows ON DELETE CASCADE,
    name            TEXT NOT NULL,
    num_cpus        INTEGER NOT NULL,
    num_gpus        INTEGER NOT NULL,
    num_nodes       INTEGER NOT NULL,
    memory          TEXT NOT NULL,
    memory_bytes    INTEGER NOT NULL,
    runtime         TEXT NOT NULL,
    runtime_seconds INTEGER NOT NULL
);
CREATE INDEX resource_requirements_by_workflow ON resource_requirements (workflow_id);

CREATE TABLE slurm_schedulers (
    id          INTEGER PRIMARY KEY,
    workflow_id INTEGER NOT NULL REFERENCES workflows ON DELETE CASCADE,
    config      TEXT NOT NULL -- JSON of `SchedulerConfig`
);
CREATE INDEX slurm_schedulers_by_workflow ON slurm_schedulers (workflow_id);

CREATE TABLE failure_handlers (
    id          INTEGER PRIMARY KEY,
    workflow_id INTEGER NOT NULL REFERENCES workflows ON DELETE CASCADE,
    name        TEXT NOT NULL,
    rules       TEXT NOT NULL -- JSON array of `FailureRule`
);
CREATE INDEX failure_handlers_by_workflow ON failure_handlers (workflow_id);

-- The engine sets `is_due`. It also runs the commands; a dispatcher claims the due `schedule_nodes`.
CREATE TABLE actions (
    id            INTEGER PRIMARY KEY AUTOINCREMENT,
    workflow_id   INTEGER NOT NULL REFERENCES workflows ON DELETE CASCADE,
    trigger_type  TEXT NOT NULL,
    work          TEXT NOT NULL,              -- JSON of `ActionWork`
    job_ids       TEXT NOT NULL DEFAULT '[]', -- JSON of `Ranges`
    is_persistent INTEGER NOT NULL DEFAULT 0,
    is_recovery   INTEGER NOT NULL DEFAULT 0,
    is_due        INTEGER NOT NULL DEFAULT 0,
    is_executed   INTEGER NOT NULL DEFAULT 0,
    executed_at   INTEGER,
    executed_by   INTEGER
);
CREATE INDEX actions_by_workflow ON actions (workflow_id);

CREATE TABLE workers (
    id          INTEGER PRIMARY KEY AUTOINCREMENT,
    session     TEXT NOT NULL,
    is_embedded INTEGER NOT NULL, -- part of the server's process, and so known to have died with it
    profile     TEXT NOT NULL,    -- JSON of `WorkerProfile`
    started_at  INTEGER NOT NULL,
    ended_at    INTEGER,
    is_lost     INTEGER NOT NULL DEFAULT 0,
    usage       TEXT,             -- JSON of the node's `Usage`
    sample_count INTEGER
);

-- A worker's time with a workflow. The server's own worker has one for each workflow placed on it.
CREATE TABLE worker_stints (
    workflow_id INTEGER NOT NULL REFERENCES workflows ON DELETE CASCADE,
    worker_id   INTEGER NOT NULL,
    work_dir    TEXT NOT NULL,
    output_dir  TEXT NOT NULL,
    started_at  INTEGER NOT NULL,
    ended_at    INTEGER,
    action_runs TEXT NOT NULL DEFAULT '{}', -- JSON: by action id, whether the worker has finished it
    PRIMARY KEY (workflow_id, worker_id)
) WITHOUT ROWID;

-- The server's own worker keeps its stint when a workflow moves to another folder. Older logs stay behind.
CREATE TABLE former_output_dirs (
    workflow_id INTEGER NOT NULL REFERENCES workflows ON DELETE CASCADE,
    worker_id   INTEGER NOT NULL,
    left_at     INTEGER NOT NULL,
    output_dir  TEXT NOT NULL
);
CREATE INDEX former_output_dirs_by_stint ON former_output_dirs (workflow_id, worker_id, left_at);

CREATE TRIGGER keep_former_output_dir AFTER UPDATE OF output_dir ON worker_stints
WHEN old.output_dir != new.output_dir
BEGIN
    INSERT INTO former_output_dirs
    VALUES (old.workflow_id, old.worker_id, CAST(unixepoch('subsec') * 1000 AS INTEGER), old.output_dir);
END;

CREATE TABLE results (
    id                INTEGER PRIMARY KEY AUTOINCREMENT,
    workflow_id       INTEGER NOT NULL,
    job_id            INTEGER NOT NULL,
    run_id            INTEGER NOT NULL,
    attempt_id        INTEGER NOT NULL,
    worker_id         INTEGER NOT NULL,
    status            INTEGER NOT NULL,
    reason            TEXT NOT NULL, -- an `EndReason`, such as out_of_memory
    return_code       INTEGER NOT NULL,
    ready_at          INTEGER,
    started_at        INTEGER NOT NULL,
    finished_at       INTEGER NOT NULL,
    peak_memory_bytes INTEGER,
    avg_memory_bytes  INTEGER,
    peak_cpu_percent  REAL,
    avg_cpu_percent   REAL,
    cpu_seconds       REAL,
    message           TEXT,
    last_error_line   TEXT,
    UNIQUE (job_id, run_id, attempt_id)
);
CREATE INDEX results_by_workflow ON results (workflow_id);

CREATE TRIGGER keep_exec_ms AFTER UPDATE OF status, result_id ON jobs
WHEN old.result_id IS NOT NULL OR new.result_id IS NOT NULL
BEGIN
    UPDATE group_counts SET exec_ms = exec_ms - (SELECT finished_at - started_at FROM results WHERE id = old.result_id)
    WHERE old.result_id IS NOT NULL AND (workflow_id, group_id, status) = (old.workflow_id, old.group_id, old.status);
    INSERT INTO group_counts (workflow_id, group_id, status, jobs, exec_ms)
    SELECT new.workflow_id, new.group_id, new.status, 0, finished_at - started_at FROM results WHERE id = new.result_id
    ON CONFLICT DO UPDATE SET exec_ms = exec_ms + excluded.exec_ms;
END;

-- What the attempts of all runs have used, kept as they end so that no page has to read them all.
CREATE TABLE group_usage (
    workflow_id     INTEGER NOT NULL REFERENCES workflows ON DELETE CASCADE,
    group_id        INTEGER NOT NULL,
    requirements_id INTEGER NOT NULL,
    measure         TEXT NOT NULL, -- one of the names in the trigger below
    attempts        INTEGER NOT NULL,
    least           REAL NOT NULL,
    most            REAL NOT NULL,
    total           REAL NOT NULL,
    PRIMARY KEY (workflow_id, group_id, requirements_id, measure)
) WITHOUT ROWID;

CREATE TRIGGER keep_group_usage AFTER INSERT ON results
WHEN new.reason NOT IN ('start_failed', 'canceled', 'interrupted', 'worker_lost')
BEGIN
    INSERT INTO group_usage
    SELECT new.workflow_id, j.group_id, j.requirements_id, m.column1, 1, m.column2, m.column2, m.column2
    FROM jobs j, (VALUES
        ('exec_ms', new.finished_at - new.started_at),
        ('memory_bytes', new.peak_memory_bytes),
        ('cpu_percent', new.avg_cpu_percent),
        ('timed_out_after_ms', iif(new.reason = 'timed_out', new.finished_at - new.started_at, NULL)),
        ('out_of_memory_at_bytes', iif(new.reason = 'out_of_memory', (
            SELECT max(q.memory_bytes, coalesce(job.memory_bytes, 0))
            FROM jobs job JOIN resource_requirements q ON q.id = job.requirements_id WHERE job.id = new.job_id
        ), NULL))
    ) m
    WHERE j.id = new.job_id AND m.column2 IS NOT NULL
    ON CONFLICT DO UPDATE SET attempts = attempts + 1, total = total + excluded.total,
        least = min(least, excluded.least), most = max(most, excluded.most);
END;

CREATE TABLE events (
    id          INTEGER PRIMARY KEY AUTOINCREMENT,
    workflow_id INTEGER NOT NULL,
    timestamp   INTEGER NOT NULL,
    data        TEXT NOT NULL -- JSON
);
CREATE INDEX events_by_workflow ON events (workflow_id);
