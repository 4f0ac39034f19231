//! The command line, environment and log files that a job starts with.

use weft_model::attempts::LogStream;

use super::Job;
use crate::{
    helper::{Command, Output},
    slurm::Launch,
    workflow::{LINEAGE, Variables, bash, export},
};

const GPU_VARIABLES: [&str; 3] = ["CUDA_VISIBLE_DEVICES", "HIP_VISIBLE_DEVICES", "ROCR_VISIBLE_DEVICES"];

/// Only the step itself can tell which devices Slurm gave it.
const EXPORT_STEP_GPUS: &str =
    "export {TORC,WEFT}_GPU_VISIBLE_DEVICES=${CUDA_VISIBLE_DEVICES:-$ROCR_VISIBLE_DEVICES}; ";

impl Job {
    pub(super) fn variables(&self, gpus: &[String]) -> Variables {
        let (assignment, context) = (&self.assignment, &self.workflow.context);
        let own = context.settings.env.iter().chain(&assignment.env);
        let mut env: Variables = own.map(|(name, value)| (name.clone(), Some(value.clone()))).collect();
        if !gpus.is_empty() {
            let devices = gpus.join(",");
            env.extend(GPU_VARIABLES.map(|name| (name.to_owned(), Some(devices.clone()))));
            export(&mut env, "GPU_VISIBLE_DEVICES", devices);
        }
        if let Some(lineage) = assignment.env.get(&format!("TORC_{LINEAGE}")) {
            export(&mut env, LINEAGE, lineage);
        }
        self.export(&mut env);
        env
    }

    pub(super) fn command(&self, gpus: &[String]) -> Command {
        let (assignment, context, env) = (&self.assignment, &self.workflow.context, self.variables(gpus));
        let log = |stream| self.log_path(stream).map(|path| path.to_string_lossy().into_owned());
        let mut script = assignment.script();
        if self.launch != Launch::Direct && assignment.resources.num_gpus > 0 {
            script.insert_str(0, EXPORT_STEP_GPUS);
        }
        let mut command = Command {
            arguments: bash(script),
            env,
            folder: context.folders.work_dir.clone(),
            output: Output::Logs { stdout: log(LogStream::Stdout), stderr: log(LogStream::Stderr) },
        };
        self.portal_run.iter().for_each(|portal_run| portal_run.adapt(&mut command, assignment));
        if let Some(allocation) = &self.worker.allocation {
            allocation.place(&mut command, assignment, self.launch, &self.workflow);
        }
        command
    }

    /// Adds the variables that the job and its recovery script both get.
    pub(super) fn export(&self, env: &mut Variables) {
        self.workflow.export(env, &self.assignment.token);
        export(env, "JOB_ID", self.assignment.attempt.job_id);
        env.push(("TORC_JOB_KEY".to_owned(), Some(self.assignment.attempt.job_id.to_string())));
        export(env, "JOB_NAME", &self.assignment.name);
        export(env, "ATTEMPT_ID", self.assignment.attempt.attempt_id);
    }
}
