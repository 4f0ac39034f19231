//! The private files of a member's own dispatcher: her shell's environment, and her workers' tokens.

use std::{
    collections::BTreeSet,
    fs::{self, File},
    io::{self, Read},
    path::{Path, PathBuf},
    time::SystemTime,
};

use anyhow::{Context as _, Result};
use sha2::{Digest, Sha256};
use weft_model::{
    WorkflowId,
    slurm::{Errand, ShellState, TOKEN_FILE_PREFIX},
};
use weft_slurm::Slurm;

use crate::config;

pub struct KeptFiles {
    /// The server has it written at each submission that brings an environment.
    pub environment: PathBuf,
    tokens: BTreeSet<String>,
}

impl KeptFiles {
    pub fn new(server_url: &str, workflow: WorkflowId) -> Result<Self> {
        let folder = config::user_folder("XDG_STATE_HOME", ".local/state")
            .context("set HOME, for the submission's environment")?;
        let folder = std::path::absolute(folder)?.join("weft/environments");
        let server = Sha256::digest(server_url).iter().take(6).fold(0, |id, &byte| id << 8 | u64::from(byte));
        let environment = folder.join(format!("{server:012x}-wf{workflow}.json"));
        remove_unused(&folder, &environment);
        Ok(Self { environment, tokens: BTreeSet::new() })
    }

    /// Gives a command the kept environment, unless it brings one, and notes the token files.
    pub fn prepare(&mut self, errand: &mut Errand) -> io::Result<()> {
        match errand {
            Errand::Run { invocation, .. } | Errand::Start { invocation, .. }
                if !invocation.environment.contains_key("PATH") =>
            {
                let mut environment = self.slurm()?.environment().clone();
                environment.retain(|name, _| !invocation.unset.contains(name));
                environment.append(&mut invocation.environment);
                invocation.environment = environment;
            }
            Errand::Write { path, .. } if is_token_file(path) => _ = self.tokens.insert(path.clone()),
            _ => {}
        }
        Ok(())
    }

    /// A submission from the dashboard brings no variables, and so gets this process's.
    fn slurm(&self) -> io::Result<Slurm> {
        let mut file = match File::open(&self.environment) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(Slurm::default()),
            file => file?,
        };
        let mut bytes = Vec::new();
        file.read_to_end(&mut bytes)?;
        // This marks it as in use.
        _ = file.set_modified(SystemTime::now());
        Ok(Slurm::new(serde_json::from_slice::<ShellState>(&bytes)?.environment))
    }

    pub fn remove_environment(&self) {
        remove(&self.environment);
    }

    pub fn remove_all(&self) {
        self.remove_environment();
        self.tokens.iter().for_each(|path| remove(Path::new(path)));
    }
}

fn is_token_file(path: &str) -> bool {
    path.rsplit('/').next().is_some_and(|name| name.starts_with(TOKEN_FILE_PREFIX))
}

/// No process stays behind for the file of a failed workflow, so later dispatchers clear such files.
fn remove_unused(folder: &Path, own: &Path) {
    for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
        let age = || entry.metadata().ok()?.modified().ok()?.elapsed().ok();
        if entry.path() != own && age().is_some_and(|age| age > ShellState::KEPT_FOR) {
            remove(&entry.path());
        }
    }
}

fn remove(path: &Path) {
    if let Err(error) = fs::remove_file(path)
        && error.kind() != io::ErrorKind::NotFound
    {
        tracing::warn!("cannot remove {}: {error}", path.display());
    }
}
