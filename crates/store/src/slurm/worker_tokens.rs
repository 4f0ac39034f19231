//! How long the tokens of the dispatcher's workers last, and where their files are.

use weft_model::{AllocationId, Millis, WorkflowId};

use crate::{Result, Store, create::now, listing::Row};

/// A worker that has no allocation may still draw its plots for this long after the run.
const GRACE_MS: Millis = 60_000;

/// Whether a worker may yet start with the token `t`.
const IS_CURRENT: &str = "EXISTS (
    SELECT 1 FROM workflows w WHERE w.id = t.workflow_id AND w.is_visible AND (
        (w.run_id = t.run_id AND w.finished_at IS NULL AND NOT w.is_canceled)
        OR (SELECT status FROM allocations WHERE id = t.allocation_id) IN ('pending', 'active')
    )
)";

/// Whether a worker with the token `t` may be finishing off its run. `?1` is the earliest end that counts.
const IS_LINGERING: &str = "EXISTS (
    SELECT 1 FROM workflows w WHERE w.id = t.workflow_id AND w.is_visible AND w.run_id = t.run_id AND (
        w.finished_at > ?1 OR EXISTS (SELECT 1 FROM worker_stints WHERE workflow_id = w.id AND ended_at IS NULL)
    )
)";

/// What a token lasts for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TokenTerm {
    Allocation(AllocationId),
    Run(u32),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TokenFile {
    pub workflow: WorkflowId,
    pub number: i64,
    /// Whose own dispatcher writes it.
    pub user_id: Option<i64>,
    pub folder: String,
}

impl Store {
    /// Records the token, unless one for the same term, account and folder is on record. Gives the one that is.
    pub async fn add_worker_token(&self, new: TokenFile, term: TokenTerm) -> Result<TokenFile> {
        let (allocation, run) = match term {
            TokenTerm::Allocation(id) => (Some(id), None),
            TokenTerm::Run(id) => (None, Some(id)),
        };
        let sql = "SELECT number FROM worker_tokens
                   WHERE workflow_id = ?1 AND number != 0 AND (user_id, allocation_id, run_id, folder) IS (?2, ?3, ?4, ?5)";
        let values = values![new.workflow, new.user_id, allocation, run, new.folder, new.number];
        if let Some(known) = self.rows(sql, &values[..5]).await?.first() {
            return Ok(TokenFile { number: known.get("number")?, ..new });
        }
        self.edit("INSERT INTO worker_tokens VALUES (?6, ?1, ?2, ?3, ?4, ?5)", values).await?;
        Ok(new)
    }

    pub async fn is_worker_token_alive(&self, workflow: WorkflowId, number: i64) -> Result<bool> {
        let sql = format!(
            "SELECT 1 FROM worker_tokens t WHERE workflow_id = ?2 AND number = ?3 AND ({IS_CURRENT} OR {IS_LINGERING})"
        );
        Ok(!self.rows(sql, values![now() - GRACE_MS, workflow, number]).await?.is_empty())
    }

    /// Only a token of release 0.1.0 has more than one.
    pub async fn allocations_of_token(&self, workflow: WorkflowId, number: i64) -> Result<Vec<AllocationId>> {
        let sql = "SELECT allocation_id FROM worker_tokens
                   WHERE workflow_id = ? AND number = ? AND allocation_id IS NOT NULL";
        let rows = self.rows(sql, values![workflow, number]).await?;
        rows.iter().map(|row| row.get("allocation_id").map(AllocationId)).collect()
    }

    /// The files that no worker will read any more, of one workflow or of all.
    pub async fn spent_token_files(&self, workflow: Option<WorkflowId>) -> Result<Vec<TokenFile>> {
        let sql = format!(
            "SELECT workflow_id, number, user_id, folder FROM worker_tokens t
             WHERE folder IS NOT NULL AND workflow_id = coalesce(?, workflow_id)
             GROUP BY 1, 2, 3, 4 HAVING NOT max({IS_CURRENT})"
        );
        let read = |row: &Row| {
            Ok(TokenFile {
                workflow: row.workflow()?,
                number: row.get("number")?,
                user_id: row.get("user_id")?,
                folder: row.get("folder")?,
            })
        };
        self.rows(sql, values![workflow]).await?.iter().map(read).collect()
    }

    /// Also drops the rows of all tokens that have ended and have no file.
    pub async fn forget_token_files(&self, files: &[TokenFile]) -> Result<()> {
        let keys: Vec<_> = files.iter().map(|file| (file.workflow, file.number)).collect();
        let sql = "UPDATE worker_tokens SET folder = NULL
                   WHERE (workflow_id, number) IN (SELECT value ->> 0, value ->> 1 FROM json_each(?))";
        self.edit(sql, values![keys]).await?;
        let sql = format!(
            "DELETE FROM worker_tokens AS t WHERE folder IS NULL AND NOT {IS_CURRENT} AND NOT {IS_LINGERING}"
        );
        self.edit(sql, values![now() - GRACE_MS]).await.map(drop)
    }
}
