//! Deleting files and user data that jobs link to. The dependencies that they implied stay.

use weft_model::{WorkflowId, ranges::Ranges};

use super::Link;
use crate::{RecordKind, Result, Transaction, listing::Selection};

impl Transaction {
    pub(super) async fn unlink_and_delete(
        &self,
        workflow: WorkflowId,
        links: [Link; 2],
        id: Option<i64>,
    ) -> Result<u64> {
        let kind = links[0].target();
        for link in links {
            let column = link.column();
            let jobs = Selection::in_workflow(RecordKind::JOB, workflow);
            let (linked, remaining) = match id {
                None => (jobs.require(format!("x.{column} IS NOT NULL")), "NULL".to_owned()),
                Some(id) => (
                    jobs.linking(link, &[id]),
                    format!(
                        "(SELECT nullif(json_group_array(value), '[]') FROM json_each({column}) WHERE value != {id})"
                    ),
                ),
            };
            self.edit_in_turns(&format!("UPDATE jobs SET {column} = {remaining}"), &self.ids(&linked).await?)
                .await?;
        }
        match id {
            Some(id) => self.remove_from_sets(workflow, links[0], id).await?,
            None => {
                let sql = "DELETE FROM id_sets WHERE workflow_id = ? AND kind = ?";
                self.edit(sql, values![workflow, kind.table]).await?;
            }
        }
        self.delete_records(kind, workflow, id).await
    }

    /// Deletes one of a workflow's records of a kind, or all, and says how many.
    pub(super) async fn delete_records(
        &self,
        kind: RecordKind,
        workflow: WorkflowId,
        id: Option<i64>,
    ) -> Result<u64> {
        let ids = self.ids(&Selection::in_workflow(kind, workflow).filter("x.id = ?", id)).await?;
        self.edit_in_turns(&format!("DELETE FROM {}", kind.table), &ids).await
    }

    async fn remove_from_sets(&self, workflow: WorkflowId, link: Link, id: i64) -> Result<()> {
        for (set, members) in self.sets(workflow, link).await?.0 {
            if members.contains(id) {
                let rest = members.without(&Ranges::from_iter([id]));
                self.edit("UPDATE id_sets SET members = ? WHERE id = ?", values![rest, set]).await?;
            }
        }
        Ok(())
    }
}
