//! Running Slurm's commands, with a time-out and without the variables that would change what they do.

use std::{collections::BTreeMap, ffi::OsStr, path::PathBuf, sync::Arc, time::Duration};

use weft_model::slurm::{Errand, ErrandFailure, ErrandReport, Invocation};

use crate::errands::{self, Delegate};

pub type Result<T> = std::result::Result<T, SlurmError>;

/// Longer than Slurm's own time-outs, so that its message is the one shown.
const TIMEOUT: Duration = Duration::from_secs(90);

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum SlurmError {
    #[error("{program} is not on PATH; run this on a login node of a Slurm cluster, or load Slurm's module")]
    Missing { program: String },
    #[error("cannot run {program}: {reason}")]
    CannotRun { program: String, reason: String },
    #[error("{program} did not answer within {seconds} s")]
    TimedOut { program: String, seconds: u64 },
    /// `message` is what the command wrote to stderr, on one line.
    #[error("{program} failed: {message}")]
    Failed { program: String, message: String },
    #[error("cannot understand {what}: {text:?}")]
    Unreadable { what: &'static str, text: String },
}

impl SlurmError {
    /// Whether Slurm's own message holds `words`.
    pub fn mentions(&self, words: &str) -> bool {
        matches!(self, Self::Failed { message, .. } if message.contains(words))
    }
}

/// A way to call one cluster.
#[derive(Clone, Debug)]
pub struct Slurm {
    environment: Arc<BTreeMap<String, String>>,
    folder: Option<PathBuf>,
    cluster: Option<String>,
    timeout: Duration,
    delegate: Option<Arc<dyn Delegate>>,
}

impl Default for Slurm {
    /// Calls Slurm as this process would.
    fn default() -> Self {
        Self::new(Self::own_environment())
    }
}

impl Slurm {
    /// Calls Slurm as a process with that environment would, had it not been inside a Slurm job.
    pub fn new(mut environment: BTreeMap<String, String>) -> Self {
        let is_in_job = environment.contains_key("SLURM_JOB_ID");
        environment.retain(|name, _| !is_misleading(name, is_in_job) && !is_credential(name));
        Self {
            environment: Arc::new(environment),
            folder: None,
            cluster: None,
            timeout: TIMEOUT,
            delegate: None,
        }
    }

    /// This process's variables, apart from credentials and those that are not text.
    pub fn own_environment() -> BTreeMap<String, String> {
        std::env::vars_os()
            .filter_map(|(name, value)| Some((name.into_string().ok()?, value.into_string().ok()?)))
            .filter(|(name, _)| !is_credential(name))
            .collect()
    }

    /// Has the commands run under another account.
    pub fn through(self, delegate: Arc<dyn Delegate>) -> Self {
        Self { delegate: Some(delegate), ..self }
    }

    pub fn in_folder(self, folder: impl Into<PathBuf>) -> Self {
        Self { folder: Some(folder.into()), ..self }
    }

    /// Asks about jobs on the cluster that sbatch named, in place of the local one.
    pub fn on_cluster(self, cluster: Option<String>) -> Self {
        Self { cluster, ..self }
    }

    pub fn with_timeout(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }

    pub fn environment(&self) -> &BTreeMap<String, String> {
        &self.environment
    }

    /// Runs a command for its stdout.
    pub async fn run(&self, program: &str, arguments: &[&str]) -> Result<String> {
        self.finish(program, self.command(program, arguments)).await.map(|(stdout, _)| stdout)
    }

    /// Runs a command about jobs, which prints its times as seconds since the epoch.
    pub(crate) async fn query(&self, program: &str, arguments: &[&str]) -> Result<String> {
        let mut command = self.command(program, self.cluster.iter().map(|name| format!("--clusters={name}")));
        command.arguments.extend(arguments.iter().map(|word| (*word).to_owned()));
        command.environment.insert("SLURM_TIME_FORMAT".to_owned(), "%s".to_owned());
        self.finish(program, command).await.map(|(stdout, _)| stdout)
    }

    pub(crate) fn command(
        &self,
        program: &str,
        arguments: impl IntoIterator<Item = impl AsRef<OsStr>>,
    ) -> Invocation {
        Invocation {
            program: program.to_owned(),
            arguments: arguments
                .into_iter()
                .map(|word| word.as_ref().to_string_lossy().into_owned())
                .collect(),
            environment: (*self.environment).clone(),
            unset: Vec::new(),
            folder: self.folder.as_ref().map(|folder| folder.to_string_lossy().into_owned()),
        }
    }

    pub(crate) async fn finish(&self, program: &str, invocation: Invocation) -> Result<(String, String)> {
        tracing::debug!(arguments = ?invocation.arguments, "running {program}");
        let errand = Errand::Run { invocation, timeout_ms: self.timeout.as_millis() as u64 };
        let ErrandReport { stdout, stderr, failure, message, .. } = match &self.delegate {
            Some(delegate) => delegate.perform(errand).await,
            None => errands::perform(errand).await,
        };
        let program = program.to_owned();
        Err(match failure {
            None => return Ok((stdout, stderr)),
            Some(ErrandFailure::Missing) => SlurmError::Missing { program },
            Some(ErrandFailure::NotStarted) => SlurmError::CannotRun { program, reason: message },
            Some(ErrandFailure::Unanswered) => {
                SlurmError::TimedOut { program, seconds: self.timeout.as_secs() }
            }
            Some(ErrandFailure::Failed) => {
                let mut lines = [&stderr, &stdout].into_iter().map(|text| one_line(&program, text));
                let message = lines.find(|line| !line.is_empty()).unwrap_or(message);
                SlurmError::Failed { program, message }
            }
        })
    }
}

/// Slurm keeps a job's environment, and every job inherits it.
fn is_credential(name: &str) -> bool {
    let rest = name.strip_prefix("WEFT_").or(name.strip_prefix("TORC_"));
    matches!(rest, Some("TOKEN" | "PASSWORD" | "COOKIE_HEADER"))
}

/// Whether Slurm's commands would read the variable as an option or a filter that nobody meant for them.
fn is_misleading(name: &str, is_in_job: bool) -> bool {
    const PREFIXES: [&str; 8] =
        ["SLURM_", "SLURMD_", "SRUN_", "SQUEUE_", "SACCT_", "SCANCEL_", "SINFO_", "SCONTROL_"];
    const SITE_SETTINGS: [&str; 3] = ["SLURM_CONF", "SLURM_CONF_SERVER", "SLURM_JWT"];
    const GRANTED_DEVICES: [&str; 4] =
        ["CUDA_VISIBLE_DEVICES", "ROCR_VISIBLE_DEVICES", "ZE_AFFINITY_MASK", "GPU_DEVICE_ORDINAL"];
    // Some sites choose among their clusters with this. A job runs on the chosen one already.
    let is_site_setting = SITE_SETTINGS.contains(&name) || (name == "SLURM_CLUSTERS" && !is_in_job);
    (PREFIXES.iter().any(|prefix| name.starts_with(prefix)) && !is_site_setting)
        || (is_in_job && GRANTED_DEVICES.contains(&name))
}

fn one_line(program: &str, text: &str) -> String {
    let lines = text.lines().map(|line| {
        let line = line.strip_prefix(program).and_then(|rest| rest.strip_prefix(": ")).unwrap_or(line);
        line.strip_prefix("error: ").unwrap_or(line).trim()
    });
    lines.filter(|line| !line.is_empty()).collect::<Vec<_>>().join("; ")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_enclosing_job_and_query_filters_leave_no_trace() {
        let names = "PATH SLURM_CONF SLURM_JOB_ID SLURM_CPU_BIND SRUN_CPUS_PER_TASK SQUEUE_STATES \
                     SLURM_TIME_FORMAT CUDA_VISIBLE_DEVICES";
        let slurm = Slurm::new(names.split_whitespace().map(|name| (name.into(), "1".into())).collect());
        assert_eq!(slurm.environment().keys().collect::<Vec<_>>(), ["PATH", "SLURM_CONF"]);
    }

    #[tokio::test]
    async fn failures_say_what_happened() {
        let slurm = Slurm::default();
        let failed = slurm.run("sh", &["-c", "echo 'sh: error: one' >&2; echo two >&2; exit 1"]).await;
        assert_eq!(failed.unwrap_err().to_string(), "sh failed: one; two");
        assert!(matches!(slurm.run("no-such-sbatch", &[]).await, Err(SlurmError::Missing { .. })));
        let hung = slurm.with_timeout(Duration::from_millis(20)).run("sleep", &["60"]).await;
        assert!(matches!(hung, Err(SlurmError::TimedOut { .. })));
    }
}
