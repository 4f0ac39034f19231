//! Storing an export as a new workflow. It stays hidden until one last commit, so a failure leaves nothing.

use std::{collections::BTreeSet, sync::Arc};

use sqlx::SqliteConnection;
use tokio::sync::mpsc;
use weft_model::{
    JobId, WorkerId, WorkflowId,
    actions::ActionWork,
    plan::{Outline, PlannedRequirements},
    ranges::Ranges,
    records::{ComputeNode, ImportOptions, Imported, Workflow, parse_rfc3339},
    resources::{DEFAULT_REQUIREMENTS, Resources},
    units::{parse_memory, parse_runtime},
};

use super::{
    id_map::IdMap,
    reading::{Import, Parts},
    rows::{Converter, Findings, Ids},
};
use crate::{
    Ownership, RecordKind, Result, Store, StoreError,
    assignments::store_hashes,
    building::{COUNT_COLUMNS, add_uses, tally},
    create::{bare_outline, insert_hidden, insert_small_parts, reserve},
    links::reserve_ids,
    listing::{Selection, statement},
    records::{Sets, save_runner},
};

const FILES_PER_TURN: usize = 4000;
const HASHES_PER_TURN: usize = 1000;

impl Store {
    /// Await it to its end. `first_node` begins [`Import::compute_node_count`] fresh ids from the engine.
    pub async fn import(
        &self,
        mut import: Import,
        workflow: Workflow,
        options: ImportOptions,
        first_node: WorkerId,
        ownership: Ownership,
    ) -> Result<Imported> {
        let mut ids = Ids::default();
        let outline = outline(&mut import, &workflow, &mut ids)?;
        if options.skip_results {
            import.parts.nodes.clear();
        }
        ids.nodes = IdMap::new("compute_nodes", import.parts.nodes.iter().map(|node| node.id.0).collect())?;
        ids.nodes.first = first_node.0;

        let mut transaction = self.write().await?;
        let directory = workflow.submission_directory.as_deref();
        ids.workflow = insert_hidden(&mut transaction, &outline, &workflow.user, directory).await?;
        ownership.store(&mut transaction, ids.workflow).await?;
        let first = reserve(&mut transaction, ids.workflow, &outline).await?;
        insert_small_parts(&mut transaction, &first, &outline).await?;
        (ids.jobs.first, ids.files.first, ids.user_data.first) = (first.job, first.file, first.user_data);
        (ids.schedulers.first, ids.handlers.first) = (first.scheduler, first.failure_handler);
        ids.requirements.values_mut().for_each(|position| *position += first.requirements);
        let sets = insert_sets(&mut transaction, &import.parts, &mut ids).await?;
        insert_parts(&mut transaction, &import.parts, &ids, options.keep_status).await?;
        transaction.commit().await?;

        let id = ids.workflow;
        let filled = self.fill_import(import, workflow, options, ids, sets).await;
        if filled.is_err()
            && let Err(error) = self.purge(id).await
        {
            tracing::warn!("a hidden workflow stays until the next start: {error}");
        }
        filled
            .map_err(|error| error.if_taken("the export has some result or RO-Crate entity twice".to_owned()))
    }

    async fn fill_import(
        &self,
        import: Import,
        workflow: Workflow,
        options: ImportOptions,
        ids: Ids,
        sets: Sets,
    ) -> Result<Imported> {
        let (Import { file, warnings, parts, .. }, ids) = (import, Arc::new(ids));
        let (sender, inserts) = mpsc::channel(1);
        let converting = tokio::task::spawn_blocking({
            let (ids, options, settings) = (Arc::clone(&ids), options.clone(), workflow.settings.clone());
            move || Converter { ids: &ids, options: &options, settings: &settings }.send_rows(&file, &sender)
        });
        self.insert_in_turns(inserts).await?;
        let mut found = converting.await.map_err(StoreError::Aborted)??;
        found.edges.sort_unstable();
        self.refuse_cycle(&found.edges, &sets, "the jobs of the export form").await?;
        for (column, entries) in COUNT_COLUMNS.into_iter().zip(std::mem::take(&mut found.file_links)) {
            for turn in tally(entries).chunks(FILES_PER_TURN) {
                let mut transaction = self.write().await?;
                add_uses(&mut transaction, column, turn).await?;
                transaction.commit().await?;
            }
        }
        self.store_groups(&ids, &found, &sets).await?;
        if options.keep_status && !options.skip_results {
            let changed = parts.changed_jobs.iter().filter_map(|&job| ids.jobs.find(job)).collect::<Vec<_>>();
            self.restore_results(ids.workflow, &changed).await?;
        }

        // A later run must not take the id of one whose results have come along.
        let keeps = options.keep_status;
        let run_id = found.last_run.max(if keeps { workflow.run_id } else { 0 }).min(1 << 30);
        let created_at = parse_rfc3339(&workflow.timestamp).ok().filter(|_| keeps);
        let sql = "SELECT min(started_at) AS first, max(finished_at) AS last FROM results WHERE workflow_id = ? AND run_id = ? AND ?";
        let span = self.rows(sql, values![ids.workflow, run_id, keeps]).await?.remove(0);
        let (first, last): (Option<i64>, Option<i64>) = (span.get("first")?, span.get("last")?);
        let is_over =
            workflow.is_canceled || found.jobs_by_status.keys().all(|(_, status)| (5..=9).contains(status));
        let sql = "UPDATE workflows SET is_visible = 1, needs_linking = 1, run_id = ?, is_canceled = ?, started_at = ?,
                       finished_at = ?, created_at = coalesce(?, created_at) WHERE id = ?";
        let (is_canceled, last) = (keeps && workflow.is_canceled, last.filter(|_| is_over));
        self.edit(sql, values![run_id, is_canceled, first, last, created_at, ids.workflow]).await?;
        Ok(Imported {
            workflow_id: ids.workflow,
            workflow_name: workflow.name,
            jobs: ids.jobs.len() as u64,
            files: ids.files.len() as u64,
            user_data: ids.user_data.len() as u64,
            compute_nodes: ids.nodes.len() as u64,
            warnings,
            ..found.counts
        })
    }

    async fn store_groups(&self, ids: &Ids, found: &Findings, sets: &Sets) -> Result<()> {
        let group_of = |job: i64| found.groups[(job - ids.jobs.first) as usize];
        let (mut edges, mut through_sets) = (BTreeSet::new(), BTreeSet::new());
        for &(job, entry) in &found.edges {
            match entry {
                ..0 => through_sets.insert((entry, group_of(job))),
                _ => edges.insert((group_of(entry), group_of(job))),
            };
        }
        for (set, to) in through_sets {
            edges.extend(sets.expand([set]).iter().map(|member| (group_of(member), to)));
        }
        let counts: Vec<_> =
            found.jobs_by_status.iter().map(|(&(group, status), jobs)| (group, status, jobs)).collect();
        let mut transaction = self.write().await?;
        found.grouping.store(&mut transaction, ids.workflow).await?;
        let sql = "INSERT INTO group_edges SELECT ?1, value ->> 0, value ->> 1 FROM json_each(?2);
                   INSERT INTO group_counts SELECT ?1, value ->> 0, value ->> 1, value ->> 2, 0 FROM json_each(?3)";
        statement(sql, values![ids.workflow, edges, counts]).execute(&mut *transaction).await?;
        Ok(transaction.commit().await?)
    }

    /// Gives ended jobs their current results, and hashes of their inputs, which depend on the new ids.
    async fn restore_results(&self, workflow: WorkflowId, changed: &[i64]) -> Result<()> {
        let ended =
            Selection::in_workflow(RecordKind::JOB, workflow).require("+x.status IN (5, 6, 7, 8, 10)");
        let ended = self.ids(&ended).await?;
        let latest =
            "UPDATE jobs SET result_id = (SELECT iif(r.status = jobs.status, r.id, NULL) FROM results r
                      WHERE r.job_id = jobs.id ORDER BY r.run_id DESC, r.attempt_id DESC LIMIT 1)";
        self.edit_in_turns(latest, &ended).await?;
        for turn in ended.chunks(HASHES_PER_TURN) {
            let mut transaction = self.write().await?;
            store_hashes(&mut transaction, &turn.iter().copied().map(JobId).collect::<Vec<_>>()).await?;
            transaction.commit().await?;
        }
        self.edit_in_turns("UPDATE jobs SET input_hash = ~input_hash", changed).await.map(drop)
    }
}

/// Also fills in `ids`, so far with positions.
fn outline(import: &mut Import, workflow: &Workflow, ids: &mut Ids) -> Result<Outline> {
    let mut outline = bare_outline(workflow)?;
    let parts = &mut import.parts;
    ids.requirements.insert(0, 0);
    for set in &parts.requirements {
        let invalid = |fault: String| {
            StoreError::Invalid(format!("in the `resource_requirements` {:?}: {fault}", set.name))
        };
        let resources = Resources {
            num_cpus: set.num_cpus.max(1),
            num_gpus: set.num_gpus,
            num_nodes: set.num_nodes.max(1),
            memory_bytes: parse_memory(&set.memory).map_err(|fault| invalid(fault.to_string()))?,
            runtime_seconds: parse_runtime(&set.runtime).map_err(|fault| invalid(fault.to_string()))?,
        };
        let planned = PlannedRequirements {
            name: set.name.clone(),
            memory: set.memory.clone(),
            runtime: set.runtime.clone(),
            resources,
        };
        if set.name == DEFAULT_REQUIREMENTS {
            outline.requirements[0] = planned;
            ids.requirements.insert(set.id, 0);
        } else {
            ids.requirements.insert(set.id, outline.requirements.len() as i64);
            outline.requirements.push(planned);
        }
    }
    parts.schedulers.sort_by_key(|scheduler| scheduler.id);
    ids.schedulers =
        IdMap::new("slurm_schedulers", parts.schedulers.iter().map(|scheduler| scheduler.id).collect())?;
    outline.schedulers = parts.schedulers.iter().map(|scheduler| scheduler.config.clone()).collect();
    parts.handlers.sort_by_key(|handler| handler.id);
    ids.handlers = IdMap::new("failure_handlers", parts.handlers.iter().map(|handler| handler.id).collect())?;
    for handler in &parts.handlers {
        let rules = serde_json::from_str(&handler.rules).map_err(|fault| {
            StoreError::Invalid(format!("in the `rules` of the failure handler {:?}: {fault}", handler.name))
        })?;
        outline.failure_handlers.push((handler.name.clone(), rules));
    }
    ids.jobs = std::mem::take(&mut import.jobs);
    ids.files = std::mem::take(&mut import.files);
    ids.user_data = std::mem::take(&mut import.user_data);
    (outline.job_count, outline.file_count) = (ids.jobs.len() as u32, ids.files.len() as u32);
    outline.user_data_count = ids.user_data.len() as u32;
    Ok(outline)
}

async fn insert_sets(connection: &mut SqliteConnection, parts: &Parts, ids: &mut Ids) -> Result<Sets> {
    let mut sets = Sets::default();
    for (kind, records) in [("jobs", &ids.jobs), ("files", &ids.files), ("user_data", &ids.user_data)] {
        let own: Vec<_> = parts.sets.iter().filter(|set| set.kind == kind).collect();
        let mut set_ids = IdMap::new("id_sets", own.iter().map(|set| set.id).collect())?;
        set_ids.first = reserve_ids(connection, "id_sets", own.len()).await?;
        for set in own {
            let (id, members) = (set_ids.get("id", set.id)?, records.get_all("id_sets", &set.members)?);
            let sql = "INSERT INTO id_sets (id, workflow_id, kind, members) VALUES (?, ?, ?, ?)";
            statement(sql, values![id, ids.workflow, kind, members]).execute(&mut *connection).await?;
            sets.0.insert(id, members);
        }
        ids.sets.insert(kind, set_ids);
    }
    Ok(sets)
}

async fn insert_parts(
    connection: &mut SqliteConnection,
    parts: &Parts,
    ids: &Ids,
    keeps_status: bool,
) -> Result<()> {
    for scheduler in &parts.local_schedulers {
        let sql = "INSERT INTO local_schedulers (workflow_id, name, memory, num_cpus) VALUES (?, ?, ?, ?)";
        let values = values![ids.workflow, scheduler.name, scheduler.memory, scheduler.num_cpus];
        statement(sql, values).execute(&mut *connection).await?;
    }
    for action in &parts.actions {
        let mut work = action.work.clone();
        if let ActionWork::ScheduleNodes(request) = &mut work {
            request.scheduler_id =
                request.scheduler_id.map(|id| ids.schedulers.get("workflow_actions", id)).transpose()?;
        }
        let jobs: Ranges =
            action.job_ids.iter().map(|id| ids.jobs.get("workflow_actions", id.0)).collect::<Result<_>>()?;
        let executed_at =
            action.executed_at.as_deref().filter(|_| keeps_status).and_then(|text| parse_rfc3339(text).ok());
        let sql = "INSERT INTO actions (workflow_id, trigger_type, work, job_ids, is_persistent, is_recovery, is_executed, executed_at)
                   VALUES (?, ?, ?, ?, ?, ?, ?, ?)";
        let (trigger, is_executed) = (action.trigger_type, keeps_status && action.executed);
        let values = values![
            ids.workflow,
            trigger,
            work,
            jobs,
            action.persistent,
            action.is_recovery,
            is_executed,
            executed_at
        ];
        statement(sql, values).execute(&mut *connection).await?;
    }
    for node in &parts.nodes {
        let mut node = ComputeNode { workflow_id: ids.workflow, is_active: false, ..node.clone() };
        node.id = WorkerId(ids.nodes.get("id", node.id.0)?);
        node.scheduler_config_id = node.scheduler_config_id.and_then(|id| ids.schedulers.find(id));
        node.scheduler.iter_mut().for_each(|allocation| allocation.scheduler_id = None);
        // Logs are named by ids, so under the new ones that folder holds none of this workflow's.
        node.folders.output_dir.clear();
        save_runner(connection, &node).await?;
    }
    Ok(())
}
