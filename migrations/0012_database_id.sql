-- Journals and log folders carry this id, since every database has a workflow 1.
CREATE TABLE database_identity (id TEXT NOT NULL);

-- A database that is in use already may have backups, which must get the same id when they are restored. So its id
-- comes from when its first migration ran, and how many nanoseconds that took.
INSERT INTO database_identity
SELECT CASE
    WHEN EXISTS (SELECT 1 FROM workflows) THEN (
        SELECT printf('%016x%016x', unixepoch(installed_on), execution_time) FROM _sqlx_migrations WHERE version = 1
    )
    ELSE lower(hex(randomblob(16)))
END;
