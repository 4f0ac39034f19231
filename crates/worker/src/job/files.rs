//! What is done with files after a job ends: its outputs are checked, and its logs read or removed.

use std::{
    fs::{self, File},
    io,
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
    time::{Duration, Instant},
};

use weft_model::{
    attempts::{EndReason, LogStream, Report},
    file_systems,
};

use super::{Job, verdict::is_success};
use crate::{
    logs,
    slurm::{Launch, is_slurms_line},
};

/// How long a network file system gets to show a file that another node wrote.
const CACHE_TIMEOUT: Duration = Duration::from_secs(10);
const CACHE_RETRY: Duration = Duration::from_millis(500);

impl Job {
    pub(super) fn log_path(&self, stream: LogStream) -> Option<PathBuf> {
        self.workflow.log_path(self.assignment.attempt, self.assignment.stdio.mode, stream)
    }

    pub(super) fn has_files_to_settle(&self, report: &Report) -> bool {
        !is_success(report) || !self.assignment.outputs.is_empty() || self.assignment.stdio.delete_on_success
    }

    /// Blocks.
    pub(super) fn settle_files(&self, mut report: Report) -> Report {
        if is_success(&report) {
            self.check_outputs(&mut report);
        }
        let mut logs =
            [LogStream::Stderr, LogStream::Stdout].into_iter().filter_map(|log| self.log_path(log));
        if is_success(&report) {
            if self.workflow.context.settings.enable_ro_crate {
                let work_dir = Path::new(&self.workflow.context.folders.work_dir);
                // An output that cannot be read is recorded all the same, without its checksum.
                let digest = |(id, path): &(i64, String)| match crate::digest_file(&work_dir.join(path)) {
                    Err(error) if is_absent(&error) => None,
                    digest => Some((*id, digest.unwrap_or_default())),
                };
                report.digests = self.assignment.outputs.iter().filter_map(digest).collect();
            }
            if self.assignment.stdio.delete_on_success {
                logs.for_each(|log| _ = fs::remove_file(log));
            }
            return report;
        }
        let stderr = self.log_path(LogStream::Stderr).map(|log| logs::tail(&log)).unwrap_or_default();
        let is_own = |line: &&str| self.launch == Launch::Direct || !is_slurms_line(line);
        report.last_error_line = logs::last_line(stderr.lines().filter(is_own));
        let is_disk_full = |log| File::open(log).is_ok_and(|file| logs::is_disk_full(&file));
        if report.message.is_none() && logs.next().is_some_and(is_disk_full) {
            report.message =
                Some("the disk under its logs is full, so its output may be cut short".to_owned());
        }
        report
    }

    fn check_outputs(&self, report: &mut Report) {
        let work_dir = Path::new(&self.workflow.context.folders.work_dir);
        let give_up = Instant::now() + CACHE_TIMEOUT;
        let (mut missing, mut unreadable) = (Vec::new(), None);
        for (id, path) in &self.assignment.outputs {
            match modification_time(&work_dir.join(path), give_up) {
                Ok(time) => report.outputs.push((*id, time)),
                Err(error) if is_absent(&error) => missing.push(path),
                Err(error) => {
                    _ = unreadable.get_or_insert(format!("its output {path} cannot be checked: {error}"))
                }
            }
        }
        let fault = match missing[..] {
            [] => unreadable,
            [only] => Some(format!("its output {only} is missing")),
            [first, ..] => Some(format!("{} of its outputs are missing, such as {first}", missing.len())),
        };
        // A job that was told to stop may leave its outputs for later.
        if let (Some(fault), EndReason::Exited) = (fault, report.reason) {
            report.message = Some(format!("exited with code 0, but {fault}"));
            (report.reason, report.return_code, report.outputs) = (EndReason::MissingOutput, 1, Vec::new());
        }
    }
}

fn is_absent(error: &io::Error) -> bool {
    matches!(error.kind(), io::ErrorKind::NotFound | io::ErrorKind::NotADirectory)
}

/// In seconds since the epoch.
fn modification_time(path: &Path, give_up: Instant) -> io::Result<f64> {
    loop {
        let error = match fs::metadata(path) {
            Ok(file) => return Ok(file.mtime() as f64 + file.mtime_nsec() as f64 / 1e9),
            Err(error) => error,
        };
        let folder = path.ancestors().skip(1).find(|folder| folder.exists());
        let Some(folder) = folder.filter(|folder| is_on_network(folder) && Instant::now() < give_up) else {
            return Err(error);
        };
        std::thread::sleep(CACHE_RETRY);
        // Listing a folder makes the client ask the file server again.
        _ = fs::read_dir(folder).map(|mut entries| entries.next());
    }
}

fn is_on_network(folder: &Path) -> bool {
    rustix::fs::statfs(folder).is_ok_and(|disk| file_systems::is_on_network(disk.f_type as u32))
}
