//! Doing a dispatcher's errands: in the server, or in a user's process that acts for it.

use std::{
    fmt::Debug,
    fs::{self, File},
    io::{self, Write},
    os::unix::fs::MetadataExt,
    path::Path,
    pin::Pin,
    process::Stdio,
    time::Duration,
};

use tokio::process::Command;
use weft_model::{
    control::FileState,
    slurm::{Errand, ErrandFailure, ErrandReport, Invocation},
};

/// Something that does errands under another account.
pub trait Delegate: Debug + Send + Sync {
    fn perform(&self, errand: Errand) -> Pin<Box<dyn Future<Output = ErrandReport> + Send + '_>>;
}

pub fn failure(kind: ErrandFailure, message: impl ToString) -> ErrandReport {
    ErrandReport { failure: Some(kind), message: message.to_string(), ..ErrandReport::default() }
}

/// Under this process's account.
pub async fn perform(errand: Errand) -> ErrandReport {
    let outcome = match errand {
        Errand::Run { invocation, timeout_ms } => {
            return run(&invocation, Duration::from_millis(timeout_ms)).await;
        }
        // Dropping the handle leaves tokio to reap it.
        Errand::Start { invocation, log } => File::options()
            .create(true)
            .append(true)
            .open(log)
            .and_then(|log| command(&invocation).stdout(Stdio::null()).stderr(log).spawn().map(drop)),
        Errand::Write { path, content } => write(Path::new(&path), &content),
        Errand::Remove { path } => match fs::remove_file(path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
            removed => removed,
        },
        Errand::CheckFolder { path } => fs::metadata(Path::new(&path).join(".")).map(drop),
        Errand::Stat { paths } => {
            let look = move || paths.iter().map(|path| stat(Path::new(path))).collect::<Vec<_>>();
            match tokio::task::spawn_blocking(look).await {
                Ok(files) => return ErrandReport { files, ..ErrandReport::default() },
                Err(error) => Err(io::Error::other(error)),
            }
        }
    };
    outcome.map_or_else(|error| failure(ErrandFailure::Failed, error), |()| ErrandReport::default())
}

/// Blocks. A file is missing only if the system says that nothing is, or can be, at its path.
pub fn stat(path: &Path) -> FileState {
    use io::ErrorKind::{InvalidFilename, InvalidInput, NotADirectory, NotFound};
    match fs::metadata(path).map_err(|error| error.kind()) {
        Ok(file) => FileState::Modified(file.mtime() as f64 + file.mtime_nsec() as f64 / 1e9),
        Err(NotFound | NotADirectory | InvalidFilename | InvalidInput) => FileState::Missing,
        Err(_) => FileState::Unreadable,
    }
}

fn command(Invocation { program, arguments, environment, folder, .. }: &Invocation) -> Command {
    let mut command = Command::new(program);
    // Its own process group keeps a Ctrl-C that is meant for weft from cutting a submission short.
    command.args(arguments).env_clear().envs(environment).stdin(Stdio::null()).process_group(0);
    if let Some(folder) = folder {
        command.current_dir(folder);
    }
    command
}

async fn run(invocation: &Invocation, timeout: Duration) -> ErrandReport {
    let folder_fault = || {
        let folder = invocation.folder.as_ref()?;
        let error = fs::metadata(Path::new(folder).join(".")).err()?;
        Some(match error.kind() {
            io::ErrorKind::NotFound => format!("the folder {folder} is gone"),
            _ => format!("cannot enter the folder {folder}: {error}"),
        })
    };
    match tokio::time::timeout(timeout, command(invocation).kill_on_drop(true).output()).await {
        Ok(Ok(output)) => ErrandReport {
            stdout: String::from_utf8_lossy(&output.stdout).into_owned(),
            stderr: String::from_utf8_lossy(&output.stderr).into_owned(),
            failure: (!output.status.success()).then_some(ErrandFailure::Failed),
            message: output.status.to_string(),
            ..ErrandReport::default()
        },
        Ok(Err(error)) => match folder_fault() {
            Some(fault) => failure(ErrandFailure::NotStarted, fault),
            None if error.kind() == io::ErrorKind::NotFound => failure(ErrandFailure::Missing, error),
            None => failure(ErrandFailure::NotStarted, error),
        },
        Err(late) => failure(ErrandFailure::Unanswered, late),
    }
}

/// In one step, and private from the start.
fn write(path: &Path, content: &str) -> io::Result<()> {
    let folder = path.parent().unwrap_or(path);
    fs::create_dir_all(folder)?;
    let mut draft = tempfile::NamedTempFile::new_in(folder)?;
    draft.write_all(content.as_bytes())?;
    draft.persist(path).map(drop).map_err(|refusal| refusal.error)
}
