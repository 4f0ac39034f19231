//! Choosing the jobs that a worker starts next.

use std::cmp::Reverse;

use weft_model::{JobStatus, WorkerId, WorkflowId, settings::SortMethod};

use crate::{
    Dispatch, Effect, Engine, Holding,
    classes::{Class, ClassId, Rank},
    detached::ELSEWHERE,
    graph::Index,
    workers::Worker,
    workflow::Workflow,
};

/// The head of a queue. The least goes first, so the order of the fields is the order of dispatch.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Candidate {
    /// Workflows that share a worker get equal parts of it.
    held_for_workflow: u32,
    workflow_id: WorkflowId,
    users_last_turn: u64,
    is_for_another_scheduler: bool,
    priority: Reverse<u32>,
    size: Reverse<[u64; 4]>,
    path_seconds: Reverse<u64>,
    index: Index,
    class_id: ClassId,
}

struct Pick {
    candidate: Candidate,
    nodes: Vec<u32>,
    /// A job that should have gone first, but does not fit yet.
    overtaken: Option<Candidate>,
}

impl Engine {
    /// Gives the worker jobs until none fits.
    pub(crate) fn fill(&mut self, worker_id: WorkerId) {
        while let Some(worker) = self.workers.get(&worker_id)
            && let Some(Pick { candidate, nodes, overtaken }) = self.pick(worker)
        {
            if nodes != ELSEWHERE {
                self.note_overtaking(worker_id, candidate, overtaken);
            }
            self.assign(worker_id, candidate.workflow_id, candidate.index, nodes, None);
        }
    }

    pub(crate) fn could_fill(&self, worker: &Worker) -> bool {
        self.pick(worker).is_some()
    }

    /// The job that the worker would start next, and its nodes.
    pub(crate) fn next_for(&self, worker: &Worker) -> Option<(Index, Vec<u32>)> {
        self.pick(worker).map(|pick| (pick.candidate.index, pick.nodes))
    }

    /// The job that the worker would start next if it had room for any.
    pub(crate) fn first_in_line(&self, worker: &Worker) -> Option<(WorkflowId, Index)> {
        self.candidates(worker).min().map(|first| (first.workflow_id, first.index))
    }

    fn pick(&self, worker: &Worker) -> Option<Pick> {
        let may_detach = || worker.registrations.keys().any(|id| self.workflows[id].may_detach());
        if !worker.is_connected || worker.is_draining || !(worker.capacity.has_room() || may_detach()) {
            return None;
        }
        let mut candidates: Vec<_> = self.candidates(worker).collect();
        candidates.sort_unstable();
        let is_for_elsewhere =
            |it: &&Candidate| worker.sends_elsewhere(&self.workflows[&it.workflow_id], self.class(**it));
        if let Some(&candidate) = candidates.iter().find(is_for_elsewhere) {
            return Some(Pick { candidate, nodes: ELSEWHERE.into(), overtaken: None });
        }
        let reserved = worker.capacity.reservation.as_ref().and_then(|kept| {
            candidates
                .iter()
                .find(|wide| (wide.workflow_id, wide.class_id) == (kept.workflow_id, kept.class_id))
        });
        candidates.iter().enumerate().find_map(|(rank, &candidate)| {
            let heeds_reservation = reserved.is_some_and(|&wide| {
                let is_more_urgent =
                    candidate.workflow_id == wide.workflow_id && candidate.priority < wide.priority;
                candidate != wide && !is_more_urgent
            });
            let nodes = worker.capacity.place(self.class(candidate), heeds_reservation)?;
            Some(Pick { candidate, nodes, overtaken: (rank > 0).then(|| candidates[0]) })
        })
    }

    fn candidates<'a>(&'a self, worker: &'a Worker) -> impl Iterator<Item = Candidate> + 'a {
        let open = worker.registrations.iter().filter(|(_, registration)| registration.takes_jobs());
        let open = open.map(|(workflow_id, registration)| (&self.workflows[workflow_id], registration.held));
        // The server's own worker finishes what it holds of a workflow that has left it, and takes no more.
        let is_servers_own = worker.is_embedded && worker.profile.workflow_id.is_none();
        let open = open.filter(move |(workflow, _)| {
            !is_servers_own || workflow.run.placement.as_ref().is_some_and(|it| it.on_server)
        });
        open.filter(|(workflow, _)| workflow.may_dispatch()).flat_map(move |(workflow, held_for_workflow)| {
            let eligible = workflow.classes.waiting();
            let eligible = eligible.filter(move |(_, class)| {
                worker.misfit(workflow, class, self.now).is_none() && !worker.is_backend_full(workflow, class)
            });
            let eligible = eligible.filter(|(_, class)| workflow.quota_left(class) > 0);
            eligible.filter_map(move |(class_id, class)| {
                let (Rank { priority, tail_seconds }, index) = class.head()?;
                let by_resources = worker.profile.max_parallel_jobs.is_none();
                Some(Candidate {
                    held_for_workflow,
                    workflow_id: workflow.id,
                    users_last_turn: workflow.last_turn(class),
                    is_for_another_scheduler: by_resources && worker.is_foreign(class),
                    priority: Reverse(priority),
                    size: Reverse(if by_resources { size_of_class(workflow, class) } else { [0; 4] }),
                    path_seconds: Reverse(
                        class.resources.runtime_seconds.saturating_add(tail_seconds.into()),
                    ),
                    index,
                    class_id,
                })
            })
        })
    }

    fn class(&self, candidate: Candidate) -> &Class {
        self.workflows[&candidate.workflow_id].classes.get(candidate.class_id)
    }

    /// Keeps room for a wide job once enough narrow ones have gone past it.
    fn note_overtaking(&mut self, worker_id: WorkerId, started: Candidate, overtaken: Option<Candidate>) {
        let is_kept_for = |worker: &Worker, wide: Candidate| {
            let kept = worker.capacity.reservation.as_ref();
            kept.is_some_and(|kept| (kept.workflow_id, kept.class_id) == (wide.workflow_id, wide.class_id))
        };
        let worker = &self.workers[&worker_id];
        let wide = overtaken.filter(|_| !is_kept_for(worker, started));
        let is_due = wide.is_some_and(|wide| worker.capacity.has_timed_out() && !is_kept_for(worker, wide));
        // No more workers hold back than there are jobs to hold back for.
        let reserve_for = wide.filter(|_| is_due).filter(|&wide| {
            let colleagues = self.workflows[&wide.workflow_id].workers.iter().map(|id| &self.workers[id]);
            colleagues.filter(|worker| is_kept_for(worker, wide)).count() < self.class(wide).queued()
        });

        let Some(Worker { capacity, .. }) = self.workers.get_mut(&worker_id) else { return };
        capacity.overtakes = if wide.is_some() && !is_due { capacity.overtakes + 1 } else { 0 };
        if let Some(wide) = reserve_for {
            let class = self.workflows[&wide.workflow_id].classes.get(wide.class_id);
            capacity.reserve(wide.workflow_id, wide.class_id, class);
        } else if wide.is_none() {
            capacity.reservation = None;
        }
    }

    pub(crate) fn assign(
        &mut self,
        worker_id: WorkerId,
        workflow_id: WorkflowId,
        index: Index,
        nodes: Vec<u32>,
        slots: Option<u32>,
    ) {
        let now = self.now;
        let workflow = self.touch_loaded(workflow_id);
        workflow.close_attempt(index);
        workflow.edit(index).is_attempt_spent = true;
        workflow.run.started_at.get_or_insert(now);

        let dispatch = Dispatch { slots, ..workflow.dispatch(index, nodes.clone()) };
        workflow.set_status(index, JobStatus::Pending);
        self.hold(workflow_id, index, Holding { worker_id, nodes, started_at: None, stop: None });
        self.output.effects.push(Effect::Assign(worker_id, dispatch));
        self.workflows.entry(workflow_id).and_modify(|workflow| workflow.take_turn(index, &mut self.output));
    }

    /// Books a pending or running job on its worker.
    pub(crate) fn hold(&mut self, workflow_id: WorkflowId, index: Index, holding: Holding) {
        let Some(workflow) = self.workflows.get_mut(&workflow_id) else { return };
        if let Some(worker) = self.workers.get_mut(&holding.worker_id) {
            worker.capacity.occupy(
                workflow.graph.id_of(index),
                workflow_id,
                workflow.class_of(index),
                &holding.nodes,
            );
            worker.registrations.entry(workflow_id).and_modify(|registration| registration.held += 1);
        }
        workflow.note_held(index);
        workflow.holdings.insert(index, holding);
    }

    /// Takes a job off its worker's books. The caller gives it its next status.
    pub(crate) fn let_go(&mut self, workflow_id: WorkflowId, index: Index) -> Option<Holding> {
        let now = self.now;
        let workflow = self.touch_loaded(workflow_id);
        let was_at_cap = workflow.is_at_cap() || workflow.quota_left(workflow.class_of(index)) == 0;
        let holding = workflow.holdings.remove(&index)?;
        let was_orphan = workflow.note_let_go(index);
        workflow.batch.is_dirty |= was_at_cap || workflow.holdings.is_empty();
        let job_id = workflow.graph.id_of(index);
        if let Some(worker) = self.workers.get_mut(&holding.worker_id).filter(|_| !was_orphan) {
            worker.capacity.vacate(job_id);
            worker.registrations.entry(workflow_id).and_modify(|registration| {
                registration.held -= 1;
                registration.last_busy = now;
            });
            self.touched_workers.insert(holding.worker_id);
        }
        Some(holding)
    }
}

impl Workflow {
    pub fn dispatch(&self, index: Index, nodes: Vec<u32>) -> Dispatch {
        let class = self.class_of(index);
        let (resources, requirements) = (class.resources, class.requirements);
        let enforces_runtime = self.settings.execution_config.enforce_runtime && requirements.is_sized;
        Dispatch {
            attempt: self.attempt_of(index),
            resources,
            is_sized: requirements.is_sized,
            nodes,
            slots: None,
            runtime_factor: resources.runtime_seconds.max(1) as f64
                / requirements.resources.runtime_seconds.max(1) as f64,
            enforced_runtime_ms: enforces_runtime.then(|| resources.runtime_seconds.saturating_mul(1000)),
            stdio: self.settings.execution_config.stdio,
            failure_rules: self.failure_rules(index),
            failures: self.job(index).failures,
            backend: self.backend_of(class).map(str::to_owned),
            adopted_from: None,
        }
    }
}

fn size_of_class(workflow: &Workflow, class: &Class) -> [u64; 4] {
    let needs = class.resources;
    let (gpus, cpus) = (needs.num_gpus.into(), needs.num_cpus.into());
    match workflow.settings.jobs_sort_method {
        SortMethod::GpusRuntimeMemory => [gpus, needs.runtime_seconds, needs.memory_bytes, cpus],
        SortMethod::GpusMemoryRuntime => [gpus, needs.memory_bytes, needs.runtime_seconds, cpus],
        SortMethod::None => [0; 4],
    }
}
