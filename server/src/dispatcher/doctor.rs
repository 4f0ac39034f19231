//! Checking that a site can run workflows: Slurm's commands, its accounting, and the way from a node to here.

use std::{os::unix::fs::PermissionsExt, path::Path, time::Duration};

use tokio::time::{Instant, sleep};
use weft_model::slurm::{DoctorRequest, SiteCheck, Verdict};
use weft_slurm::{Slurm, batch_script::BatchScript, queue::QueuedJob, values};
use weft_store::JournalMode;

use super::{
    Result,
    launch::{own_program, shell_line, slurm_for, write_file},
};
use crate::{ApiError, AppState, discovery};

const COMMANDS: [&str; 8] = ["sbatch", "squeue", "scancel", "srun", "sinfo", "scontrol", "sacct", "sstat"];
const OLDEST_TESTED: (u32, u32) = (22, 5);
const COMMAND_TIME: Duration = Duration::from_secs(15);
const USUAL_WAIT_SECONDS: u64 = 45;
const TEST_JOB: &str = "test job";

fn passed(name: &str, finding: impl ToString) -> SiteCheck {
    SiteCheck { name: name.to_owned(), verdict: Verdict::Passed, finding: finding.to_string(), cure: None }
}

fn warning(name: &str, finding: impl ToString, cure: &str) -> SiteCheck {
    SiteCheck { verdict: Verdict::Warning, cure: Some(cure.to_owned()), ..passed(name, finding) }
}

fn failed(name: &str, finding: impl ToString, cure: &str) -> SiteCheck {
    SiteCheck { verdict: Verdict::Failed, ..warning(name, finding, cure) }
}

impl AppState {
    pub async fn check_site(
        &self,
        request: DoctorRequest,
        account: crate::access::ServerAccount,
    ) -> Result<Vec<SiteCheck>> {
        self.check_submitter(&request.submitter)?;
        let slurm = slurm_for(account, &request.submitter).with_timeout(COMMAND_TIME);
        let mut checks = vec![commands(&slurm)];
        if checks[0].verdict != Verdict::Failed {
            checks.extend(<[_; 3]>::from(tokio::join!(
                version(&slurm),
                accounting(&slurm),
                partitions(&slurm)
            )));
        }
        checks.push(self.file_system());
        let wait = request.wait_seconds.unwrap_or(USUAL_WAIT_SECONDS).min(86_400);
        if wait > 0 && checks.iter().all(|check| check.verdict != Verdict::Failed) {
            let cure = "give an account and a partition that you may use, with --account and --partition";
            let outcome = self.test_job(&slurm, &request, Duration::from_secs(wait)).await;
            checks.push(outcome.unwrap_or_else(|error| failed(TEST_JOB, error, cure)));
        }
        Ok(checks)
    }

    fn file_system(&self) -> SiteCheck {
        let (name, folder) = ("database", self.data_dir());
        match JournalMode::for_folder(folder) {
            JournalMode::Network => passed(
                name,
                format!("{} is on a network file system, in the mode for that", folder.display()),
            ),
            JournalMode::Local if folder.starts_with("/tmp") || folder.starts_with("/dev/shm") => warning(
                name,
                format!(
                    "{} is in a folder that sites clear, and that other hosts do not see",
                    folder.display()
                ),
                "work in your home or project folder, or name a database there with --db",
            ),
            JournalMode::Local => passed(name, format!("{} is on a local disk", folder.display())),
        }
    }

    /// Runs this program on a node, from the folders that a worker would use, to call this server.
    async fn test_job(&self, slurm: &Slurm, request: &DoctorRequest, wait: Duration) -> Result<SiteCheck> {
        let listener = match self.worker_listener().await {
            Ok(listener) => listener,
            Err(error) => {
                return Ok(failed(TEST_JOB, error, "set WEFT_WORKER_HOST to a name or address of this host"));
            }
        };
        let folder = request.submitter.output_dir.as_deref().map_or(self.data_dir(), Path::new);
        let stem = folder.join(format!("doctor_{:08x}", getrandom::u32().unwrap_or_default()));
        let mut script = BatchScript::default();
        let options = [("job-name", "weft-doctor"), ("time", "1"), ("ntasks", "1"), ("mem", "256M")];
        let chosen = [("account", &request.account), ("partition", &request.partition)];
        for (name, value) in options
            .into_iter()
            .chain(chosen.into_iter().filter_map(|(name, value)| Some((name, value.as_deref()?))))
        {
            script.set(name, value);
        }
        script.log_to(&stem.to_string_lossy()).map_err(ApiError::invalid)?;
        let probe =
            [own_program()?, "slurm".into(), "reach".into(), listener.url.clone(), listener.fingerprint];
        let path = discovery::beside(&stem, ".sh");
        write_file(
            &path,
            &script.text(&format!("exec {}", shell_line(&probe)?)).map_err(ApiError::invalid)?,
        )?;
        let accepted = slurm.clone().in_folder(folder).submit(&script, &path).await;
        let _ = std::fs::remove_file(&path);
        let accepted = accepted.map_err(ApiError::invalid)?;

        let slurm = slurm.clone().on_cluster(accepted.cluster);
        let job = self.closing.run_until_cancelled(follow(&slurm, accepted.job_id, wait)).await.flatten();
        if job.as_ref().is_none_or(|job| !values::is_final(&job.state)) {
            slurm.cancel(&[accepted.job_id]).await.map_err(ApiError::unavailable)?;
        }
        // Listing the folder makes NFS look again for a file that another host has just written.
        let _ = std::fs::read_dir(folder).map(Iterator::count);
        let [_, errors] = ["o", "e"].map(|kind| {
            let log = discovery::beside(&stem, &format!("_sl{}.{kind}", accepted.job_id));
            std::fs::read_to_string(&log).inspect(|_| drop(std::fs::remove_file(&log))).ok()
        });
        Ok(judge(&job.unwrap_or_default(), errors.as_deref(), &listener.url, folder))
    }
}

/// The job as last seen, once it has ended or the time is up.
async fn follow(slurm: &Slurm, job_id: i64, wait: Duration) -> Option<QueuedJob> {
    let (deadline, mut pause, mut last_seen) =
        (Instant::now() + wait, Duration::from_secs(1), None::<QueuedJob>);
    while Instant::now() < deadline && last_seen.as_ref().is_none_or(|job| !values::is_final(&job.state)) {
        sleep(pause.min(deadline - Instant::now())).await;
        pause = pause.mul_f64(1.3).min(Duration::from_secs(30));
        last_seen = slurm
            .queue()
            .await
            .unwrap_or_default()
            .into_iter()
            .find(|job| job.job_id == job_id)
            .or(last_seen);
    }
    last_seen
}

fn judge(job: &QueuedJob, errors: Option<&str>, url: &str, folder: &Path) -> SiteCheck {
    let node = job.node_list.as_deref().unwrap_or("a compute node");
    match errors.map(|text| text.lines().next().unwrap_or("it left no message")) {
        _ if job.node_list.is_none() => warning(
            TEST_JOB,
            format!(
                "it did not start in time ({}), and was canceled",
                job.reason.as_deref().unwrap_or("no reason given")
            ),
            "wait longer with --wait, or name a quicker partition with --partition",
        ),
        None => failed(
            TEST_JOB,
            format!("{node} did not write to {}", folder.display()),
            "work in a folder that the compute nodes share with this host",
        ),
        Some(_) if job.state == "COMPLETED" => {
            passed(TEST_JOB, format!("{node} reached this server at {url}"))
        }
        Some(error) if error.contains("slurm_script") => failed(
            TEST_JOB,
            format!("{node} cannot run weft: {error}"),
            "install weft in a folder that the compute nodes share",
        ),
        Some(error) => {
            let cure = "set WEFT_WORKER_HOST to an address of this host that the nodes can reach, and restart the server; \
                 where there is none, use `weft submit --server-in-allocation`";
            failed(TEST_JOB, format!("{node} did not reach this server at {url}: {error}"), cure)
        }
    }
}

fn commands(slurm: &Slurm) -> SiteCheck {
    let path = slurm.environment().get("PATH").map_or("", String::as_str);
    let is_program =
        |file: &Path| file.metadata().is_ok_and(|it| it.is_file() && it.permissions().mode() & 0o111 != 0);
    let is_missing = |name: &&str| !std::env::split_paths(path).any(|folder| is_program(&folder.join(name)));
    match COMMANDS.into_iter().filter(is_missing).collect::<Vec<_>>()[..] {
        [] => passed("commands", COMMANDS.join(", ")),
        ref missing => failed(
            "commands",
            format!("not on PATH: {}", missing.join(", ")),
            "log in to the cluster's login node, and load Slurm's module if the site has one",
        ),
    }
}

async fn version(slurm: &Slurm) -> SiteCheck {
    let text = match slurm.run("sbatch", &["--version"]).await {
        Ok(text) => text.trim().to_owned(),
        Err(error) => {
            return failed(
                "version",
                error,
                "check that SLURM_CONF, if it is set, names the cluster's configuration",
            );
        }
    };
    let mut numbers = text.split([' ', '.']).filter_map(|part| part.parse::<u32>().ok());
    match numbers.next().zip(numbers.next()) {
        Some(release) if release >= OLDEST_TESTED => passed("version", text),
        _ => warning(
            "version",
            format!("{text} is older than 22.05"),
            "if steps do not start, set execution_config.mode to direct",
        ),
    }
}

async fn accounting(slurm: &Slurm) -> SiteCheck {
    let cure =
        "jobs run all the same, without sacct figures; the site's administrators can turn accounting on";
    let (jobs, settings) = tokio::join!(slurm.recent_jobs(60_000), slurm.settings());
    let gathering = settings.ok().and_then(|mut settings| settings.remove("JobAcctGatherType"));
    match jobs {
        Err(error) => warning("accounting", error, cure),
        Ok(_) if gathering.is_some_and(|kind| kind.ends_with("none") || kind == "(null)") => {
            warning("accounting", "Slurm does not measure the memory of steps", cure)
        }
        Ok(_) => passed("accounting", "sacct answers"),
    }
}

async fn partitions(slurm: &Slurm) -> SiteCheck {
    let cure = "ask the site's administrators whether the controller is up, and which partitions you may use";
    match slurm.run("sinfo", &["--noheader", "--format=%P|%a"]).await {
        Err(error) => failed("partitions", error, cure),
        Ok(listing) => {
            match listing.lines().filter_map(|line| line.strip_suffix("|up")).collect::<Vec<_>>()[..] {
                [] => failed("partitions", "none is up", cure),
                ref names => passed("partitions", names.join(", ")),
            }
        }
    }
}
