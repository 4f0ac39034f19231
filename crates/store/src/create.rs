//! Storing a new workflow. It stays hidden until one last commit, so a failure leaves nothing to see.

use std::sync::Arc;

use sqlx::SqliteConnection;
use tokio::sync::mpsc;
use weft_model::{
    Millis, WorkflowId,
    actions::ActionWork,
    plan::{Outline, Plan, PlannedFile, PlannedJob, PlannedRequirements, PlannedUserData},
    records::{ResourceRequirements, Workflow},
    resources::DEFAULT_REQUIREMENTS,
};

use crate::{
    Ownership, Result, Store, StoreError,
    building::FileUses,
    bulk::{Cell, Insert, Table},
    links::reserve_ids,
    planned_rows::{FILES, FirstIds, JOBS, SETS, USER_DATA, json, stored_size},
    records::{check_env, check_text},
};

/// The first and last job id of each group.
type GroupBounds = Vec<(i64, i64)>;

const GROUP_EDGES: Table<3> =
    Table { name: "group_edges", columns: ["from_group", "to_group", "workflow_id"] };

/// A workflow without jobs, files or user data.
struct Bare(Outline);

impl Plan for Bare {
    fn outline(&self) -> &Outline {
        &self.0
    }

    fn jobs(&self) -> Box<dyn Iterator<Item = PlannedJob> + Send + '_> {
        Box::new(std::iter::empty())
    }

    fn files(&self) -> Box<dyn Iterator<Item = PlannedFile> + Send + '_> {
        Box::new(std::iter::empty())
    }

    fn user_data(&self) -> Box<dyn Iterator<Item = PlannedUserData> + Send + '_> {
        Box::new(std::iter::empty())
    }
}

/// The outline of a workflow that has only its default requirements.
pub(crate) fn bare_outline(workflow: &Workflow) -> Result<Outline> {
    check_text("name", &workflow.name)?;
    check_text("user", &workflow.user)?;
    check_env(&workflow.settings.env)?;
    let ResourceRequirements { memory, runtime, .. } = Default::default();
    let name = DEFAULT_REQUIREMENTS.to_owned();
    Ok(Outline {
        name: workflow.name.clone(),
        description: workflow.description.clone(),
        project: workflow.project.clone(),
        metadata: workflow.metadata.clone(),
        settings: workflow.settings.clone(),
        requirements: vec![PlannedRequirements { name, memory, runtime, resources: Default::default() }],
        ..Outline::default()
    })
}

impl Store {
    pub async fn create_empty_workflow(
        &self,
        workflow: &Workflow,
        ownership: Ownership,
    ) -> Result<WorkflowId> {
        let plan = Arc::new(Bare(bare_outline(workflow)?));
        self.create_workflow(plan, &workflow.user, workflow.submission_directory.as_deref(), ownership).await
    }

    pub async fn create_workflow(
        &self,
        plan: Arc<dyn Plan>,
        user: &str,
        submission_directory: Option<&str>,
        ownership: Ownership,
    ) -> Result<WorkflowId> {
        let mut transaction = self.write().await?;
        let workflow = insert_hidden(&mut transaction, plan.outline(), user, submission_directory).await?;
        ownership.store(&mut transaction, workflow).await?;
        let ids = reserve(&mut transaction, workflow, plan.outline()).await?;
        transaction.commit().await?;

        // On a task of its own, so that a caller who hangs up leaves no half of a workflow.
        let store = self.clone();
        let filling = tokio::spawn(async move {
            let filled = store.fill(plan, ids).await;
            if filled.is_err()
                && let Err(error) = store.purge(workflow).await
            {
                tracing::warn!("a hidden workflow stays until the next start: {error}");
            }
            filled
        });
        filling.await.map_err(StoreError::Aborted)??;
        Ok(workflow)
    }

    async fn fill(&self, plan: Arc<dyn Plan>, ids: FirstIds) -> Result<()> {
        let (sender, inserts) = mpsc::channel(4);
        let expanding = tokio::task::spawn_blocking({
            let plan = Arc::clone(&plan);
            move || build_inserts(&*plan, ids, &sender)
        });
        self.insert_in_turns(inserts).await?;
        let bounds = expanding.await.map_err(StoreError::Aborted)?;

        let mut transaction = self.write().await?;
        insert_groups(&mut transaction, ids.workflow, plan.outline(), &bounds).await?;
        insert_small_parts(&mut transaction, &ids, plan.outline()).await?;
        let reveal = sqlx::query("UPDATE workflows SET is_visible = 1 WHERE id = ?").bind(ids.workflow.0);
        reveal.execute(&mut *transaction).await?;
        Ok(transaction.commit().await?)
    }
}

pub(crate) fn now() -> Millis {
    std::time::UNIX_EPOCH.elapsed().map_or(0, |elapsed| elapsed.as_millis() as Millis)
}

pub(crate) async fn insert_hidden(
    connection: &mut SqliteConnection,
    outline: &Outline,
    user: &str,
    submission_directory: Option<&str>,
) -> Result<WorkflowId> {
    let inserted = sqlx::query(
        "INSERT INTO workflows (name, user, description, project, metadata, created_at, submission_directory, settings)
         VALUES (?, ?, ?, ?, ?, ?, ?, ?)",
    )
    .bind(&outline.name)
    .bind(user)
    .bind(&outline.description)
    .bind(&outline.project)
    .bind(outline.metadata.as_ref().map(json))
    .bind(now())
    .bind(submission_directory)
    .bind(json(&outline.settings))
    .execute(&mut *connection)
    .await?;
    let workflow = WorkflowId(inserted.last_insert_rowid());
    crate::access::grant_named_groups(connection, workflow, &outline.settings.access_groups).await?;
    Ok(workflow)
}

pub(crate) async fn reserve(
    connection: &mut SqliteConnection,
    workflow: WorkflowId,
    outline: &Outline,
) -> Result<FirstIds> {
    Ok(FirstIds {
        workflow,
        job: reserve_ids(connection, "jobs", outline.job_count as usize).await?,
        file: reserve_ids(connection, "files", outline.file_count as usize).await?,
        user_data: reserve_ids(connection, "user_data", outline.user_data_count as usize).await?,
        requirements: reserve_ids(connection, "resource_requirements", outline.requirements.len()).await?,
        scheduler: reserve_ids(connection, "slurm_schedulers", outline.schedulers.len()).await?,
        failure_handler: reserve_ids(connection, "failure_handlers", outline.failure_handlers.len()).await?,
        job_set: reserve_ids(connection, "id_sets", outline.job_sets.len()).await?,
        file_set: reserve_ids(connection, "id_sets", outline.file_sets.len()).await?,
        user_data_set: reserve_ids(connection, "id_sets", outline.user_data_sets.len()).await?,
    })
}

/// Expands the plan's long lists while the writer stores what is done. Stops if the writer does.
fn build_inserts(plan: &dyn Plan, ids: FirstIds, sender: &mpsc::Sender<Result<Insert>>) -> GroupBounds {
    let outline = plan.outline();
    let mut bounds = vec![(0, 0); outline.groups.len()];
    let mut uses = FileUses::new(outline);
    let jobs = (ids.job..).zip(plan.jobs()).map(|(id, job)| {
        let (first, last) = &mut bounds[job.group as usize];
        (*first, *last) = (if *first == 0 { id } else { *first }, id);
        uses.add(&job);
        ids.job_row(id, job)
    });
    if JOBS.inserts(jobs).any(|insert| sender.blocking_send(insert).is_err()) {
        return bounds;
    }
    let files = (ids.file..).zip(plan.files()).zip(uses.by_file(outline));
    let files = files.map(|((id, file), uses)| ids.file_row(id, file, uses));
    let user_data = (ids.user_data..).zip(plan.user_data()).map(|(id, record)| ids.user_data_row(id, record));
    let edges =
        outline.group_edges.iter().map(|&(from, to)| [from.into(), to.into(), Cell::from(ids.workflow.0)]);
    let inserts = (FILES.inserts(files).chain(USER_DATA.inserts(user_data)))
        .chain(SETS.inserts(ids.set_rows(outline)))
        .chain(GROUP_EDGES.inserts(edges));
    for insert in inserts {
        if sender.blocking_send(insert).is_err() {
            break;
        }
    }
    bounds
}

async fn insert_groups(
    connection: &mut SqliteConnection,
    workflow: WorkflowId,
    outline: &Outline,
    bounds: &GroupBounds,
) -> Result<()> {
    for (group_id, (group, &(first, last))) in (0_i64..).zip(outline.groups.iter().zip(bounds)) {
        sqlx::query(
            "INSERT INTO job_groups (workflow_id, group_id, name, parameter_names, first_job_id, last_job_id)
             VALUES (?1, ?2, ?3, ?4, ?5, ?6);
             INSERT INTO group_counts (workflow_id, group_id, status, jobs) VALUES (?1, ?2, 0, ?7)",
        )
        .bind(workflow.0)
        .bind(group_id)
        .bind(&group.name)
        .bind(json(&group.parameter_names))
        .bind(first)
        .bind(last)
        .bind(group.job_count)
        .execute(&mut *connection)
        .await?;
    }
    Ok(())
}

pub(crate) async fn insert_small_parts(
    connection: &mut SqliteConnection,
    ids: &FirstIds,
    outline: &Outline,
) -> Result<()> {
    let workflow = ids.workflow.0;
    for (id, set) in (ids.requirements..).zip(&outline.requirements) {
        sqlx::query(
            "INSERT INTO resource_requirements
                 (id, workflow_id, name, num_cpus, num_gpus, num_nodes, memory, memory_bytes, runtime, runtime_seconds)
             VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
        )
        .bind(id)
        .bind(workflow)
        .bind(&set.name)
        .bind(set.resources.num_cpus)
        .bind(set.resources.num_gpus)
        .bind(set.resources.num_nodes)
        .bind(&set.memory)
        .bind(stored_size(set.resources.memory_bytes))
        .bind(&set.runtime)
        .bind(stored_size(set.resources.runtime_seconds))
        .execute(&mut *connection)
        .await?;
    }
    for (id, scheduler) in (ids.scheduler..).zip(&outline.schedulers) {
        let insert = sqlx::query("INSERT INTO slurm_schedulers (id, workflow_id, config) VALUES (?, ?, ?)");
        insert.bind(id).bind(workflow).bind(json(scheduler)).execute(&mut *connection).await?;
    }
    for (id, (name, rules)) in (ids.failure_handler..).zip(&outline.failure_handlers) {
        let insert =
            sqlx::query("INSERT INTO failure_handlers (id, workflow_id, name, rules) VALUES (?, ?, ?, ?)");
        insert.bind(id).bind(workflow).bind(name).bind(json(rules)).execute(&mut *connection).await?;
    }
    for action in &outline.actions {
        let mut work = action.work.clone();
        if let ActionWork::ScheduleNodes(request) = &mut work {
            request.scheduler_id = request.scheduler_id.map(|position| ids.scheduler + position);
        }
        sqlx::query(
            "INSERT INTO actions (workflow_id, trigger_type, work, job_ids, is_persistent) VALUES (?, ?, ?, ?, ?)",
        )
        .bind(workflow)
        .bind(action.trigger.as_str())
        .bind(json(&work))
        .bind(json(&action.jobs.shifted(ids.job)))
        .bind(action.persistent)
        .execute(&mut *connection)
        .await?;
    }
    Ok(())
}
