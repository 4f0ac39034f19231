//! One back end as one workflow uses it: its programs, its job folder, and how paths look from there.

use std::path::{Path, PathBuf};

use http::Method;
use serde::{Deserialize, Serialize};
use weft_model::{
    WorkflowId,
    attempts::LogStream,
    backends::{BackendConfig, BackendKind},
    protocol::Folders,
};

use crate::{
    Environment, Error, Job, Result,
    backend::{Backend, Task},
    kinds,
    mounts::{Mounts, absolute, joined},
    storage::{self, Bucket, Folder, Listing, is_url},
    wrapper::{self, Delivery},
};

/// Where a bucket's job folder is mounted on Google Batch.
const BATCH_JOB_DIR: &str = "/mnt/disks/.weft";

/// All that it takes to open a site again.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SiteSpec {
    pub name: String,
    pub config: BackendConfig,
    pub workflow_id: WorkflowId,
    pub folders: Folders,
}

pub struct Site {
    pub spec: SiteSpec,
    pub kind: BackendKind,
    pub(crate) backend: Box<dyn Backend>,
    pub(crate) folder: Folder,
    pub(crate) mounts: Mounts,
    /// The job folder, and the one that commands run in, as jobs see them.
    seen_folder: Option<String>,
    pub(crate) cwd: String,
    environment: Environment,
}

impl Site {
    pub fn open(spec: SiteSpec, environment: Environment) -> Result<Self> {
        let SiteSpec { config, folders: Folders { work_dir, output_dir }, workflow_id, .. } = &spec;
        let kind = config.kind.ok_or_else(|| Error::new("it has no `kind`"))?;
        if let Some(fault) = config.fault() {
            return Err(Error::new(fault));
        }
        let root = config.job_dir.clone().unwrap_or_else(|| joined(output_dir, "detached"));
        let location = joined(&absolute(&root, work_dir), &format!("wf{workflow_id}"));
        let mounts = mounts_of(&spec, kind, &location)?;
        let folder = match is_url(&location) {
            true => Folder::Bucket(Bucket::open(
                &location,
                &environment,
                config.instance_credentials == Some(true),
            )?),
            false => Folder::Disk(location.clone().into()),
        };
        let home = mounts.job_view(&absolute(work_dir, "/")).unwrap_or_else(|| "/tmp".to_owned());
        Ok(Self {
            backend: kinds::open(kind, &spec, environment.clone(), &mounts, &folder)?,
            seen_folder: mounts.job_view(&location),
            cwd: config.cwd.as_ref().map_or(home.clone(), |cwd| absolute(cwd, &home)),
            spec,
            kind,
            folder,
            mounts,
            environment,
        })
    }

    /// Fails if no job could run here.
    pub async fn check(&self) -> Result<()> {
        let probe = format!("probe-{:08x}", fastrand::u32(..));
        let trial = async {
            self.folder.list().await?;
            self.folder.write(&probe, "probe".to_owned()).await?;
            self.folder.remove(vec![probe.clone()]).await?;
            match &self.folder {
                Folder::Bucket(bucket) if self.seen_folder.is_none() => {
                    bucket.sign(Method::GET, &probe).await.map(drop)
                }
                _ => Ok(()),
            }
        };
        trial
            .await
            .map_err(|error| error.with_cure("check that `job_dir` exists and that you may write there"))?;
        self.backend.check().await
    }

    /// `None` if jobs cannot see it.
    pub fn job_view(&self, path: &str) -> Option<String> {
        self.mounts.job_view(&absolute(path, &self.spec.folders.work_dir))
    }

    /// A path or a URL for a file that a job knows by this path.
    pub fn worker_view(&self, path: &str) -> String {
        self.mounts.worker_view(&absolute(path, &self.cwd)).unwrap_or_else(|| path.to_owned())
    }

    /// `None` if it is a path. Otherwise the object's modification time, if it exists.
    pub async fn look_in_bucket(&self, location: &str) -> Option<Result<Option<f64>>> {
        let may_ask_metadata = self.spec.config.instance_credentials == Some(true);
        let look =
            async { Bucket::open(location, &self.environment, may_ask_metadata)?.modification_time().await };
        if is_url(location) { Some(look.await) } else { None }
    }

    /// Unique among all databases, and valid for every kind.
    pub(crate) fn name(&self, middle: &str) -> String {
        let prefix = self.spec.config.name_prefix.as_deref().unwrap_or("weft");
        format!("{prefix}-{middle}-{:010x}", fastrand::u64(..1 << 40))
    }

    fn has_logs_in_job_folder(&self) -> bool {
        self.spec.config.job_dir.is_some()
    }

    /// Writes the wrapper.
    pub(crate) async fn prepare(&self, name: &str, job: &Job) -> Result<Task> {
        let in_output_dir = |path: &str| Path::new(&job.output_dir).join(path);
        for (path, _) in job.logs() {
            storage::create_empty(in_output_dir(&path)).await?;
        }
        // A container does not start without its mounts, even if its job keeps no logs.
        if let Some(folder) = mounted_logs(&self.spec, self.kind) {
            storage::create_folder(folder.into()).await?;
        }
        let delivery = self.delivery(name, job).await?;
        let job = Job { env: [&self.mounts.variables[..], &job.env[..]].concat(), ..job.clone() };
        let text = wrapper::text(name, &job, &self.spec.config, &self.cwd, &delivery);
        self.folder.write(&format!("{name}.sh"), text).await?;
        let error_log = job.log(LogStream::Stderr).filter(|_| !self.has_logs_in_job_folder());
        let error_log = error_log.map(|(path, _)| Path::new(&job.output_dir).join(path));
        Ok(Task { name: name.to_owned(), launch: delivery.launch(), gpus: job.gpus, error_log })
    }

    async fn delivery(&self, name: &str, job: &Job) -> Result<Delivery> {
        let stem = joined(self.seen_folder.as_deref().unwrap_or_default(), &format!("{name}."));
        let Folder::Bucket(bucket) = &self.folder else {
            let [stdout, stderr] = [LogStream::Stdout, LogStream::Stderr].map(|stream| {
                let (path, extension) = job.log(stream)?;
                match self.has_logs_in_job_folder() {
                    true => Some(format!("{stem}{extension}")),
                    false => self.job_view(&joined(&job.output_dir, &path)),
                }
            });
            return Ok(Delivery::Direct { stem, stdout, stderr });
        };
        if self.seen_folder.is_some() {
            return Ok(Delivery::Copied { stem });
        }
        let mut uploads = Vec::new();
        for extension in extensions(job) {
            let url = bucket.sign(Method::PUT, &format!("{name}.{extension}")).await?;
            uploads.push((extension, url));
        }
        Ok(Delivery::Signed { uploads, wrapper: bucket.sign(Method::GET, &format!("{name}.sh")).await? })
    }

    /// Brings the logs in the job's output folder up to date, if it writes them elsewhere.
    pub(crate) async fn fetch_logs(&self, name: &str, job: &Job, listing: &Listing) -> Result<()> {
        for (path, extension) in job.logs() {
            let (copy, name) = (Path::new(&job.output_dir).join(&path), format!("{name}.{extension}"));
            let first_output_dir = PathBuf::from(&self.spec.folders.output_dir);
            if let Some(&size) = listing.get(&name) {
                self.folder.copy_rest(&name, size, &copy).await?;
            } else if !self.has_logs_in_job_folder() && first_output_dir != Path::new(&job.output_dir) {
                Folder::Disk(first_output_dir).copy_rest(&path, None, &copy).await?;
            }
        }
        Ok(())
    }

    pub(crate) async fn remove_files(&self, name: &str, job: &Job, listing: &Listing) -> Result<()> {
        let listed = extensions(job).into_iter().map(|extension| format!("{name}.{extension}"));
        let listed = listed.filter(|name| listing.contains_key(name));
        self.folder.remove([format!("{name}.sh")].into_iter().chain(listed).collect()).await
    }
}

/// Of the files that a job writes.
fn extensions(job: &Job) -> Vec<String> {
    let logs = job.logs().into_iter().map(|(_, extension)| extension);
    logs.chain(["started", "ended"].map(str::to_owned)).collect()
}

/// The folder of the logs, if jobs write there from within a container.
fn mounted_logs(spec: &SiteSpec, kind: BackendKind) -> Option<String> {
    (kind.is_container() && spec.config.job_dir.is_none())
        .then(|| absolute("job_stdio", &spec.folders.output_dir))
}

/// The user's mounts, and those that the wrapper needs.
fn mounts_of(spec: &SiteSpec, kind: BackendKind, job_folder: &str) -> Result<Mounts> {
    let (config, work_dir) = (&spec.config, absolute(&spec.folders.work_dir, "/"));
    let is_batch = kind == BackendKind::GoogleBatch;
    let mut mounts = Mounts::parse(&config.mounts, &work_dir, is_batch || kind.is_container())?;
    for source in mounts.list.iter().map(|mount| &mount.source) {
        if is_batch && !source.starts_with("gs://") {
            return Err(Error::new(format!("Google Batch cannot mount {source}; copy it to gs://")));
        }
        if kind.is_container() && matches!(Path::new(source).try_exists(), Ok(false)) {
            return Err(Error::new(format!(
                "cannot mount {source}, which is not on this host; correct `mounts`"
            )));
        }
    }
    if is_batch {
        if !job_folder.starts_with("gs://") {
            return Err(Error::new("Google Batch needs a `job_dir` on gs://"));
        }
        mounts.require(job_folder, BATCH_JOB_DIR, true)?;
    } else if kind.is_container() {
        if config.cwd.as_ref().is_none_or(|cwd| !cwd.starts_with('/')) {
            mounts.require(&work_dir, &work_dir, false)?;
        }
        let logs = mounted_logs(spec, kind);
        for folder in logs.as_deref().into_iter().chain([job_folder]).filter(|folder| !is_url(folder)) {
            mounts.require(folder, folder, true)?;
        }
    }
    Ok(mounts)
}
