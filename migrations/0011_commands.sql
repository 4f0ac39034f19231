-- What lets a change of one job cost the same in a workflow of any size, and a repair.

CREATE INDEX jobs_by_name ON jobs (workflow_id, name);
CREATE INDEX user_data_by_name ON user_data (workflow_id, name);

-- How many links of jobs lead to a file. With a flag, deleting a job would have to search all the others.
ALTER TABLE files RENAME COLUMN is_input TO reader_count;
ALTER TABLE files RENAME COLUMN is_output TO writer_count;
ALTER TABLE files ADD COLUMN is_input INTEGER AS (reader_count > 0);
ALTER TABLE files ADD COLUMN is_output INTEGER AS (writer_count > 0);

WITH entries AS MATERIALIZED (
    SELECT entry, sum(NOT is_write) AS readers, sum(is_write) AS writers FROM (
        SELECT link.value AS entry, 0 AS is_write FROM jobs, json_each(input_files) link
        UNION ALL
        SELECT link.value, 1 FROM jobs, json_each(output_files) link
    ) GROUP BY entry
), uses AS (
    SELECT id, sum(readers) AS readers, sum(writers) AS writers FROM (
        SELECT entry AS id, readers, writers FROM entries WHERE entry > 0
        UNION ALL
        SELECT f.id, readers, writers FROM entries CROSS JOIN id_sets s ON s.id = -entry
        CROSS JOIN json_each(s.members) run CROSS JOIN files f ON f.id BETWEEN run.value ->> 0 AND run.value ->> 1
    ) GROUP BY id
)
UPDATE files SET reader_count = uses.readers, writer_count = uses.writers FROM uses WHERE files.id = uses.id;

-- Deleting results during a run could leave jobs that name a result which is gone, and the trigger
-- `keep_exec_ms` then refused every change of those jobs. Empty results stand in while the jobs let go.
CREATE TEMP TABLE dangling AS
SELECT id, workflow_id, result_id FROM jobs WHERE result_id NOT NULL AND result_id NOT IN (SELECT id FROM results);

INSERT INTO results (id, workflow_id, job_id, run_id, attempt_id, worker_id, status, reason, return_code, started_at, finished_at)
SELECT result_id, workflow_id, id, -1, 0, 0, 0, 'worker_lost', 0, 0, 0 FROM dangling;
UPDATE jobs SET result_id = NULL WHERE id IN (SELECT id FROM dangling);
DELETE FROM results WHERE id IN (SELECT result_id FROM dangling);

UPDATE group_counts SET exec_ms = (
    SELECT CAST(total(r.finished_at - r.started_at) AS INTEGER) FROM jobs j JOIN results r ON r.id = j.result_id
    WHERE (j.workflow_id, j.status, j.group_id) = (group_counts.workflow_id, group_counts.status, group_counts.group_id)
) WHERE workflow_id IN (SELECT workflow_id FROM dangling);

DROP TABLE dangling;
