//! Working inside a Slurm allocation: which jobs become steps, and what the allocation offers.

mod ending;
mod launch;
pub mod nodes;
mod signals;

use std::{
    path::Path,
    sync::atomic::{AtomicU64, Ordering},
};

use weft_model::{
    Millis, WorkflowId,
    protocol::Assignment,
    resources::NodeCapacity,
    settings::{ExecutionConfig, ExecutionMode},
};
use weft_slurm::{Slurm, allocation::Prospect, steps::StepRules};

use self::signals::Signaller;
pub use self::{
    ending::{StepEnding, is_slurms_line, true_exit_code},
    launch::install_srun_shim,
};
use crate::{Error, Options, helper::find_program};

/// How a job is started.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Launch {
    /// As a child of the worker's helper.
    Direct,
    /// As a step that holds the job's resources.
    Step,
    /// As a step on the first of its nodes that holds nothing, so that its own steps can have all.
    Launcher,
}

pub struct Allocation {
    pub job_id: String,
    /// Those that this worker serves.
    nodes: Vec<NodeCapacity>,
    all_nodes: Vec<String>,
    pub own_node: Option<String>,
    is_per_node: bool,
    is_in_step: bool,
    deadline: Option<Millis>,
    rules: StepRules,
    steps_started: AtomicU64,
    /// Locked while Slurm is asked, so that steps that end together ask once.
    prospect: tokio::sync::Mutex<Prospect>,
    pub signaller: Signaller,
}

fn impatient_slurm() -> Slurm {
    Slurm::default().with_timeout(signals::TIMEOUT)
}

impl Allocation {
    /// Inside an allocation, its nodes and its end take the place of this machine in the profile.
    pub async fn enter(options: &mut Options) -> Result<Option<Self>, Error> {
        let Options { profile, offer, .. } = options;
        let Some(found) = weft_slurm::allocation::Allocation::current().await? else {
            let misuse = || Error::BadOption("--per-node works only inside a Slurm allocation".to_owned());
            return if offer.per_node { Err(misuse()) } else { Ok(None) };
        };
        // As in a container that a batch script starts.
        let lacks_srun = find_program("srun").is_none();
        if lacks_srun && !offer.per_node {
            tracing::warn!("srun is not on PATH, so jobs run on this node alone, and not as steps");
        }
        let is_per_node = offer.per_node || lacks_srun;
        let off_node =
            || Error::BadOption("this is no node of the allocation; start the worker with srun".into());
        let mut nodes = match is_per_node {
            true => vec![found.own_share().ok_or_else(off_node)?],
            false => found.nodes.clone(),
        };
        let machine_memory = profile.nodes.first().map_or(0, |node| node.memory_bytes);
        for node in &mut nodes {
            let granted_memory = if node.memory_bytes > 0 { node.memory_bytes } else { machine_memory };
            node.memory_bytes = offer.memory_bytes.unwrap_or(granted_memory);
            node.num_cpus = offer.num_cpus.unwrap_or(node.num_cpus);
            node.num_gpus = offer.num_gpus.unwrap_or(node.num_gpus);
        }
        profile.nodes.clone_from(&nodes);
        profile.deadline = profile.deadline.into_iter().chain(found.ends_at).min();
        profile.slurm_job_id = Some(found.job_id.clone());
        Ok(Some(Self {
            signaller: Signaller::start(found.job_id.clone()),
            job_id: found.job_id,
            nodes,
            all_nodes: found.nodes.into_iter().map(|node| node.name).collect(),
            own_node: found.own_node,
            is_per_node,
            is_in_step: found.is_in_step,
            deadline: profile.deadline,
            rules: Slurm::default().step_rules().await,
            steps_started: AtomicU64::new(0),
            prospect: Default::default(),
        }))
    }

    fn uses_steps(&self, config: &ExecutionConfig) -> bool {
        config.mode != ExecutionMode::Direct && !self.is_per_node
    }

    fn nodes_of<'a>(&'a self, job: &'a Assignment) -> impl Iterator<Item = &'a NodeCapacity> {
        job.nodes.iter().filter_map(|&position| self.nodes.get(position as usize))
    }

    fn first_node_of<'a>(&'a self, job: &'a Assignment) -> &'a NodeCapacity {
        self.nodes_of(job).next().unwrap_or(&self.nodes[0])
    }

    pub fn is_own(&self, node: &NodeCapacity) -> bool {
        self.own_node.as_ref() == Some(&node.name)
    }

    pub fn has_other_nodes(&self) -> bool {
        !self.nodes.iter().all(|node| self.is_own(node))
    }

    /// Even in direct mode, only a step can put a job on another node than the worker's.
    pub fn plan_launch(&self, job: &Assignment, config: &ExecutionConfig) -> Launch {
        if !self.uses_steps(config) && self.is_own(self.first_node_of(job)) {
            return Launch::Direct;
        }
        self.steps_started.fetch_add(1, Ordering::Relaxed);
        if job.nodes.len() > 1 { Launch::Launcher } else { Launch::Step }
    }

    /// A hundredth of Slurm's limit is left for the steps that jobs start themselves.
    pub fn is_out_of_steps(&self) -> bool {
        self.steps_started.load(Ordering::Relaxed) >= self.rules.max_steps - self.rules.max_steps / 100
    }

    /// False also if Slurm does not say.
    pub async fn is_ending(&self) -> bool {
        let mut prospect = self.prospect.lock().await;
        if *prospect == Prospect::GoesOn {
            *prospect = impatient_slurm().prospect(&self.job_id).await.unwrap_or_default();
        }
        *prospect != Prospect::GoesOn
    }

    /// Slurm takes a job that exits within its grace time for completed, and would not queue it again.
    pub async fn requeue_if_preempted(&self) {
        if *self.prospect.lock().await == Prospect::Preempted
            && let Err(error) = impatient_slurm().run("scontrol", &["requeue", &self.job_id]).await
        {
            tracing::warn!("cannot queue this preempted allocation again: {error}");
        }
    }

    /// Slurm heeds `--signal` only for a whole allocation, so the worker sends that warning itself.
    pub fn adopt_step_warning(&self, config: &mut ExecutionConfig) {
        let Some(spec) = config.srun_termination_signal.take().filter(|_| self.uses_steps(config)) else {
            return;
        };
        let (signal, seconds) = spec.split_once('@').unwrap_or((&spec, ""));
        config.termination_signal = signal.rsplit(':').next().unwrap_or(signal).to_owned();
        config.sigterm_lead_seconds = seconds.parse().unwrap_or(60);
    }

    /// What tells this worker's files from those of all others.
    pub fn label(&self, workflow_id: WorkflowId) -> String {
        let node = std::env::var("SLURM_NODEID").unwrap_or_else(|_| "0".to_owned());
        format!("wf{workflow_id}_sl{}_n{node}_pid{}", self.job_id, std::process::id())
    }

    pub fn save_environment(&self, workflow_id: WorkflowId, output_dir: &Path) {
        let variables = Slurm::own_environment().into_iter();
        let shown = variables.filter(|(name, _)| name.contains("SLURM") && name != "SLURM_JWT");
        let text: String = shown.map(|(name, value)| format!("{name}={value}\n")).collect();
        _ = std::fs::write(output_dir.join(format!("slurm_env_{}.log", self.label(workflow_id))), text);
    }

    /// They tell of memory kills and hardware faults, where the site lets users read them.
    pub async fn save_kernel_messages(&self, workflow_id: WorkflowId, output_dir: &Path) {
        let runner = Slurm::default().with_timeout(std::time::Duration::from_secs(2));
        if let Ok(text) = runner.run("dmesg", &["--ctime"]).await {
            _ = std::fs::write(output_dir.join(format!("dmesg_slurm_{}.log", self.label(workflow_id))), text);
        }
    }
}
