//! Taking on a workflow: its settings as they apply here, its log, and the samples of its nodes.

use std::{path::Path, sync::Arc};

use tokio_util::task::AbortOnDropHandle;
use weft_model::{
    WorkflowId,
    attempts::Usage,
    protocol::{SampleSubject, WorkflowContext},
    settings::{ExecutionConfig, Granularity, NodeMonitor},
    units::human_bytes,
};

use super::Session;
use crate::{
    helper::{Helper, Leftovers},
    logs::WorkerLog,
    monitor::{Source, measure_machine},
    slurm::install_srun_shim,
    workflow::Workflow,
};

impl Session {
    pub(super) fn serve(&mut self, mut context: WorkflowContext) {
        let (id, config) = (context.workflow_id, &mut context.settings.execution_config);
        if let Some(allocation) = &self.worker.allocation {
            allocation.adopt_step_warning(config);
        }
        let remark = self.deadline.and_then(|end| shorten_margins(config, (end - self.began).as_secs()));
        let is_same_run = |known: &&Arc<Workflow>| {
            known.context.run_id == context.run_id && known.context.folders == context.folders
        };
        let workflow = match self.workflows.get(&id).filter(is_same_run) {
            Some(known) => Workflow { context, ..Workflow::clone(known) },
            None => {
                let workflow = self.begin_serving(context);
                remark.inspect(|remark| workflow.log.warn(remark));
                workflow
            }
        };
        self.workflows.insert(id, Arc::new(workflow));
    }

    fn begin_serving(&self, context: WorkflowContext) -> Workflow {
        let log = self.open_log(&context);
        if let Some(allocation) = &self.worker.allocation {
            let output_dir = Path::new(&context.folders.output_dir);
            allocation.save_environment(context.workflow_id, output_dir);
            if let Err(error) = install_srun_shim(output_dir, &self.id) {
                log.warn(format_args!(
                    "steps that jobs start themselves will not count toward them: {error}"
                ));
            }
        }
        self.watch_own_node(&context);
        Workflow {
            _node_sampler: self.watch_other_nodes(&context, &log).map(Arc::new),
            context,
            api_url: self.contact.api_url.trim_end_matches('/').to_owned(),
            log: Arc::new(log),
            script_helper: Arc::new(Helper::new(Leftovers::Keep, &self.helpers)),
            jobs_waiting_for_room: Arc::default(),
        }
    }

    fn open_log(&self, context: &WorkflowContext) -> WorkerLog {
        let (id, run_id, folders) = (context.workflow_id, context.run_id, &context.folders);
        let stem = match &self.worker.allocation {
            Some(allocation) => format!("job_runner_slurm_{}", allocation.label(id)),
            None => format!("job_runner_{}_wf{id}_r{run_id}", self.profile.hostname),
        };
        let log = WorkerLog::create(Path::new(&folders.output_dir), &stem, &self.id[..8]);
        log.write("INFO", format_args!("serving run {run_id} of workflow {id} in {}", folders.work_dir));
        for node in &self.profile.nodes {
            let (name, cpus, gpus) = (&node.name, node.num_cpus, node.num_gpus);
            let memory = human_bytes(node.memory_bytes);
            log.write("INFO", format_args!("{name} offers {cpus} CPUs, {memory} of memory and {gpus} GPUs"));
        }
        log
    }

    fn watch_own_node(&self, context: &WorkflowContext) {
        let config = &context.settings.resource_monitor_config;
        let node = config.compute_node;
        if let Some(before) = node.enabled.then(measure_machine).flatten() {
            let source =
                Source::Machine { cpu_before: before.cpu_seconds, cpu: node.cpu, memory: node.memory };
            let subject = self.node_subject(context.workflow_id);
            self.worker.monitor.watch(subject, source, config.sample_interval_seconds, node.granularity);
        }
    }

    fn watch_other_nodes(&self, context: &WorkflowContext, log: &WorkerLog) -> Option<AbortOnDropHandle<()>> {
        let node = context.settings.resource_monitor_config.compute_node;
        let is_wanted = node.enabled && node.granularity == Granularity::TimeSeries;
        let allocation =
            self.worker.allocation.as_ref().filter(|slurm| is_wanted && slurm.has_other_nodes())?;
        let sampler = allocation.sample_other_nodes(context, self.worker.notices.clone());
        let sampler =
            sampler.inspect_err(|error| log.warn(format_args!("cannot sample the other nodes: {error}")));
        Some(AbortOnDropHandle::new(tokio::spawn(sampler.ok()?)))
    }

    pub(super) fn node_subject(&self, workflow_id: WorkflowId) -> SampleSubject {
        let slurms_name = self.worker.allocation.as_ref().and_then(|allocation| allocation.own_node.as_ref());
        SampleSubject::Node { workflow_id, name: slurms_name.unwrap_or(&self.profile.hostname).clone() }
    }

    /// The worker's own node, and how many samples that is based on.
    pub(super) fn node_summary(&self) -> (Usage, u64) {
        let workflow = self.profile.workflow_id.and_then(|id| self.workflows.get(&id));
        let Some(context) = workflow.map(|workflow| &workflow.context) else { return Default::default() };
        let NodeMonitor { cpu, memory, .. } = context.settings.resource_monitor_config.compute_node;
        let tally = self.worker.monitor.finish(&self.node_subject(context.workflow_id));
        let usage = tally.usage();
        let usage = Usage {
            peak_memory_bytes: usage.peak_memory_bytes.filter(|_| memory),
            avg_memory_bytes: usage.avg_memory_bytes.filter(|_| memory),
            peak_cpu_percent: usage.peak_cpu_percent.filter(|_| cpu),
            avg_cpu_percent: usage.avg_cpu_percent.filter(|_| cpu),
        };
        (usage, tally.count)
    }
}

/// Margins that would leave a worker no time to work shrink to a third of its life.
fn shorten_margins(config: &mut ExecutionConfig, lifetime_seconds: u64) -> Option<String> {
    let margins = config.sigkill_headroom_seconds.saturating_add(config.sigterm_lead_seconds);
    if margins < lifetime_seconds.max(1) {
        return None;
    }
    let share = lifetime_seconds / 6;
    config.sigkill_headroom_seconds = config.sigkill_headroom_seconds.min(share);
    config.sigterm_lead_seconds = config.sigterm_lead_seconds.min(share);
    Some(format!(
        "the worker has {lifetime_seconds} s, less than the {margins} s of headroom and lead time; it uses {} s and {} s",
        config.sigkill_headroom_seconds, config.sigterm_lead_seconds
    ))
}
