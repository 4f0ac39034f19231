-- Figures outside the ranges of `weft_model::bounds`, which release 0.1.0 stored as they came.

CREATE TEMP TABLE damaged_workflows AS
SELECT workflow_id AS id FROM results
WHERE finished_at NOT BETWEEN 0 AND 7258118400000 OR started_at < 0
   OR finished_at - started_at NOT BETWEEN 0 AND 86400000000
   OR max(coalesce(peak_memory_bytes, 0), coalesce(avg_memory_bytes, 0)) > 1 << 56
   OR peak_cpu_percent NOT BETWEEN 0 AND 100 << 24 OR avg_cpu_percent NOT BETWEEN 0 AND 100 << 24
   OR cpu_seconds NOT BETWEEN 0 AND 86400000 << 24 OR ready_at NOT BETWEEN 0 AND 7258118400000
-- The totals keep the traces of results that have been edited or deleted since.
UNION SELECT workflow_id FROM group_counts
WHERE typeof(exec_ms) != 'integer' OR exec_ms NOT BETWEEN 0 AND jobs * 86400000000
UNION SELECT workflow_id FROM group_usage
WHERE measure != 'out_of_memory_at_bytes' AND (least < 0
   OR most > CASE measure WHEN 'memory_bytes' THEN 1 << 56 WHEN 'cpu_percent' THEN 100 << 24 ELSE 86400000000 END);

UPDATE results SET
    peak_memory_bytes = iif(peak_memory_bytes <= 1 << 56, peak_memory_bytes, NULL),
    avg_memory_bytes = iif(avg_memory_bytes <= 1 << 56, avg_memory_bytes, NULL),
    peak_cpu_percent = iif(peak_cpu_percent BETWEEN 0 AND 100 << 24, peak_cpu_percent, NULL),
    avg_cpu_percent = iif(avg_cpu_percent BETWEEN 0 AND 100 << 24, avg_cpu_percent, NULL),
    cpu_seconds = iif(cpu_seconds BETWEEN 0 AND 86400000 << 24, cpu_seconds, NULL),
    ready_at = iif(ready_at BETWEEN 0 AND 7258118400000, ready_at, NULL)
WHERE workflow_id IN damaged_workflows;

UPDATE results SET started_at = mended.end_at - mended.run_ms, finished_at = mended.end_at
FROM (
    SELECT id, run_ms, max(run_ms, end_at) AS end_at FROM (
        SELECT r.id,
               iif(r.finished_at - r.started_at BETWEEN 0 AND 86400000000, r.finished_at - r.started_at, 0) AS run_ms,
               iif(r.finished_at BETWEEN 0 AND 7258118400000, r.finished_at, coalesce(r.ready_at, w.created_at)) AS end_at
        FROM results r JOIN workflows w ON w.id = r.workflow_id WHERE w.id IN damaged_workflows
    )
) mended
WHERE results.id = mended.id;

UPDATE group_counts SET exec_ms = 0 WHERE workflow_id IN damaged_workflows;
UPDATE group_counts SET exec_ms = counted.exec_ms
FROM (
    SELECT j.workflow_id, j.group_id, j.status, CAST(total(r.finished_at - r.started_at) AS INTEGER) AS exec_ms
    FROM jobs j JOIN results r ON r.id = j.result_id WHERE j.workflow_id IN damaged_workflows GROUP BY 1, 2, 3
) counted
WHERE (group_counts.workflow_id, group_counts.group_id, group_counts.status)
    = (counted.workflow_id, counted.group_id, counted.status);

DELETE FROM group_usage WHERE workflow_id IN damaged_workflows AND measure != 'out_of_memory_at_bytes';
INSERT INTO group_usage
SELECT workflow_id, group_id, requirements_id, measure, count(*), min(figure), max(figure), total(figure)
FROM (
    SELECT r.workflow_id, j.group_id, j.requirements_id, m.column1 AS measure, CASE m.column1
               WHEN 'exec_ms' THEN r.finished_at - r.started_at
               WHEN 'memory_bytes' THEN r.peak_memory_bytes
               WHEN 'cpu_percent' THEN r.avg_cpu_percent
               ELSE iif(r.reason = 'timed_out', r.finished_at - r.started_at, NULL)
           END AS figure
    FROM results r JOIN jobs j ON j.id = r.job_id,
         (VALUES ('exec_ms'), ('memory_bytes'), ('cpu_percent'), ('timed_out_after_ms')) m
    WHERE r.workflow_id IN damaged_workflows AND r.workflow_id IN (SELECT id FROM workflows)
      AND r.reason NOT IN ('start_failed', 'canceled', 'interrupted', 'worker_lost')
)
WHERE figure IS NOT NULL GROUP BY 1, 2, 3, 4;

-- An import takes these from its results.
UPDATE workflows SET
    started_at = iif(started_at NOT BETWEEN 0 AND 7258118400000, created_at, started_at),
    finished_at = iif(finished_at NOT BETWEEN 0 AND 7258118400000, created_at, finished_at)
WHERE id IN damaged_workflows;
DROP TABLE damaged_workflows;

UPDATE jobs SET started_at = coalesce(ready_at, 0)
WHERE workflow_id IN (SELECT id FROM workflows) AND status IN (3, 4) AND started_at NOT BETWEEN 0 AND 7258118400000;
UPDATE workers SET sample_count = NULL WHERE sample_count > 1 << 40;
UPDATE workers SET usage = (
    SELECT json_group_object(key, value) FROM json_each(usage)
    WHERE value BETWEEN 0 AND iif(key LIKE '%bytes', 1 << 56, 100 << 24)
)
WHERE EXISTS (SELECT 1 FROM json_each(usage) WHERE value NOT BETWEEN 0 AND iif(key LIKE '%bytes', 1 << 56, 100 << 24));
UPDATE worker_stints
SET started_at = min(max(started_at, 0), 7258118400000), ended_at = min(max(ended_at, 0), 7258118400000)
WHERE started_at NOT BETWEEN 0 AND 7258118400000 OR ended_at NOT BETWEEN 0 AND 7258118400000;
UPDATE slurm_stats SET record = json_patch(record, impossible.patch)
FROM (
    SELECT s.id, json_group_object(key, NULL) AS patch FROM slurm_stats s, json_each(s.record)
    WHERE value NOT BETWEEN 0 AND CASE
        WHEN key LIKE 'max%bytes' THEN 1 << 56
        WHEN key LIKE '%cpu_seconds' THEN 86400000 << 24
        WHEN key = 'elapsed_seconds' THEN 86400000
        WHEN key LIKE '%percent' THEN 100 << 24
    END AND (key LIKE '%bytes' OR key LIKE '%seconds' OR key LIKE '%percent')
    GROUP BY s.id
) impossible
WHERE slurm_stats.id = impossible.id;

-- What each token of the dispatcher's workers lasts for. A token is a signature over its number, so no row is a
-- secret. There are no foreign keys, since a row must outlast its workflow until its file has been removed.
CREATE TABLE worker_tokens (
    number        INTEGER NOT NULL, -- random; 0 for the one token that release 0.1.0 gave each workflow
    workflow_id   INTEGER NOT NULL,
    user_id       INTEGER,          -- whose own dispatcher wrote the file
    allocation_id INTEGER,
    run_id        INTEGER,          -- for the workers of a `local` action, which have no allocation
    folder        TEXT              -- where its file is; null once that has been removed
);
CREATE INDEX worker_tokens_by_number ON worker_tokens (workflow_id, number);

INSERT INTO worker_tokens
WITH started_locally AS (
    SELECT workflow_id FROM actions WHERE is_executed AND work ->> '$.action_config.scheduler_type' = 'local'
), terms (workflow_id, allocation_id, run_id) AS (
    SELECT workflow_id, NULL, NULL FROM dispatchers
    UNION ALL SELECT id, NULL, run_id FROM workflows WHERE id IN started_locally
    UNION ALL SELECT workflow_id, id, NULL FROM allocations
              WHERE status IN ('pending', 'active') AND tracking ->> 'sent_at' IS NOT NULL
)
SELECT 0, w.id, d.record ->> '$.delegate.id', terms.allocation_id, terms.run_id,
       coalesce(d.record ->> '$.submitter.output_dir', w.placement ->> '$.folders.output_dir')
FROM terms JOIN workflows w ON w.id = terms.workflow_id
LEFT JOIN dispatchers d ON d.workflow_id = w.id;

-- Submitters' environments on their way out. The server writes each to its file and empties the row. While any
-- row is left, the database's free pages may hold an environment, so the server then rebuilds the file.
CREATE TABLE departing_environments (
    file        TEXT,
    environment TEXT -- JSON object
);

UPDATE dispatchers
SET record = json_set(record, '$.environment_file', 'wf' || workflow_id || '-' || lower(hex(randomblob(8))) || '.json')
WHERE record ->> '$.submitter.environment' IS NOT NULL;
INSERT INTO departing_environments
SELECT record ->> 'environment_file', record ->> '$.submitter.environment' FROM dispatchers
WHERE record ->> 'environment_file' IS NOT NULL;
INSERT INTO departing_environments
SELECT NULL, NULL WHERE EXISTS (SELECT 1 FROM dispatchers)
   OR (SELECT seq FROM sqlite_sequence WHERE name = 'workflows') > (SELECT count(*) FROM workflows);
UPDATE dispatchers SET record = json_remove(record, '$.submitter.environment');
