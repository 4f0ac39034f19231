//! Starting a worker: its command line, its token, and the batch script around it.

use std::{fs, path::Path};

use weft_model::{
    address::ServerAddress,
    resources::Demand,
    settings::SchedulerConfig,
    slurm::Submitter,
    units::{gpus_in_gres, parse_slurm_memory},
};
use weft_slurm::{Slurm, batch_script::BatchScript};
use weft_store::slurm::{Order, TokenTerm, Tracked};

use super::{Result, submitted::Submitted};
use crate::{ApiError, WorkerListener, access::ServerAccount, discovery};

pub(super) const TAG_PREFIX: &str = "weft:";

pub(super) fn slurm_for(_: ServerAccount, submitter: &Submitter) -> Slurm {
    Slurm::new(submitter.environment.clone().unwrap_or_else(Slurm::own_environment))
}

/// This program by its absolute path, since a site may pass no `PATH` on.
pub(super) fn own_program() -> Result<String> {
    let path = std::env::current_exe().map_err(ApiError::internal)?;
    // After an upgrade, Linux marks the old file as deleted, and the new one stands in its place.
    Ok(path.to_string_lossy().trim_end_matches(" (deleted)").to_owned())
}

pub(super) fn shell_line(words: &[String]) -> Result<String> {
    shlex::try_join(words.iter().map(String::as_str)).map_err(ApiError::invalid)
}

pub(super) fn write_file(path: &Path, content: &str) -> Result<()> {
    let written = path.parent().map_or(Ok(()), fs::create_dir_all);
    written.and_then(|()| discovery::write_whole(path, content, 0o600)).map_err(|error| {
        ApiError::invalid(format!(
            "cannot write {}: {error}; choose another folder with --output-dir",
            path.display()
        ))
    })
}

/// The window over which workers spread their first contact.
fn stagger_seconds(workers: u32) -> u32 {
    match workers {
        ..=1 => 0,
        2..=10 => workers,
        _ => 10 + (workers.min(100) - 10) * 50 / 90,
    }
}

/// The CPUs that the jobs could use at once on the part of a node that the script asks for.
fn usable_cpus(script: &BatchScript, demand: &[Demand]) -> u64 {
    let memory =
        script.value("mem").and_then(|text| parse_slurm_memory(text).ok()).filter(|&bytes| bytes > 0);
    let gpus = script.value("gres").map_or(0, gpus_in_gres);
    let cpus = |class: &Demand| {
        let needs = class.resources;
        let by_memory = memory.map(|bytes| bytes / needs.memory_bytes.max(1));
        let by_gpus = match (gpus, needs.num_gpus) {
            (0, 0) => None,
            (_, 0) => Some(1),
            (gpus, each) => Some(u64::from(gpus / each)),
        };
        let jobs = [by_memory, by_gpus].into_iter().flatten().fold(class.ready_jobs, u64::min);
        jobs * u64::from(needs.num_cpus)
    };
    demand.iter().map(cpus).max().unwrap_or(1).max(1)
}

impl Submitted<'_> {
    /// `weft worker`, with what it needs to serve this workflow from `output_dir`, apart from a server.
    pub async fn worker_command(
        &self,
        term: TokenTerm,
        output_dir: &str,
        max_parallel_jobs: Option<u32>,
    ) -> Result<Vec<String>> {
        self.worker_command_as_seen(term, output_dir, max_parallel_jobs, str::to_owned).await
    }

    /// The same for a host that has each path at the one that `seen` gives.
    pub async fn worker_command_as_seen(
        &self,
        term: TokenTerm,
        output_dir: &str,
        max_parallel_jobs: Option<u32>,
        seen: impl Fn(&str) -> String,
    ) -> Result<Vec<String>> {
        self.check_environment()?;
        let (program, user_id) = self.program_and_user()?;
        let token_file = self.issue_token(term, user_id, output_dir).await?;
        let address_file = discovery::beside(&self.app.options.db, ServerAddress::SUFFIX);
        let mut words = vec![
            seen(&program),
            "worker".to_owned(),
            self.id.to_string(),
            format!("--token-file={}", seen(&token_file.to_string_lossy())),
            format!("--address-file={}", seen(&address_file.to_string_lossy())),
            format!("--output-dir={}", seen(output_dir)),
        ];
        let cap = max_parallel_jobs.or(self.record.submitter.max_parallel_jobs);
        words.extend(cap.map(|jobs| format!("--max-parallel-jobs={jobs}")));
        Ok(words)
    }

    /// The scheduler's part of a script. It fails for whatever sbatch would misread.
    pub fn script_of(&self, scheduler: &SchedulerConfig) -> Result<BatchScript> {
        let script =
            BatchScript::new(scheduler, &self.progress.settings.slurm_defaults).and_then(|mut script| {
                script.log_to(&format!("{}/slurm_output_wf{}", self.folders().output_dir, self.id))?;
                script.text("").map(|_| script)
            });
        script.map_err(|error| ApiError::invalid(format!("in the scheduler {:?}: {error}", scheduler.name)))
    }

    /// The same, with the CPUs that the scheduler leaves open.
    pub async fn sized_script_of(&self, scheduler_id: i64) -> Result<BatchScript> {
        let mut script = self.script_of(self.scheduler(scheduler_id)?)?;
        if !script.claim_whole_nodes() {
            let mut demand = self.app.store.unfinished_demand(self.id).await?;
            if demand.iter().any(|class| class.scheduler_id == Some(scheduler_id)) {
                demand.retain(|class| class.scheduler_id.is_none_or(|id| id == scheduler_id));
            }
            let widest = demand.iter().map(|class| u64::from(class.resources.num_cpus)).max().unwrap_or(1);
            let nodes = self.slurm().cpus_of_nodes(script.value("partition")).await.unwrap_or_default();
            // Any node that the widest job fits on should do.
            let least = nodes.iter().filter(|&&cpus| cpus >= widest).min().or(nodes.iter().max());
            script.set("mincpus", usable_cpus(&script, &demand).min(*least.unwrap_or(&widest)).to_string());
        }
        Ok(script)
    }

    /// Names and tags the script for one allocation, and gives its whole text. Without a listener to call,
    /// the allocation brings its own server.
    pub async fn finish_script(
        &self,
        script: &mut BatchScript,
        allocation: &Tracked,
        order: &Order,
        listener: Option<&WorkerListener>,
    ) -> Result<String> {
        let Tracked { record, tracking } = allocation;
        let scheduler = self.scheduler(record.scheduler_config_id)?;
        script.set("job-name", &tracking.job_name);
        script.append("comment", ' ', &tracking.tag);
        if scheduler.serialize_allocations {
            script.append("dependency", ',', "singleton");
        }
        let config = &self.progress.settings.execution_config;
        let mut words = Vec::new();
        if order.one_worker_per_node {
            let srun = [
                "srun",
                "--ntasks-per-node=1",
                "--wait=0",
                "--kill-on-bad-exit=0",
                "--export=ALL",
                "--cpu-bind=none",
            ];
            words.extend(srun.map(str::to_owned));
            words.extend(config.srun_mpi.iter().map(|kind| format!("--mpi={kind}")));
        }
        let term = TokenTerm::Allocation(record.id);
        words.extend(self.worker_command(term, &self.folders().output_dir, order.max_parallel_jobs).await?);
        words.extend(match listener {
            Some(listener) => {
                [format!("--url={}", listener.url), format!("--fingerprint={}", listener.fingerprint)]
            }
            None => [format!("--db={}", self.app.options.db.display()), "--with-server".to_owned()],
        });
        words.push(format!("--allocation-id={}", record.id));
        words.push(format!("--scheduler-id={}", record.scheduler_config_id));
        words.extend(order.one_worker_per_node.then(|| "--per-node".to_owned()));
        if self.record.submitter.strict_scheduler_match == Some(true) {
            words.push("--strict-scheduler-match".to_owned());
        }
        let together = if scheduler.serialize_allocations { 1 } else { order.count };
        let workers = together.saturating_mul(if order.one_worker_per_node { scheduler.nodes } else { 1 });
        if config.staggered_start && workers > 1 {
            words.push(format!("--stagger-seconds={}", stagger_seconds(workers)));
        }
        // srun would take the batch job's task count for its own. With `exec`, Slurm's signals reach the worker.
        let preamble = if order.one_worker_per_node { "unset SLURM_NTASKS SLURM_NPROCS\n" } else { "" };
        script.text(&format!("{preamble}exec {}", shell_line(&words)?)).map_err(ApiError::invalid)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_window_for_first_contact_grows_to_a_minute() {
        assert_eq!([1, 2, 10, 55, 100, 5000].map(stagger_seconds), [0, 2, 10, 35, 60, 60]);
    }
}
