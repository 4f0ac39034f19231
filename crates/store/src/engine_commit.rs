//! Storing a batch of the engine's changes in one transaction.

use std::collections::HashMap;

use sqlx::SqliteConnection;
use weft_engine::{Change, Dispatch, StoredResult};
use weft_model::{JobId, JobStatus, Millis, control::FileStamp, protocol::Assignment};

use crate::{
    Result, Store, Transaction,
    assignments::{assignments, store_hashes},
    history::insert_event,
    planned_rows::{json, stored_size},
    progress::{LONGEST_RUN, Progress, has_provenance, store_long_run},
};

impl Store {
    /// Stores the changes in one transaction, or in the command's. Returns the dispatches as assignments, in
    /// their order and still without tokens.
    pub async fn store_changes(
        &self,
        now: Millis,
        changes: &[Change],
        dispatches: Vec<Dispatch>,
    ) -> Result<Vec<Assignment>> {
        if changes.is_empty() {
            return Ok(Vec::new());
        }
        let mut progress = Progress::default();
        if !self.readers.is_in_command() && changes.iter().all(is_routine) {
            // Nobody else can write meanwhile, so the reading needs no transaction.
            let mut writer = self.writer().await?;
            let (assignments, hashes) = assignments(&mut writer, dispatches).await?;
            changes.iter().for_each(|change| add_routine(&mut progress, change, &hashes));
            return progress.commit(&mut writer).await.map(|()| assignments);
        }
        let mut transaction = self.write().await?;
        let (assignments, hashes) = assignments(&mut transaction, dispatches).await?;
        for change in changes {
            if is_routine(change) {
                add_routine(&mut progress, change, &hashes);
                continue;
            }
            if progress.has_results() && !matches!(change, Change::Event(..)) {
                progress.store(&mut transaction).await?;
            }
            store_change(&mut transaction, change.clone(), now).await?;
        }
        progress.store(&mut transaction).await?;
        transaction.commit().await?;
        Ok(assignments)
    }
}

impl Transaction {
    pub async fn stamp_files(&self, stamps: &[FileStamp]) -> Result<()> {
        for chunk in stamps.chunks(10_000) {
            let sql = "UPDATE files SET st_mtime = stamp.value ->> 1 FROM json_each(?) stamp WHERE files.id = stamp.value ->> 0";
            self.edit(sql, values![chunk]).await?;
        }
        Ok(())
    }

    pub async fn clear_user_data(&self, ids: &[i64]) -> Result<()> {
        self.edit_in_turns("UPDATE user_data SET data = NULL", ids).await.map(drop)
    }

    /// Notes what these jobs are started with, as a dispatch would.
    pub async fn hash_inputs(&self, jobs: &[JobId]) -> Result<()> {
        if jobs.is_empty() {
            return Ok(());
        }
        store_hashes(&mut *self.write().await?, jobs).await
    }
}

fn is_routine(change: &Change) -> bool {
    match change {
        Change::Result(result) => !has_provenance(result),
        Change::Jobs { first, last, state } => state.holding.is_some() || last.0 - first.0 < LONGEST_RUN,
        Change::Count { .. } => true,
        _ => false,
    }
}

fn add_routine(progress: &mut Progress, change: &Change, input_hashes: &HashMap<JobId, i64>) {
    match change {
        Change::Result(result) => progress.add_result(result),
        // Each job that is handed out has a hash of its own.
        Change::Jobs { first, last, state } if state.holding.is_some() => {
            for id in (first.0..=last.0).map(JobId) {
                progress.add_jobs(id, id, state, input_hashes.get(&id).copied());
            }
        }
        Change::Jobs { first, last, state } => progress.add_jobs(*first, *last, state, None),
        Change::Count { workflow_id, group_id, status, jobs } => {
            progress.counts.push([workflow_id.0, group_id.0, status.code().into(), stored_size(*jobs)]);
        }
        _ => {}
    }
}

pub(crate) async fn store_result(connection: &mut SqliteConnection, result: StoredResult) -> Result<()> {
    let mut progress = Progress::default();
    progress.add_result(&result);
    progress.store(connection).await?;
    if has_provenance(&result) {
        crate::provenance::record_job(connection, &result.report).await?;
    }
    Ok(())
}

/// For a change that is not routine.
async fn store_change(connection: &mut SqliteConnection, change: Change, now: Millis) -> Result<()> {
    use sqlx::query;
    let statement = match change {
        Change::Event(workflow_id, data) => return insert_event(connection, workflow_id, now, &data).await.map(drop),
        Change::Result(result) => return store_result(connection, *result).await,
        Change::Jobs { first, last, state } => return store_long_run(connection, first, last, &state).await,
        Change::Count { .. } => return Ok(()),
        Change::Verdict(job_id) => query("UPDATE results SET status = ? WHERE job_id = ? AND status = ?")
            .bind(JobStatus::Failed.code())
            .bind(job_id.0)
            .bind(JobStatus::PendingFailed.code()),
        Change::Run(workflow_id, run) => query(
            "UPDATE workflows SET (run_id, is_canceled, is_paused, placement, started_at, finished_at) = (?, ?, ?, ?, ?, ?)
             WHERE id = ?",
        )
        .bind(run.run_id)
        .bind(run.is_canceled)
        .bind(run.is_paused)
        .bind(run.placement.as_ref().map(json))
        .bind(run.started_at)
        .bind(run.finished_at)
        .bind(workflow_id.0),
        Change::Open(workflow_id, is_open) => {
            query("UPDATE workflows SET settings = json_set(settings, '$.open', json(?)) WHERE id = ?")
                .bind(json(&is_open))
                .bind(workflow_id.0)
        }
        Change::Turn(workflow_id, user, turn) => {
            query("INSERT OR REPLACE INTO portal_turns VALUES (?, ?, ?)").bind(workflow_id.0).bind(user.0).bind(turn as i64)
        }
        Change::WorkerJoined { worker_id, session, is_embedded, profile } => {
            query("INSERT INTO workers (id, session, is_embedded, profile, started_at) VALUES (?, ?, ?, ?, ?)")
                .bind(worker_id.0)
                .bind(session)
                .bind(is_embedded)
                .bind(json(&profile))
                .bind(now)
        }
        Change::WorkerLeft { worker_id, is_lost, summary } => {
            query("UPDATE workers SET (ended_at, is_lost, usage, sample_count) = (?, ?, ?, ?) WHERE id = ?")
                .bind(now)
                .bind(is_lost)
                .bind(summary.map(|(usage, _)| json(&usage)))
                .bind(summary.map(|(_, samples)| stored_size(samples)))
                .bind(worker_id.0)
        }
        Change::Registration { worker_id, registration } => query(
            "INSERT INTO worker_stints (workflow_id, worker_id, work_dir, output_dir, action_runs, started_at)
             VALUES (?1, ?2, ?3, ?4, ?5, ?6)
             ON CONFLICT DO UPDATE SET (work_dir, output_dir, action_runs, ended_at) = (?3, ?4, ?5, NULL)",
        )
        .bind(registration.workflow_id.0)
        .bind(worker_id.0)
        .bind(registration.folders.work_dir)
        .bind(registration.folders.output_dir)
        .bind(json(&registration.action_runs))
        .bind(now),
        Change::RegistrationEnded { worker_id, workflow_id } => {
            query("UPDATE worker_stints SET ended_at = ? WHERE workflow_id = ? AND worker_id = ?")
                .bind(now)
                .bind(workflow_id.0)
                .bind(worker_id.0)
        }
        Change::ActionArmed(action_id) => {
            query("UPDATE actions SET (is_due, is_executed, executed_at, executed_by) = (0, 0, NULL, NULL) WHERE id = ?")
                .bind(action_id.0)
        }
        Change::ActionDue(action_id, is_due) => {
            query("UPDATE actions SET is_due = ? WHERE id = ?").bind(is_due).bind(action_id.0)
        }
        Change::ActionExecuted { action_id, worker_id, is_used_up } => {
            query("UPDATE actions SET (is_executed, executed_at, executed_by) = (?, ?, ?) WHERE id = ?")
                .bind(is_used_up)
                .bind(now)
                .bind(worker_id.0)
                .bind(action_id.0)
        }
        Change::RecoveryActionsDropped(workflow_id) => {
            query("DELETE FROM actions WHERE workflow_id = ? AND is_recovery").bind(workflow_id.0)
        }
        Change::Deleted(workflow_id) => query("UPDATE workflows SET is_visible = 0 WHERE id = ?").bind(workflow_id.0),
    };
    statement.execute(connection).await?;
    Ok(())
}
