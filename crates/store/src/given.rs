//! Checking what a worker reports against what it was given.

use std::collections::{HashMap, HashSet};

use sqlx::SqliteConnection;
use weft_model::{
    JobId, WorkerId,
    protocol::{Sample, SampleSubject},
    ranges::Ranges,
};

use crate::{Result, Store, links, planned_rows::json};

/// The ids of the files that each of these jobs writes.
pub(crate) async fn output_files(
    connection: &mut SqliteConnection,
    jobs: &[JobId],
) -> Result<HashMap<JobId, Ranges>> {
    let mut outputs = HashMap::new();
    if jobs.is_empty() {
        return Ok(outputs);
    }
    let sql = "SELECT id, output_files FROM jobs WHERE id IN (SELECT value FROM json_each(?))";
    let columns: Vec<(i64, Option<String>)> =
        sqlx::query_as(sql).bind(json(&jobs)).fetch_all(&mut *connection).await?;
    for (job, column) in columns {
        outputs.insert(JobId(job), links::expand(connection, column.as_deref()).await?);
    }
    Ok(outputs)
}

impl Store {
    /// Drops the samples of attempts that their worker does not hold and did not run.
    pub async fn retain_own_samples(&self, samples: &mut Vec<(WorkerId, Sample)>) -> Result<()> {
        let claim_of = |(worker, sample): &(WorkerId, Sample)| match sample.subject {
            SampleSubject::Job(of) => Some((*worker, of.workflow_id, of.job_id, of.run_id, of.attempt_id)),
            SampleSubject::Node { .. } => None,
        };
        let claims = Vec::from_iter(samples.iter().filter_map(claim_of).collect::<HashSet<_>>());
        if claims.is_empty() {
            return Ok(());
        }
        // A worker that was given up for lost comes back with a new id and its old session.
        let own = sqlx::query_scalar(
            "SELECT claim.key FROM json_each(?) claim
             CROSS JOIN jobs j ON j.id = claim.value ->> 2 AND j.workflow_id = claim.value ->> 1
             CROSS JOIN workflows w ON w.id = j.workflow_id
             LEFT JOIN results r
                 ON r.job_id = j.id AND r.run_id = claim.value ->> 3 AND r.attempt_id = claim.value ->> 4
             WHERE (SELECT session FROM workers WHERE id = claim.value ->> 0) IN (
                 SELECT session FROM workers WHERE id IN (
                     r.worker_id,
                     iif(w.run_id = claim.value ->> 3 AND j.attempt_id = claim.value ->> 4, j.worker_id, NULL)
                 )
             )",
        );
        let positions: Vec<i64> = own.bind(json(&claims)).fetch_all(&self.readers).await?;
        let own: HashSet<_> = positions.into_iter().map(|position| claims[position as usize]).collect();
        samples.retain(|sample| claim_of(sample).is_none_or(|claim| own.contains(&claim)));
        Ok(())
    }
}
