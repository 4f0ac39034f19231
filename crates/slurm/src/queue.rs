//! The queue: submitting, listing and canceling jobs.

use weft_model::Millis;

use crate::{Result, Slurm, SlurmError, batch_script::BatchScript, values};

/// Users' text comes last, where a `|` in it does no harm.
const FORMAT: &str = "--format=%A|%T|%V|%S|%e|%D|%N|%P|%r|%k";

/// A job that Slurm has accepted.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Accepted {
    pub job_id: i64,
    pub cluster: Option<String>,
}

/// What a failure of sbatch means for the job.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SubmitFailure {
    /// It is not queued, and asking again would not help.
    Refused,
    /// It is not queued, as the user has too many that are.
    QuotaFull,
    /// It is not queued, as the controller is away or takes no jobs for now.
    Unavailable,
    /// It may be queued: look for it before asking again.
    Uncertain,
}

impl SubmitFailure {
    pub fn of(error: &SlurmError) -> Self {
        const LOST_REPLIES: [&str; 6] = [
            "timed out",
            "Zero Bytes were transmitted",
            "receive failure",
            "shutdown failure",
            "Connection reset",
            "signal: ",
        ];
        const OUTAGES: [&str; 3] = ["Unable to contact", "standby mode", "Resource temporarily unavailable"];
        match error {
            SlurmError::TimedOut { .. } | SlurmError::Unreadable { .. } => Self::Uncertain,
            _ if LOST_REPLIES.iter().any(|words| error.mentions(words)) => Self::Uncertain,
            // Of the user, the account, or a group of either.
            _ if error.mentions("MaxSubmitJob") || error.mentions("GrpSubmitJobs") => Self::QuotaFull,
            _ if OUTAGES.iter().any(|words| error.mentions(words)) => Self::Unavailable,
            _ => Self::Refused,
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct QueuedJob {
    pub job_id: i64,
    pub state: String,
    pub submitted_at: Option<Millis>,
    /// A forecast while it is pending, as `ends_at` is until it has ended.
    pub starts_at: Option<Millis>,
    pub ends_at: Option<Millis>,
    pub num_nodes: u32,
    pub node_list: Option<String>,
    pub partition: Option<String>,
    pub reason: Option<String>,
    pub comment: String,
}

impl QueuedJob {
    fn parse(line: &str) -> Option<Self> {
        let fields: Vec<&str> = line.splitn(10, '|').collect();
        let [id, state, submitted, start, end, nodes, node_list, partition, reason, comment] = fields[..]
        else {
            return None;
        };
        Some(Self {
            job_id: id.trim().parse().ok()?,
            state: values::state(state),
            submitted_at: values::moment(submitted),
            starts_at: values::moment(start),
            ends_at: values::moment(end),
            num_nodes: nodes.parse().unwrap_or(1),
            node_list: values::present(node_list),
            partition: values::present(partition),
            reason: values::present(reason),
            comment: comment.to_owned(),
        })
    }

    /// Whether it waits for nodes, for the first time or again.
    pub fn is_waiting(&self) -> bool {
        const WAITING: [&str; 4] = ["PENDING", "EXPEDITING", "RESV_DEL_HOLD", "SPECIAL_EXIT"];
        WAITING.contains(&self.state.as_str()) || self.state.starts_with("REQUEUE")
    }

    /// Why a waiting job will never start, with the cure.
    pub fn hopeless_because(&self) -> Option<String> {
        let reason = self.reason.as_deref().filter(|_| self.is_waiting())?;
        let cure = match reason {
            "PartitionTimeLimit" => "its walltime is over the partition's limit; shorten it",
            // Slurm says this of any limit, until its scheduler has looked at the job and names the limit.
            "PartitionConfig" => {
                "its walltime or its resources are over the partition's limits; ask for less"
            }
            "BadConstraints" => "no node of the partition has what it asks for; ask for less",
            "DependencyNeverSatisfied" => "a job that it depends on has failed; remove the dependency",
            _ if reason.contains("PerJob") => "it asks for more than one job may have; ask for less",
            _ => return None,
        };
        Some(format!("Slurm job {} will never start ({reason}): {cure}", self.job_id))
    }

    /// Why a waiting job may never start, for a reason that Slurm also gives when the cause will pass.
    pub fn stalled_because(&self) -> Option<String> {
        let reason =
            self.reason.as_deref().filter(|reason| self.is_waiting() && *reason == "PartitionNodeLimit")?;
        Some(format!(
            "Slurm job {} cannot start ({reason}): unless nodes are down or drained, its node count is outside \
             the partition's limits; change it",
            self.job_id
        ))
    }
}

impl Slurm {
    /// Submits the script, which the caller has written to `path`.
    pub async fn submit(&self, script: &BatchScript, path: &std::path::Path) -> Result<Accepted> {
        let mut command = self.command("sbatch", ["--parsable".as_ref(), path.as_os_str()]);
        for name in self.environment().keys().filter(|name| script.is_overridden_by(name)) {
            command.environment.remove(name);
        }
        command.unset = script.overriding_variables();
        let (stdout, _) = self.finish("sbatch", command).await?;
        accepted(&stdout).ok_or(SlurmError::Unreadable { what: "the answer of sbatch", text: stdout })
    }

    /// All the user's jobs that the controller remembers. It forgets a job minutes after its end.
    pub async fn queue(&self) -> Result<Vec<QueuedJob>> {
        let listing = self.query("squeue", &["--me", "--all", "--states=all", "--noheader", FORMAT]).await?;
        Ok(listing.lines().filter_map(QueuedJob::parse).collect())
    }

    /// Cancels jobs. One that has already ended is no error.
    pub async fn cancel(&self, job_ids: &[i64]) -> Result<()> {
        let ids: Vec<String> = job_ids.iter().map(i64::to_string).collect();
        self.scancel("--quiet", &ids).await
    }

    pub(crate) async fn scancel(&self, option: &str, ids: &[String]) -> Result<()> {
        // Without ids, scancel would take its option for a filter on all the user's jobs.
        if ids.is_empty() {
            return Ok(());
        }
        let arguments: Vec<&str> = [option].into_iter().chain(ids.iter().map(String::as_str)).collect();
        match self.query("scancel", &arguments).await {
            Err(error) if !error.mentions("Invalid job id") && !error.mentions("already complet") => {
                Err(error)
            }
            _ => Ok(()),
        }
    }

    /// The CPU counts that nodes have in the partitions, or else in the default partition.
    pub async fn cpus_of_nodes(&self, partitions: Option<&str>) -> Result<Vec<u64>> {
        let listing = self.run("sinfo", &["--all", "--exact", "--noheader", "--format=%P|%c"]).await?;
        let is_meant = |name: &str| match partitions {
            Some(names) => names.split(',').any(|wanted| wanted == name.trim_end_matches('*')),
            None => name.ends_with('*'),
        };
        let rows = listing.lines().filter_map(|line| line.split_once('|')).filter(|(name, _)| is_meant(name));
        Ok(rows.filter_map(|(_, cpus)| cpus.trim_end_matches('+').parse().ok()).collect())
    }

    /// The controller's settings, such as `MaxStepCount`.
    pub async fn settings(&self) -> Result<std::collections::BTreeMap<String, String>> {
        let listing = self.run("scontrol", &["show", "config"]).await?;
        let pairs = listing.lines().filter_map(|line| line.split_once('='));
        Ok(pairs.map(|(name, value)| (name.trim().to_owned(), value.trim().to_owned())).collect())
    }
}

/// Finds the job's id among whatever else a site makes sbatch print.
pub fn accepted(stdout: &str) -> Option<Accepted> {
    stdout.lines().rev().map(str::trim).find_map(|line| {
        let (id, cluster) = match line.strip_prefix("Submitted batch job ") {
            Some(rest) => rest.split_once(" on cluster ").unwrap_or((rest, "")),
            None => line.split_once(';').unwrap_or((line, "")),
        };
        let job_id = id.parse::<u32>().ok().filter(|&id| id > 0)?.into();
        Some(Accepted { job_id, cluster: values::present(cluster) })
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_job_id_is_found_among_notices() {
        let job = |job_id, cluster: Option<&str>| Some(Accepted { job_id, cluster: cluster.map(Into::into) });
        assert_eq!(accepted("Maintenance on 12 May\n4711\n"), job(4711, None));
        assert_eq!(accepted("4711;east\nBalance: 20 hours"), job(4711, Some("east")));
        assert_eq!(accepted("Submitted batch job 8 on cluster west"), job(8, Some("west")));
        assert_eq!(accepted("12 jobs are queued"), None);
    }

    #[test]
    fn only_a_lost_reply_leaves_a_submission_in_doubt() {
        let kind = |message: &str| {
            SubmitFailure::of(&SlurmError::Failed { program: "sbatch".into(), message: message.into() })
        };
        assert_eq!(kind("Socket timed out on send/recv operation"), SubmitFailure::Uncertain);
        assert_eq!(kind("Unable to contact slurm controller (receive failure)"), SubmitFailure::Uncertain);
        assert_eq!(kind("Unable to contact slurm controller (connect failure)"), SubmitFailure::Unavailable);
        assert_eq!(
            kind("QOSMaxSubmitJobPerUserLimit; Job violates accounting/QOS policy"),
            SubmitFailure::QuotaFull
        );
        assert_eq!(
            kind("AssocGrpSubmitJobsLimit; Job violates accounting/QOS policy"),
            SubmitFailure::QuotaFull
        );
        assert_eq!(
            kind("QOSMaxWallDurationPerJobLimit; Job violates accounting/QOS policy"),
            SubmitFailure::Refused
        );
    }

    #[test]
    fn a_job_over_its_partitions_limit_is_hopeless() {
        let job = QueuedJob::parse("7|PENDING|1797838402|N/A|N/A|1||debug|PartitionTimeLimit|a|b").unwrap();
        assert_eq!((job.comment.as_str(), job.starts_at), ("a|b", None));
        assert!(job.hopeless_because().unwrap().contains("shorten"));
        assert_eq!(QueuedJob { reason: Some("Priority".into()), ..job }.hopeless_because(), None);
    }
}
