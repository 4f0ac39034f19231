//! How long a submitter's environment is needed, and erasing those that release 0.1.0 kept in the database.

use std::collections::HashSet;

use weft_model::{JobStatus, WorkflowId, slurm::ShellState};

use crate::{Result, Store, create::now, listing::Row};

/// Whether the workflow `w` may ask for more allocations: it is under way, or it has lately ended with jobs to
/// recover. `?1` is the earliest such end, and `?2` lists the statuses of those jobs.
const MAY_GO_ON: &str = "(NOT w.is_archived AND NOT w.is_canceled AND (
    w.finished_at IS NULL OR (w.finished_at > ?1 AND EXISTS (
        SELECT 1 FROM group_counts
        WHERE workflow_id = w.id AND jobs > 0 AND status IN (SELECT value FROM json_each(?2))
    ))
))";

fn earliest_end() -> i64 {
    now() - ShellState::KEPT_FOR.as_millis() as i64
}

fn recoverable() -> Vec<u8> {
    JobStatus::ALL.into_iter().filter(|status| status.is_unsuccessful()).map(JobStatus::code).collect()
}

impl Store {
    /// For a member's own dispatcher, which asks when it has fetched all the accounting that it will.
    pub async fn needs_environment(&self, workflow: WorkflowId) -> Result<bool> {
        let sql = format!(
            "SELECT 1 FROM workflows w WHERE w.id = ?3 AND ({MAY_GO_ON} OR EXISTS (
                 SELECT 1 FROM allocations WHERE workflow_id = w.id AND status IN ('pending', 'active')
             ))"
        );
        Ok(!self.rows(sql, values![earliest_end(), recoverable(), workflow]).await?.is_empty())
    }

    /// The names of the server's files that are still needed, be it only to call sacct.
    pub async fn needed_environment_files(&self) -> Result<HashSet<String>> {
        let sql = format!(
            "SELECT record ->> 'environment_file' AS file FROM dispatchers JOIN workflows w ON w.id = workflow_id
             WHERE file IS NOT NULL AND w.is_visible
               AND ({MAY_GO_ON} OR w.id IN (SELECT workflow_id FROM allocations WHERE NOT is_settled))"
        );
        self.rows(sql, values![earliest_end(), recoverable()])
            .await?
            .iter()
            .map(|row| row.get("file"))
            .collect()
    }

    pub async fn forget_environment_files(&self, files: &[String]) -> Result<()> {
        let sql = "UPDATE dispatchers SET record = json_remove(record, '$.environment_file')
                   WHERE record ->> 'environment_file' IN (SELECT value FROM json_each(?))";
        self.edit(sql, values![files]).await.map(drop)
    }

    /// What the migration has taken out of the records, each with the name of its file. `None` once all is erased.
    pub async fn departing_environments(&self) -> Result<Option<Vec<(String, ShellState)>>> {
        let rows = self.rows("SELECT file, environment FROM departing_environments", values![]).await?;
        let read = |row: &Row| {
            let state = ShellState { environment: row.json("environment")? };
            Ok(row.get::<Option<String>>("file")?.map(|file| (file, state)))
        };
        let found: Vec<_> = rows.iter().map(read).collect::<Result<_>>()?;
        Ok((!found.is_empty()).then(|| found.into_iter().flatten().collect()))
    }

    /// Rebuilds the database and empties its log, since SQLite leaves old text in both. The rows go last, so that
    /// the next start repeats an erasure that was cut short.
    pub async fn erase_departing_environments(&self) -> Result<()> {
        self.edit("UPDATE departing_environments SET file = NULL, environment = NULL", values![]).await?;
        let mut writer = self.writer().await?;
        sqlx::query("VACUUM").execute(&mut *writer).await?;
        let (is_busy, _, _): (bool, i64, i64) =
            sqlx::query_as("PRAGMA wal_checkpoint(TRUNCATE)").fetch_one(&mut *writer).await?;
        if is_busy {
            return Err(std::io::Error::other("another program is reading the database").into());
        }
        sqlx::query("DELETE FROM departing_environments").execute(&mut *writer).await?;
        Ok(())
    }
}
