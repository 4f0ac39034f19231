//! Allocations: bare batch jobs that each run a worker. Whoever submits them keeps their records.

use weft_model::resources::Resources;

use crate::{Handle, Manner, Needs, Result, Site, State, backend::Task, mounts::joined, quoted, wrapper};

fn needs(resources: Resources) -> Needs {
    Needs { resources: Some(resources), seconds: Some(resources.runtime_seconds), is_limited: false }
}

impl Handle {
    pub fn of_allocation(name: &str, id: Option<String>) -> Self {
        Self { name: name.to_owned(), first_name: name.to_owned(), position: 1, id }
    }
}

impl Site {
    /// Fails if no allocation of this size could run here.
    pub async fn check_allocation(&self, resources: Resources) -> Result<()> {
        self.backend.check().await?;
        self.backend.check_size(needs(resources)).await
    }

    pub fn name_allocation(&self) -> String {
        self.name(&format!("wf{}-worker", self.spec.workflow_id))
    }

    /// Gives the id of a batch job that runs the command line, with its log at `NAME.log` in the output folder.
    pub async fn submit_allocation(&self, name: &str, words: &[String], size: Resources) -> Result<String> {
        let command = words.iter().map(|word| quoted(word)).collect::<Vec<_>>().join(" ");
        let variables =
            self.mounts.variables.iter().map(|(name, path)| format!("export {name}={}\n", quoted(path)));
        let script =
            variables.collect::<String>() + &wrapper::body(&format!("exec {command}"), &self.spec.config);
        let log = joined(&self.spec.folders.output_dir, &format!("{name}.log"));
        let launch = format!(
            "exec >>{} 2>&1; cd {} && exec bash -c {}",
            quoted(&self.job_view(&log).unwrap_or(log)),
            quoted(&self.cwd),
            quoted(&script)
        );
        let task = Task { name: name.to_owned(), launch, gpus: Vec::new(), error_log: None };
        self.backend.submit(&[task], needs(size), &[]).await.remove(0)
    }

    pub async fn poll_allocations(&self, allocations: &[Handle]) -> Result<Vec<State>> {
        self.backend.poll(allocations).await
    }

    pub async fn cancel_allocations(&self, allocations: &[Handle]) -> Result<()> {
        self.backend.cancel(allocations, Manner::Kill).await
    }
}
