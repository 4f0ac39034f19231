//! Records of allocations that weft did not submit, or that have ended.

use weft_model::{AllocationId, slurm::Allocation};
use weft_store::slurm::Tracked;

use super::{Command, Context, Create, Requires, Result, Update};
use crate::ApiError;

impl Command for Create<Tracked> {
    type Reply = Allocation;
    const REQUIRES: Requires = Requires::StoredWorkflow;

    async fn apply(self, cx: &mut Context<'_>) -> Result<Allocation> {
        Ok(cx.store.add_allocations(vec![self.0], None).await?.remove(0).record)
    }
}

impl Command for Update<Allocation> {
    type Reply = Allocation;
    const REQUIRES: Requires = Requires::StoredWorkflow;

    async fn apply(self, cx: &mut Context<'_>) -> Result<Allocation> {
        let mut allocation = cx.store.allocation(AllocationId(self.id)).await?;
        refuse_if_dispatched(&allocation)?;
        let editable = ["status", "scheduler_id", "scheduler_config_id", "scheduler_type"];
        allocation.record = self.patch.apply(&allocation.record, &editable)?;
        // weft must never cancel a job whose id it was merely told.
        allocation.tracking.order = None;
        allocation.tracking.is_accounted = !allocation.is_live();
        cx.store.save_allocation(&allocation).await?;
        Ok(allocation.record)
    }
}

/// Deletes one record or all of the workflow's, and gives them as they were.
pub(crate) struct DeleteAllocations(pub Option<AllocationId>);

impl Command for DeleteAllocations {
    type Reply = Vec<Allocation>;
    const REQUIRES: Requires = Requires::StoredWorkflow;

    async fn apply(self, cx: &mut Context<'_>) -> Result<Vec<Allocation>> {
        let allocations = match self.0 {
            Some(id) => vec![cx.store.allocation(id).await?],
            None => cx.store.allocations(cx.workflow).await?,
        };
        allocations.iter().try_for_each(refuse_if_dispatched)?;
        let ids: Vec<_> = allocations.iter().map(|allocation| allocation.record.id).collect();
        cx.store.remove_allocations(&ids, None).await?;
        Ok(allocations.into_iter().map(|allocation| allocation.record).collect())
    }
}

/// Without its record, the dispatcher could neither follow nor cancel the Slurm job.
fn refuse_if_dispatched(allocation: &Tracked) -> Result<()> {
    let Allocation { id, workflow_id, .. } = allocation.record;
    if allocation.is_live() && allocation.tracking.order.is_some() {
        return Err(ApiError::invalid(format!(
            "weft follows allocation {id} until it ends; end its batch job, or use `weft cancel {workflow_id}`"
        )));
    }
    Ok(())
}
