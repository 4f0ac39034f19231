//! Comparing a workflow's files on disk with what was last recorded of them.

use std::{collections::HashMap, path::Path, sync::Arc};

use weft_model::{
    WorkflowId,
    control::{FileStamp, FileState, RunRequest},
    records::File,
    slurm::Errand,
};
use weft_slurm::errands;
use weft_store::{FileFindings, TrackedFile};

use super::RunKind;
use crate::{
    ApiError, AppState,
    access::{Actor, FileAccess},
    dispatcher::Line,
};

/// File systems round modification times differently.
const TOLERANCE_SECONDS: f64 = 0.01;

const LISTED_PATHS: usize = 100;

/// Few enough for a member's process to answer in time on a slow disk.
const FILES_PER_LOOK: usize = 1000;

/// Who looks at the files. The server does only if nobody on the user's side can.
enum Viewpoint {
    /// What the caller has seen, by file id.
    Caller(HashMap<i64, FileState>),
    /// A member's own dispatcher.
    Dispatcher(Arc<Line>),
    Server(FileAccess),
}

impl Viewpoint {
    async fn look_at(&self, files: &[TrackedFile], work_dir: &str) -> Result<Vec<FileState>, ApiError> {
        let path = |file: &TrackedFile| Path::new(work_dir).join(&file.path).to_string_lossy().into_owned();
        let paths = || files.iter().map(path).collect::<Vec<_>>();
        let report = match self {
            Self::Caller(seen) => {
                return Ok(files
                    .iter()
                    .map(|file| *seen.get(&file.id).unwrap_or(&FileState::Missing))
                    .collect());
            }
            Self::Dispatcher(line) => line.ask(Errand::Stat { paths: paths() }).await,
            Self::Server(access) => {
                let (access, paths) = (*access, paths());
                let look = move || paths.iter().map(|path| access.stat(Path::new(path))).collect::<Vec<_>>();
                return Ok(tokio::task::spawn_blocking(look).await?);
            }
        };
        if report.failure.is_some() || report.files.len() != files.len() {
            return Err(ApiError::unavailable(format!(
                "cannot look at the workflow's files: {}",
                report.message
            )));
        }
        Ok(report.files)
    }
}

/// The first few paths of a kind, and how many there are.
#[derive(Default)]
pub(super) struct Paths {
    pub listed: Vec<String>,
    pub count: u64,
}

impl Paths {
    fn add(&mut self, path: &str) {
        self.count += 1;
        if self.listed.len() < LISTED_PATHS {
            self.listed.push(path.to_owned());
        }
    }
}

#[derive(Default)]
pub(super) struct Survey {
    pub findings: FileFindings,
    /// The new time of each file that has changed.
    pub stamps: Vec<FileStamp>,
    /// Files that a job reads and none writes.
    pub missing_inputs: Paths,
    pub existing_outputs: Paths,
    /// If a forced request has passed over files that could not be looked at: that in words, with the cure.
    pub unreadable: Option<String>,
}

impl AppState {
    /// Takes what the caller has seen out of the request. Unless that forces it, this fails if the run would rest
    /// on a file that cannot be looked at.
    pub(super) async fn survey(
        &self,
        workflow: WorkflowId,
        kind: RunKind,
        request: &mut RunRequest,
        work_dir: &str,
        actor: &Actor,
        access: FileAccess,
    ) -> Result<Survey, ApiError> {
        let viewpoint = match request.files.take() {
            Some(stamps) => {
                let seen = stamps.into_iter().filter_map(|(id, time)| Some((id, FileState::Modified(time?))));
                let unreadable = request.unreadable_files.iter().map(|&id| (id, FileState::Unreadable));
                Viewpoint::Caller(seen.chain(unreadable).collect())
            }
            None if !request.unreadable_files.is_empty() => {
                return Err(ApiError::invalid("`unreadable_files` goes only with `files`"));
            }
            None => self
                .process_with_files(workflow, actor)
                .await?
                .map_or(Viewpoint::Server(access), Viewpoint::Dispatcher),
        };
        let (mut survey, mut unreadable, mut after) = (Survey::default(), Paths::default(), 0);
        loop {
            let page = self.store.tracked_files(workflow, after).await?;
            let Some(last) = page.last() else { break };
            after = last.id;
            for files in page.chunks(FILES_PER_LOOK) {
                for (file, state) in files.iter().zip(viewpoint.look_at(files, work_dir).await?) {
                    match state {
                        FileState::Modified(time) => survey.note(Some(time), file),
                        FileState::Missing => survey.note(None, file),
                        // Its job runs in any case.
                        FileState::Unreadable if file.is_output && kind == RunKind::Initialize => {}
                        FileState::Unreadable => unreadable.add(&file.path),
                    }
                }
            }
        }
        survey.unreadable = (unreadable.count > 0)
            .then(|| self.describe_unreadable(workflow, &viewpoint, &unreadable, work_dir));
        match &survey.unreadable {
            Some(problem) if !request.force => {
                let message = format!("{problem}. With --force, such files count as unchanged");
                Err(ApiError::invalid(message).with("unreadable_files", &unreadable.listed))
            }
            _ => Ok(survey),
        }
    }

    fn describe_unreadable(
        &self,
        id: WorkflowId,
        viewpoint: &Viewpoint,
        files: &Paths,
        work_dir: &str,
    ) -> String {
        let others = if files.count > 1 { format!(" and {} more", files.count - 1) } else { String::new() };
        let (who, cure) = match viewpoint {
            Viewpoint::Server(access) if !access.has_server_account() => (
                "without a grant of its account, the server".to_owned(),
                format!(
                    "use `weft run {id}`, `weft rerun {id}` or `weft recover {id}` in that folder, which look for \
                     themselves"
                ),
            ),
            Viewpoint::Server(_) => (
                format!("the server's account, {},", self.user),
                format!(
                    "use `weft run {id}`, `weft rerun {id}` or `weft recover {id}` in that folder, which look for \
                     themselves, or open the folders above the files to that account"
                ),
            ),
            Viewpoint::Caller(_) => {
                ("your account".to_owned(), "check the folders above the files".to_owned())
            }
            Viewpoint::Dispatcher(_) => {
                ("the dispatcher's account".to_owned(), "check the folders above the files".to_owned())
            }
        };
        let first = &files.listed[0];
        format!(
            "{who} cannot look at {first}{others} (from {work_dir}), so weft cannot tell what is there; {cure}"
        )
    }

    /// For a folder in which the server's own worker is to run jobs.
    pub(super) fn check_may_enter(&self, folder: &str) -> Result<(), ApiError> {
        match errands::stat(&Path::new(folder).join(".")) {
            FileState::Unreadable => Err(ApiError::invalid(format!(
                "the server's account, {}, cannot enter {folder}; open it to that account, or use `weft run` there",
                self.user
            ))),
            FileState::Modified(_) | FileState::Missing => Ok(()),
        }
    }
}

/// Blocks. Whether the server sees the file that was surveyed, which may have been done on another host.
pub(super) fn is_as_surveyed(path: &Path, file: &File) -> bool {
    let FileState::Modified(time) = errands::stat(path) else { return false };
    file.st_mtime.is_none_or(|surveyed| (surveyed - time).abs() <= TOLERANCE_SECONDS)
}

impl Survey {
    fn note(&mut self, modified: Option<f64>, file: &TrackedFile) {
        let has_changed = match (file.st_mtime, modified) {
            (Some(then), Some(now)) => (now - then).abs() > TOLERANCE_SECONDS,
            (then, now) => then.is_some() != now.is_some(),
        };
        if has_changed {
            self.stamps.push((file.id, modified));
            self.findings.changed.insert(file.id, file.path.clone());
        }
        match (file.is_output, modified) {
            (true, Some(_)) => self.existing_outputs.add(&file.path),
            (true, None) => drop(self.findings.missing_outputs.insert(file.id, file.path.clone())),
            (false, None) => self.missing_inputs.add(&file.path),
            (false, Some(_)) => {}
        }
    }
}
