//! The back ends that the worker's workflows use, each with one tracker for all its jobs.

use std::sync::Mutex;

use weft_backends::{Environment, Site, SiteSpec, Tracker};
use weft_model::{
    WorkflowId,
    backends::{BackendConfig, Backends},
    protocol::Folders,
    settings::WorkflowSettings,
};

use crate::{
    Error, Options,
    workflow::{Workflow, stale_variables},
};

pub struct Sites {
    /// From the config file.
    configured: Backends,
    trackers: Mutex<Vec<Tracker>>,
}

impl Sites {
    pub fn new(configured: Backends) -> Self {
        Self { configured, trackers: Mutex::default() }
    }

    pub fn spec(&self, name: &str, workflow: &Workflow) -> Result<SiteSpec, String> {
        let context = &workflow.context;
        spec(name, context.workflow_id, &context.settings, &context.folders, &self.configured)
    }

    pub fn tracker(&self, spec: &SiteSpec, workflow: &Workflow) -> Result<Tracker, String> {
        let mut trackers = self.trackers.lock().unwrap();
        if let Some(known) = trackers.iter().find(|tracker| tracker.site.spec == *spec) {
            return Ok(known.clone());
        }
        let site = Site::open(spec.clone(), environment()).map_err(|error| unusable(&spec.name, error))?;
        let log = workflow.log.clone();
        let (tracker, work) = Tracker::new(site, move |problem| log.warn(problem));
        tokio::spawn(work);
        trackers.push(tracker.clone());
        Ok(tracker)
    }

    /// A tracker lasts as long as it has jobs.
    pub fn forget(&self, workflow_id: WorkflowId) {
        self.trackers.lock().unwrap().retain(|tracker| tracker.site.spec.workflow_id != workflow_id);
    }
}

impl Options {
    /// Fails if one of the workflow's back ends could run no job for this worker.
    pub async fn check_backends(
        &self,
        workflow_id: WorkflowId,
        settings: &WorkflowSettings,
    ) -> Result<(), Error> {
        for name in settings.backends_in_use() {
            let checked = self.open_backend(name, workflow_id, settings)?.check().await;
            checked.map_err(|error| Error::BadOption(unusable(name, error)))?;
        }
        Ok(())
    }

    pub fn open_backend(
        &self,
        name: &str,
        workflow_id: WorkflowId,
        settings: &WorkflowSettings,
    ) -> Result<Site, Error> {
        let folders = self.profile.folders.clone().unwrap_or_default();
        let spec =
            spec(name, workflow_id, settings, &folders, &self.offer.backends).map_err(Error::BadOption)?;
        Site::open(spec, environment()).map_err(|error| Error::BadOption(unusable(name, error)))
    }
}

fn spec(
    name: &str,
    workflow_id: WorkflowId,
    settings: &WorkflowSettings,
    folders: &Folders,
    configured: &Backends,
) -> Result<SiteSpec, String> {
    let config = BackendConfig::resolve(name, &settings.backends, configured)?;
    Ok(SiteSpec { name: name.to_owned(), config, workflow_id, folders: folders.clone() })
}

fn unusable(name: &str, error: weft_backends::Error) -> String {
    format!("cannot use the back end {name}: {error}")
}

fn environment() -> Environment {
    let mut environment = weft_slurm::Slurm::own_environment();
    // The last two would have sbatch run a job many times, or wait for it.
    let unwanted = ["TORC_API_URL", "WEFT_API_URL", "SBATCH_ARRAY_INX", "SBATCH_WAIT"];
    for name in stale_variables().chain(unwanted.map(str::to_owned)) {
        environment.remove(&name);
    }
    environment
}
