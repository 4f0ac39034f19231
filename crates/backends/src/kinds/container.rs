//! Docker and Podman: one container for each job, known by its name.

use std::{collections::HashMap, time::Duration};

use async_trait::async_trait;
use weft_model::backends::BackendConfig;

use super::{mebibytes, refuse_many_nodes, required};
use crate::{
    Error, Result, a_few_at_a_time,
    backend::{Backend, Fate, Handle, Manner, Needs, State, Task},
    mounts::Mounts,
    options::Options,
    programs::Programs,
};

const RESERVED: [&str; 5] = ["name", "rm", "detach", "d", "entrypoint"];
/// A start may have to pull the image.
pub const PULL_TIMEOUT: Duration = Duration::from_secs(30 * 60);
/// Docker refuses a lower limit.
const LEAST_MEBIBYTES: u64 = 6;

pub struct Containers {
    engine: &'static str,
    programs: Programs,
    options: Options,
    image: String,
    mounts: Vec<String>,
}

impl Containers {
    pub fn new(
        engine: &'static str,
        programs: Programs,
        config: &BackendConfig,
        mounts: &Mounts,
    ) -> Result<Self> {
        let image = image_of(config)?.trim_start_matches("docker://").to_owned();
        let options = Options::new(&config.options, &RESERVED)?;
        Ok(Self { engine, programs, options, image, mounts: mount_flags(mounts) })
    }

    fn flags(&self, gpus: &[String], needs: Needs) -> Vec<String> {
        let (mut options, mut flags) = (self.options.clone(), self.mounts.clone());
        let is_docker = self.engine == "docker";
        // Root in a user's Podman is that user already.
        if is_docker {
            let (user, group) = (rustix::process::getuid().as_raw(), rustix::process::getgid().as_raw());
            options.derive(&["user", "u"], format!("{user}:{group}"));
        }
        if let Some(resources) = needs.resources.filter(|_| needs.is_limited) {
            options.derive(&["cpus"], resources.num_cpus);
            options.derive(
                &["memory", "m"],
                format!("{}m", mebibytes(resources.memory_bytes).max(LEAST_MEBIBYTES)),
            );
        }
        if is_docker && !gpus.is_empty() {
            options.derive(&["gpus"], format!("\"device={}\"", gpus.join(",")));
        } else if !is_docker && !options.is_declined("device") {
            flags.extend(gpus.iter().map(|device| format!("--device=nvidia.com/gpu={device}")));
        }
        [flags, options.in_gnu_style()].concat()
    }

    async fn start(&self, task: &Task, needs: Needs) -> Result<String> {
        let first =
            ["run", "--detach", "--rm", "--name", &task.name, "--env=WEFT_LAUNCH", "--entrypoint=/bin/sh"];
        let call = self.programs.call(self.engine, &first).arguments(&self.flags(&task.gpus, needs));
        let call = call.arguments(&[&self.image, "-c", "eval \"$WEFT_LAUNCH\""].map(str::to_owned));
        call.variable("WEFT_LAUNCH", &task.launch).patient(PULL_TIMEOUT).run().await?;
        Ok(task.name.clone())
    }
}

#[async_trait]
impl Backend for Containers {
    async fn check(&self) -> Result<()> {
        let cure = "correct `image`, or build or pull it";
        match self.programs.call(self.engine, &["image", "inspect", &self.image]).run().await {
            Err(error) if !error.mentions(&["no such", "not known", "not find"]) => Err(error),
            Err(error) if self.options.value("pull") == Some("never") => Err(error.with_cure(cure)),
            Err(_) => {
                let platform =
                    Vec::from_iter(self.options.value("platform").map(|name| format!("--platform={name}")));
                let pull = self.programs.call(self.engine, &["pull", "--quiet"]).arguments(&platform);
                let pulled =
                    pull.arguments(std::slice::from_ref(&self.image)).patient(PULL_TIMEOUT).run().await;
                pulled.map(drop).map_err(|error| error.with_cure(cure))
            }
            Ok(_) => Ok(()),
        }
    }

    async fn submit(&self, tasks: &[Task], needs: Needs, _: &[Handle]) -> Vec<Result<String>> {
        match refuse_many_nodes(tasks, needs) {
            Some(refusals) => refusals,
            None => a_few_at_a_time(tasks.iter().map(|task| self.start(task, needs)).collect()).await,
        }
    }

    async fn poll(&self, jobs: &[Handle]) -> Result<Vec<State>> {
        let listing = self
            .programs
            .call(self.engine, &["ps", "--all", "--format={{.Names}} {{.Status}}"])
            .run()
            .await?;
        let known: HashMap<_, _> = listing.lines().filter_map(|line| line.split_once(' ')).collect();
        let state = |job: &Handle| match known.get(job.name.as_str()) {
            None => State::Gone(Fate::Forgotten),
            Some(status) if ["Exited", "Dead", "Created"].iter().any(|word| status.starts_with(word)) => {
                State::Gone(Fate::Told(format!("{} says {status}", self.engine)))
            }
            Some(_) => State::Alive(job.name.clone()),
        };
        Ok(jobs.iter().map(state).collect())
    }

    async fn cancel(&self, jobs: &[Handle], manner: Manner) -> Result<()> {
        let arguments: &[&str] = match (manner, self.engine) {
            (Manner::Warn, _) => &["kill", "--signal=TERM"],
            (Manner::Kill, "docker") => &["rm", "--force"],
            (Manner::Kill, _) => &["rm", "--force", "--ignore", "--time=0"],
        };
        let names: Vec<_> = jobs.iter().map(|job| job.name.clone()).collect();
        match self.programs.call(self.engine, arguments).arguments(&names).run().await {
            Err(error)
                if !error.mentions(&[
                    "no such container",
                    "not running",
                    "only kill running",
                    "already in progress",
                ]) =>
            {
                Err(error)
            }
            _ => Ok(()),
        }
    }
}

pub fn image_of(config: &BackendConfig) -> Result<&str> {
    let image = required(&config.image, "image")?;
    if image.starts_with('-') {
        Err(Error::new(format!("{image:?} is not the name of an image")))
    } else {
        Ok(image)
    }
}

/// Docker, Podman and Apptainer all read these as CSV, so a path may hold any character.
pub fn mount_flags(mounts: &Mounts) -> Vec<String> {
    let field = |key: &str, path: &str| format!("\"{key}={}\"", path.replace('"', "\"\""));
    let flags = mounts.to_make().into_iter().map(|mount| {
        let (source, target) = (field("source", &mount.source), field("destination", &mount.target));
        format!("--mount=type=bind,{source},{target}{}", if mount.is_read_only { ",readonly" } else { "" })
    });
    flags.collect()
}
