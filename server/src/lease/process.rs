//! Naming a process so that no later one is taken for it, and asking whether it still runs.

use std::{fs, io, os::unix::ffi::OsStrExt, path::Path};

use rustix::process::{Pid, test_kill_process};
use serde::{Deserialize, Serialize};

use super::machine::Liveness;
use crate::discovery;

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Process {
    pub host: String,
    boot_id: String,
    /// A container may have its host's name, and process ids of its own.
    pid_namespace: String,
    pub pid: u32,
    /// In clock ticks since the boot.
    started: Option<u64>,
}

impl Process {
    pub fn this() -> Self {
        let pid = std::process::id();
        let boot_id = fs::read_to_string("/proc/sys/kernel/random/boot_id").unwrap_or_default();
        Self {
            host: discovery::hostname(),
            boot_id: boot_id.trim().to_owned(),
            pid_namespace: fs::read_link("/proc/self/ns/pid").unwrap_or_default().display().to_string(),
            pid,
            started: state_and_start(pid).map(|(_, started)| started),
        }
    }

    pub fn liveness(&self) -> Liveness {
        let this = Self::this();
        if (&self.host, &self.boot_id, &self.pid_namespace)
            != (&this.host, &this.boot_id, &this.pid_namespace)
        {
            return Liveness::Elsewhere;
        }
        match state_and_start(self.pid) {
            _ if !is_running(self.pid) => Liveness::Gone,
            Some((_, started)) if Some(started) == self.started => Liveness::Alive,
            Some(_) if self.started.is_some() => Liveness::Gone,
            // /proc may hide other users' processes.
            _ => Liveness::Elsewhere,
        }
    }
}

/// Whether this host has such a process. One that has ended and waits for its parent does not count.
pub(crate) fn is_running(pid: u32) -> bool {
    let exists = |pid| test_kill_process(pid) != Err(rustix::io::Errno::SRCH);
    i32::try_from(pid).ok().and_then(Pid::from_raw).is_some_and(exists)
        && state_and_start(pid).is_none_or(|(state, _)| state != "Z")
}

/// An address file has no start time, so its process is known by having the database or its lock open.
pub(super) fn liveness_by_open_files(pid: u32, database: &Path) -> Liveness {
    let is_of_database = |entry: io::Result<fs::DirEntry>| {
        let target = entry.and_then(|entry| entry.path().read_link());
        target.is_ok_and(|target| target.as_os_str().as_bytes().starts_with(database.as_os_str().as_bytes()))
    };
    match fs::read_dir(format!("/proc/{pid}/fd")).map(|mut entries| entries.any(is_of_database)) {
        _ if !is_running(pid) => Liveness::Gone,
        Ok(true) => Liveness::Alive,
        Ok(false) => Liveness::MaybeCopied,
        Err(_) => Liveness::Elsewhere,
    }
}

fn state_and_start(pid: u32) -> Option<(String, u64)> {
    let stat = fs::read(format!("/proc/{pid}/stat")).ok()?;
    let stat = String::from_utf8_lossy(&stat);
    let mut fields = stat.rsplit_once(')')?.1.split_whitespace();
    Some((fields.next()?.to_owned(), fields.nth(18)?.parse().ok()?))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_process_id_that_was_given_out_again_is_not_the_holder() {
        assert_eq!(Process::this().liveness(), Liveness::Alive);
        assert_eq!(Process { started: Some(0), ..Process::this() }.liveness(), Liveness::Gone);
        assert_eq!(
            Process { boot_id: "another".to_owned(), ..Process::this() }.liveness(),
            Liveness::Elsewhere
        );
    }
}
