//! The records of a workflow that have no bearing on scheduling.

use serde_json::Value;
use weft_model::{
    WorkerId,
    records::{Event, File, LocalScheduler, RoCrateEntity, UserData, UserDataLinks},
    settings::SchedulerConfig,
    slurm::SlurmScheduler,
};
use weft_slurm::batch_script::BatchScript;

use super::{Command, Context, Create, Requires, Result, Update};
use crate::ApiError;

const SCHEDULER_FIELDS: [&str; 12] = [
    "name",
    "account",
    "nodes",
    "walltime",
    "partition",
    "qos",
    "gres",
    "mem",
    "tmp",
    "ntasks_per_node",
    "extra",
    "serialize_allocations",
];

impl Command for Create<File> {
    type Reply = File;
    const REQUIRES: Requires = Requires::StoredWorkflow;

    async fn apply(self, cx: &mut Context<'_>) -> Result<File> {
        let id = cx.store.create_file(&self.0).await?;
        Ok(cx.store.file(id).await?)
    }
}

impl Command for Create<Vec<File>> {
    type Reply = Vec<File>;
    const REQUIRES: Requires = Requires::StoredWorkflow;

    async fn apply(self, cx: &mut Context<'_>) -> Result<Vec<File>> {
        let mut files = self.0;
        cx.store.create_files(&mut files).await?;
        Ok(files)
    }
}

impl Command for Update<File> {
    type Reply = File;
    const REQUIRES: Requires = Requires::StoredWorkflow;

    async fn apply(self, cx: &mut Context<'_>) -> Result<File> {
        let unstamped = File { st_mtime: None, ..cx.store.file(self.id).await? };
        let file = self.patch.apply(&unstamped, &["name", "path", "st_mtime", "identifier"])?;
        cx.store.update_file(&file).await?;
        Ok(file)
    }
}

impl Command for Create<(UserData, UserDataLinks)> {
    type Reply = UserData;
    const REQUIRES: Requires = Requires::StoredWorkflow;

    async fn apply(self, cx: &mut Context<'_>) -> Result<UserData> {
        let (record, links) = self.0;
        let id = cx.store.create_user_data(&record, &links).await?;
        Ok(cx.store.user_data(id).await?)
    }
}

impl Command for Create<Vec<UserData>> {
    type Reply = Vec<UserData>;
    const REQUIRES: Requires = Requires::StoredWorkflow;

    async fn apply(self, cx: &mut Context<'_>) -> Result<Vec<UserData>> {
        let mut records = self.0;
        cx.store.create_all_user_data(&mut records).await?;
        Ok(records)
    }
}

impl Command for Update<UserData> {
    type Reply = UserData;
    const REQUIRES: Requires = Requires::StoredWorkflow;

    async fn apply(self, cx: &mut Context<'_>) -> Result<UserData> {
        let record =
            self.patch.apply(&cx.store.user_data(self.id).await?, &["name", "data", "is_ephemeral"])?;
        cx.store.update_user_data(&record).await?;
        Ok(record)
    }
}

impl Command for Create<Event> {
    type Reply = Event;
    const REQUIRES: Requires = Requires::StoredWorkflow;

    async fn apply(self, cx: &mut Context<'_>) -> Result<Event> {
        let id = cx.store.add_event(cx.workflow, &self.0.data).await?;
        Ok(cx.store.event(id).await?)
    }
}

pub(crate) struct ReplaceEventData {
    pub id: i64,
    pub data: Value,
}

impl Command for ReplaceEventData {
    type Reply = Event;
    const REQUIRES: Requires = Requires::StoredWorkflow;

    async fn apply(self, cx: &mut Context<'_>) -> Result<Event> {
        cx.store.update_event(self.id, &self.data).await?;
        Ok(cx.store.event(self.id).await?)
    }
}

impl Command for Create<LocalScheduler> {
    type Reply = LocalScheduler;
    const REQUIRES: Requires = Requires::StoredWorkflow;

    async fn apply(self, cx: &mut Context<'_>) -> Result<LocalScheduler> {
        let id = cx.store.save_local_scheduler(&LocalScheduler { id: 0, ..self.0 }).await?;
        Ok(cx.store.local_scheduler(id).await?)
    }
}

impl Command for Update<LocalScheduler> {
    type Reply = LocalScheduler;
    const REQUIRES: Requires = Requires::StoredWorkflow;

    async fn apply(self, cx: &mut Context<'_>) -> Result<LocalScheduler> {
        let changed =
            self.patch.apply(&cx.store.local_scheduler(self.id).await?, &["name", "memory", "num_cpus"])?;
        cx.store.save_local_scheduler(&changed).await?;
        Ok(changed)
    }
}

impl Command for Create<RoCrateEntity> {
    type Reply = RoCrateEntity;
    const REQUIRES: Requires = Requires::StoredWorkflow;

    async fn apply(self, cx: &mut Context<'_>) -> Result<RoCrateEntity> {
        let id = cx.store.save_entity(&RoCrateEntity { id: 0, ..self.0 }).await?;
        Ok(cx.store.entity(id).await?)
    }
}

impl Command for Update<RoCrateEntity> {
    type Reply = RoCrateEntity;
    const REQUIRES: Requires = Requires::StoredWorkflow;

    async fn apply(self, cx: &mut Context<'_>) -> Result<RoCrateEntity> {
        let editable = ["file_id", "entity_id", "entity_type", "metadata"];
        cx.store.save_entity(&self.patch.apply(&cx.store.entity(self.id).await?, &editable)?).await?;
        Ok(cx.store.entity(self.id).await?)
    }
}

impl Command for Create<SchedulerConfig> {
    type Reply = SlurmScheduler;
    const REQUIRES: Requires = Requires::StoredWorkflow;

    async fn apply(self, cx: &mut Context<'_>) -> Result<SlurmScheduler> {
        check_scheduler(cx, &self.0).await?;
        let id = cx.store.add_scheduler(cx.workflow, &self.0).await?;
        Ok(SlurmScheduler { id, workflow_id: cx.workflow, config: self.0 })
    }
}

impl Command for Update<SlurmScheduler> {
    type Reply = SlurmScheduler;
    const REQUIRES: Requires = Requires::StoredWorkflow;

    async fn apply(self, cx: &mut Context<'_>) -> Result<SlurmScheduler> {
        let mut changed = self.patch.apply(&cx.store.scheduler(self.id).await?, &SCHEDULER_FIELDS)?;
        let SchedulerConfig { partition, qos, gres, mem, tmp, extra, .. } = &mut changed.config;
        for field in [partition, qos, gres, mem, tmp, extra] {
            field.take_if(|text| text.is_empty());
        }
        check_scheduler(cx, &changed.config).await?;
        cx.store.update_scheduler(self.id, &changed.config).await?;
        Ok(changed)
    }
}

async fn check_scheduler(cx: &Context<'_>, config: &SchedulerConfig) -> Result<()> {
    let defaults = cx.store.load_settings(cx.workflow).await?.slurm_defaults;
    BatchScript::new(config, &defaults).map(drop).map_err(ApiError::invalid)
}

pub(crate) struct AddRemoteWorkers(pub Vec<String>);

impl Command for AddRemoteWorkers {
    type Reply = ();
    const REQUIRES: Requires = Requires::StoredWorkflow;

    async fn apply(self, cx: &mut Context<'_>) -> Result<()> {
        Ok(cx.store.add_remote_workers(cx.workflow, &self.0).await?)
    }
}

pub(crate) struct DeleteRemoteWorker(pub String);

impl Command for DeleteRemoteWorker {
    type Reply = ();
    const REQUIRES: Requires = Requires::StoredWorkflow;

    async fn apply(self, cx: &mut Context<'_>) -> Result<()> {
        match cx.store.delete_remote_worker(cx.workflow, &self.0).await? {
            true => Ok(()),
            false => Err(ApiError::not_found(format!(
                "workflow {} has no remote worker {:?}",
                cx.workflow, self.0
            ))),
        }
    }
}

/// Deletes one record by its id, or all of the workflow's, and says how many. Jobs lose their links to files and
/// user data. The other kinds cannot be deleted while a job uses them.
#[derive(Clone, Copy)]
pub(crate) enum Delete {
    Files(Option<i64>),
    UserData(Option<i64>),
    Events(Option<i64>),
    LocalSchedulers(Option<i64>),
    SlurmSchedulers(Option<i64>),
    Entities(Option<i64>),
    Requirements(Option<i64>),
    FailureHandler(i64),
    ComputeNodes(Option<WorkerId>),
}

impl Command for Delete {
    type Reply = u64;
    const REQUIRES: Requires = Requires::StoredWorkflow;

    async fn apply(self, cx: &mut Context<'_>) -> Result<u64> {
        let (store, workflow) = (cx.store, cx.workflow);
        Ok(match self {
            Self::Files(id) => store.delete_files(workflow, id).await?,
            Self::UserData(id) => store.delete_user_data(workflow, id).await?,
            Self::Events(id) => store.delete_events(workflow, id).await?,
            Self::LocalSchedulers(id) => store.delete_local_schedulers(workflow, id).await?,
            Self::SlurmSchedulers(Some(id)) => store.delete_schedulers(workflow, &[id]).await?,
            Self::SlurmSchedulers(None) => {
                let ids: Vec<_> =
                    store.schedulers(workflow).await?.iter().map(|scheduler| scheduler.id).collect();
                store.delete_schedulers(workflow, &ids).await?
            }
            Self::Entities(id) => store.delete_entities(workflow, id).await?,
            Self::Requirements(id) => store.delete_requirement_sets(workflow, id).await?,
            Self::FailureHandler(id) => store.delete_failure_handler(workflow, id).await?,
            Self::ComputeNodes(id) => store.delete_compute_nodes(workflow, id).await?,
        })
    }
}
