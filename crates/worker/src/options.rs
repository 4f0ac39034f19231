//! What a worker offers: this machine's capacity, unless the user says otherwise.

use std::path::Path;

use procfs::{Current, Meminfo};
use weft_model::{
    Millis, WorkflowId,
    backends::Backends,
    protocol::{Folders, IdlePolicy, WorkerProfile},
    resources::NodeCapacity,
};

use crate::{Error, gpus};

/// The user's choices, for each node. Whatever is left out is detected, from the Slurm allocation if
/// the worker runs in one.
#[derive(Clone, Debug, Default)]
pub struct Offer {
    pub num_cpus: Option<u32>,
    pub memory_bytes: Option<u64>,
    pub num_gpus: Option<u32>,
    pub max_parallel_jobs: Option<u32>,
    pub labels: Vec<String>,
    pub deadline: Option<Millis>,
    /// Serve only this node of a Slurm allocation.
    pub per_node: bool,
    /// From the config file.
    pub backends: Backends,
}

#[derive(Clone, Debug)]
pub struct Options {
    pub profile: WorkerProfile,
    pub(crate) offer: Offer,
    pub(crate) gpus: Vec<String>,
}

impl Options {
    /// For a worker that runs one workflow's jobs in the current folder.
    pub fn for_workflow(workflow_id: WorkflowId, output_dir: &Path, offer: &Offer) -> Result<Self, Error> {
        let mut options = Self::detect(offer)?;
        options.profile.workflow_id = Some(workflow_id);
        options.profile.folders =
            Some(Folders { work_dir: absolute(Path::new("."))?, output_dir: absolute(output_dir)? });
        Ok(options)
    }

    /// For the server's own worker, which serves any workflow that is placed on it.
    pub fn for_server(offer: &Offer) -> Result<Self, Error> {
        let mut options = Self::detect(offer)?;
        options.profile.idle_policy = IdlePolicy::Persistent;
        Ok(options)
    }

    fn detect(offer: &Offer) -> Result<Self, Error> {
        let hostname = hostname();
        let gpus = gpus::detect(offer.num_gpus)?;
        let cpus = || std::thread::available_parallelism().map_or(1, |count| count.get() as u32);
        let node = NodeCapacity {
            name: hostname.clone(),
            num_cpus: offer.num_cpus.unwrap_or_else(cpus),
            num_gpus: gpus.len() as u32,
            memory_bytes: offer.memory_bytes.map_or_else(machine_memory, Ok)?,
        };
        let profile = WorkerProfile {
            hostname,
            pid: std::process::id(),
            nodes: vec![node],
            max_parallel_jobs: offer.max_parallel_jobs,
            labels: offer.labels.clone(),
            deadline: offer.deadline,
            backends: Some(
                offer.backends.iter().map(|(name, config)| (name.clone(), config.outline())).collect(),
            ),
            keeps_backlog: true,
            ..WorkerProfile::default()
        };
        Ok(Self { profile, offer: offer.clone(), gpus })
    }
}

pub fn hostname() -> String {
    rustix::system::uname().nodename().to_string_lossy().into_owned()
}

fn absolute(folder: &Path) -> Result<String, Error> {
    let path = std::path::absolute(folder).map_err(Error::cannot(format!("locate {}", folder.display())))?;
    path.into_os_string().into_string().map_err(|path| {
        Error::BadOption(format!("the name of the folder {path:?} is not UTF-8; use another"))
    })
}

/// The machine's memory, or the share of it that a container allows.
fn machine_memory() -> Result<u64, Error> {
    let total = Meminfo::current().map_err(|error| {
        Error::BadOption(format!("cannot tell how much memory there is ({error}); give --memory-gb"))
    })?;
    let share = std::fs::read_to_string("/sys/fs/cgroup/memory.max").ok();
    Ok(total.mem_total.min(share.and_then(|text| text.trim().parse().ok()).unwrap_or(u64::MAX)))
}
