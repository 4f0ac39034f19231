-- A workflow that has been submitted to Slurm.
CREATE TABLE dispatchers (
    workflow_id INTEGER PRIMARY KEY REFERENCES workflows ON DELETE CASCADE,
    record      TEXT NOT NULL -- JSON of `DispatcherRecord`
);

-- A row is written before sbatch is called, so that a crash never submits twice.
CREATE TABLE allocations (
    id          INTEGER PRIMARY KEY AUTOINCREMENT,
    workflow_id INTEGER NOT NULL REFERENCES workflows ON DELETE CASCADE,
    record      TEXT NOT NULL, -- JSON of `Allocation`
    tracking    TEXT NOT NULL, -- JSON of `Tracking`
    status      TEXT AS (record ->> 'status'),
    is_settled  INTEGER AS (status IN ('complete', 'canceled') AND tracking ->> 'is_accounted')
);
CREATE INDEX allocations_by_workflow ON allocations (workflow_id, status);
CREATE INDEX unsettled_allocations ON allocations (workflow_id) WHERE NOT is_settled;

CREATE TABLE slurm_stats (
    id          INTEGER PRIMARY KEY AUTOINCREMENT,
    workflow_id INTEGER NOT NULL,
    job_id      INTEGER NOT NULL,
    run_id      INTEGER NOT NULL,
    attempt_id  INTEGER NOT NULL,
    record      TEXT NOT NULL, -- JSON of `SlurmStats`
    slurm_job_id TEXT AS (record ->> 'slurm_job_id'),
    UNIQUE (job_id, run_id, attempt_id)
);
CREATE INDEX slurm_stats_by_workflow ON slurm_stats (workflow_id, slurm_job_id);
