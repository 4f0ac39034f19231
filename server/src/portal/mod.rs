//! The job portal. Each service is an open workflow, so its jobs are ordinary jobs.

mod config;
mod files;
mod form;
mod jobs;
mod retention;
mod screen;
pub(crate) mod visitors;

use std::{collections::BTreeMap, path::PathBuf, sync::OnceLock, time::Duration};

use config::Place;
pub(crate) use config::Service;
pub use config::{PortalOptions, ServiceOptions};

pub(crate) use form::Form;
use weft_model::{
    WorkflowId,
    control::Placement,
    protocol::Folders,
    records::{ResourceRequirements, Workflow},
    views::WorkflowSummary,
};

use crate::{
    ApiError, AppState, ServerOptions, StartError, access::ServerAccount, commands::SetUpService,
    server::files_error,
};

pub(crate) struct Portal {
    pub services: BTreeMap<String, Service>,
    folder: PathBuf,
    max_age: Duration,
    max_upload_bytes: u64,
    /// Held while a service's workflow is made or opened.
    setting_up: tokio::sync::Mutex<()>,
    snapshots: files::Snapshots,
    /// Of its own listener.
    pub url: OnceLock<String>,
}

impl Portal {
    pub fn new(options: &ServerOptions) -> Result<Self, StartError> {
        let config::Checked { services, max_age, max_upload_bytes } =
            options.portal.check().map_err(StartError::Option)?;
        if let Some(service) =
            services.values().find(|it| options.no_worker && matches!(it.place, Place::Server))
        {
            let name = &service.name;
            return Err(StartError::Option(format!(
                "the portal's service {name:?} runs on the server, which has no worker; give it `labels` or `slurm`"
            )));
        }
        let folder = options.portal.data_path.clone().unwrap_or_else(|| options.db.with_file_name("portal"));
        let folder = std::path::absolute(&folder).map_err(files_error(&folder))?;
        let (setting_up, snapshots, url) = Default::default();
        Ok(Self { services, folder, max_age, max_upload_bytes, setting_up, snapshots, url })
    }

    /// Uploads that are under way, and snapshots.
    fn incoming(&self) -> PathBuf {
        self.folder.join("incoming")
    }

    /// A folder for each job.
    fn jobs(&self) -> PathBuf {
        self.folder.join("jobs")
    }

    /// Where the server's worker and Slurm's keep logs and running jobs.
    fn work(&self, service: &str) -> PathBuf {
        self.folder.join("services").join(service)
    }
}

pub(crate) async fn start(app: &AppState) -> Result<(), StartError> {
    let portal = &app.portal;
    if portal.services.is_empty() {
        return Ok(());
    }
    // What a crash broke off.
    _ = std::fs::remove_dir_all(portal.incoming());
    for folder in [portal.incoming(), portal.jobs()] {
        use std::os::unix::fs::DirBuilderExt;
        std::fs::create_dir_all(&portal.folder)
            .and_then(|()| std::fs::DirBuilder::new().recursive(true).mode(0o700).create(&folder))
            .map_err(files_error(&folder))?;
    }
    for service in portal.services.values() {
        let name = &service.name;
        let id = app.set_up(service).await;
        let id = id.map_err(|error| StartError::Option(format!("the portal's service {name:?}: {error}")))?;
        if matches!(service.place, Place::Server) {
            warn_if_too_large(service);
        }
        if service.has_worker_url {
            tracing::warn!(
                "SERVICE_{}_*_URL has no effect, since weft's workers call the server. {}",
                name.to_uppercase(),
                match service.place.labels() {
                    [] => "Remove it.".to_owned(),
                    labels => format!(
                        "Start one with `weft worker {id} --label {} --persistent --url URL --token-file FILE`; \
                         `weft tokens create worker --workflow {id}` makes the token.",
                        labels.join(",")
                    ),
                }
            );
        }
    }
    app.spawn_watched("portal retention", retention::keep_sweeping(app.clone()));
    Ok(())
}

/// Not an error, since a larger worker may serve its workflow too.
fn warn_if_too_large(Service { name, needs, .. }: &Service) {
    let Ok(own) = weft_worker::Options::for_server(&Default::default()) else { return };
    let memory_bytes = weft_model::units::parse_memory(&needs.memory).unwrap_or_default();
    let fits = own.profile.nodes.iter().any(|node| {
        node.num_cpus >= needs.num_cpus
            && node.num_gpus >= needs.num_gpus
            && node.memory_bytes >= memory_bytes
    });
    if !fits {
        tracing::warn!(
            "the portal's service {name:?} asks for more CPUs, GPUs or memory than this machine has, so its jobs \
             will wait; ask for less, or run it on labelled workers or Slurm"
        );
    }
}

impl AppState {
    pub(crate) fn service_token(&self, service: &Service) -> String {
        service.token.clone().unwrap_or_else(|| self.keys.service_token(&service.name))
    }

    /// Makes the workflow anew if it has been deleted, and opens it if it has been closed or canceled.
    pub(crate) async fn open_workflow_of(&self, service: &Service) -> Result<WorkflowSummary, ApiError> {
        if let Some(id) = self.store.service_workflow(&service.name).await?
            && let summary = self.store.workflow_summary(id).await?
            && summary.is_open
        {
            return Ok(summary);
        }
        Ok(self.store.workflow_summary(self.set_up(service).await?).await?)
    }

    async fn set_up(&self, service: &Service) -> Result<WorkflowId, ApiError> {
        let _alone = self.portal.setting_up.lock().await;
        let work = self.portal.work(&service.name);
        let work_dir = work.display().to_string();
        std::fs::create_dir_all(&work)
            .map_err(|error| ApiError::unavailable(format!("cannot make {work_dir}: {error}")))?;
        let id = match self.store.service_workflow(&service.name).await? {
            Some(id) => id,
            None => {
                let workflow = Workflow {
                    name: format!("portal-{}", service.name),
                    user: self.user.clone(),
                    description: Some(format!("The jobs of the portal's service {}", service.name)),
                    submission_directory: Some(work_dir.clone()),
                    ..Workflow::default()
                };
                self.store.create_empty_workflow(&workflow, Default::default()).await?
            }
        };
        let account = ServerAccount::CONFIGURED;
        if service.place.labels().is_empty() {
            self.grant_server_account(id, account).await?;
        } else if let Some(granter) = self.store.granter(id).await? {
            self.store.withdraw_server_account(id, granter).await?;
        }
        let folders = Folders { output_dir: work_dir.clone(), work_dir };
        let set_up = SetUpService {
            name: service.name.clone(),
            settings: service.settings.clone(),
            needs: ResourceRequirements { workflow_id: id, ..service.needs.clone() },
            labels: service.place.labels().to_vec(),
            placement: Placement {
                folders: folders.clone(),
                on_server: matches!(service.place, Place::Server),
            },
            user: self.user.clone(),
        };
        self.control.execute(id, set_up).await?;
        match &service.place {
            Place::Slurm(automatic) => self.allocate_on_demand(id, folders, automatic.clone()).await?,
            _ => self.withdraw_submission(id).await?,
        }
        self.changed(id);
        Ok(id)
    }
}
