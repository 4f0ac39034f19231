//! The edges between groups, which sum up the dependencies of their jobs.

use sqlx::SqliteConnection;
use weft_model::{GroupId, WorkflowId, ranges::Ranges};

use crate::{Result, Transaction, listing::statement};

/// Stops at the first job of the group `?3` that waits for one of the group `?2`, which is mostly the first job.
const WITNESS: &str = "
    SELECT 1 FROM (
        SELECT DISTINCT link.value AS entry FROM job_groups g
        CROSS JOIN jobs j ON j.id BETWEEN g.first_job_id AND g.last_job_id CROSS JOIN json_each(j.depends_on) link
        WHERE (g.workflow_id, g.group_id) = (?1, ?3) AND +j.workflow_id = ?1 AND j.group_id = ?3
    ) WHERE CASE WHEN entry > 0 THEN (SELECT group_id = ?2 FROM jobs WHERE id = entry) ELSE EXISTS (
        SELECT 1 FROM job_groups g CROSS JOIN id_sets s ON s.id = -entry CROSS JOIN json_each(s.members) run
        CROSS JOIN jobs d ON d.id BETWEEN max(run.value ->> 0, g.first_job_id) AND min(run.value ->> 1, g.last_job_id)
        WHERE (g.workflow_id, g.group_id) = (?1, ?2) AND d.group_id = ?2
    ) END LIMIT 1";

/// Adds the edges that the dependencies of these jobs make.
pub(crate) async fn link_groups(
    connection: &mut SqliteConnection,
    workflow: WorkflowId,
    jobs: &Ranges,
) -> Result<()> {
    let sql = "
        WITH links AS MATERIALIZED (
            SELECT DISTINCT j.group_id AS to_group, link.value AS entry
            FROM json_each(?2) run CROSS JOIN jobs j ON j.id BETWEEN run.value ->> 0 AND run.value ->> 1
            CROSS JOIN json_each(j.depends_on) link
        )
        INSERT OR IGNORE INTO group_edges (workflow_id, from_group, to_group)
        SELECT ?1, d.group_id, to_group FROM links CROSS JOIN jobs d ON d.id = entry
        UNION
        SELECT ?1, d.group_id, to_group FROM links CROSS JOIN id_sets s ON s.id = -entry
        CROSS JOIN json_each(s.members) run CROSS JOIN jobs d ON d.id BETWEEN run.value ->> 0 AND run.value ->> 1";
    statement(sql, values![workflow, jobs]).execute(connection).await?;
    Ok(())
}

impl Transaction {
    /// The edges that may rest on these links of a job in `group`. Each link is a job or, if negative, a set.
    pub(crate) async fn edges_of_links(
        &self,
        workflow: WorkflowId,
        group: GroupId,
        dependencies: &[i64],
        dependents: &[i64],
    ) -> Result<Vec<(i64, i64)>> {
        let is_linked = |other_group: &str, links: &str| {
            format!(
                "({other_group} IN (SELECT group_id FROM jobs WHERE id IN (SELECT value FROM json_each({links})))
                  OR EXISTS (SELECT 1 FROM json_each({links}) WHERE value < 0))"
            )
        };
        let sql = format!(
            "SELECT from_group, to_group FROM group_edges
             WHERE workflow_id = ?1 AND (to_group = ?2 AND {} OR from_group = ?2 AND {})",
            is_linked("from_group", "?3"),
            is_linked("to_group", "?4"),
        );
        let rows = self.rows(sql, values![workflow, group, dependencies, dependents]).await?;
        rows.iter().map(|row| Ok((row.get("from_group")?, row.get("to_group")?))).collect()
    }

    /// Removes those of the edges that no dependency makes any more.
    pub(crate) async fn prune_edges(&self, workflow: WorkflowId, edges: &[(i64, i64)]) -> Result<()> {
        let sql = format!(
            "DELETE FROM group_edges WHERE (workflow_id, from_group, to_group) = (?1, ?2, ?3) AND NOT EXISTS ({WITNESS})"
        );
        for (from, to) in edges {
            self.edit(&sql, values![workflow, from, to]).await?;
        }
        Ok(())
    }
}
