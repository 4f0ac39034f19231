//! The journal: reports that the server has not yet recorded, one line of JSON each.

use std::{
    fs::{self, File},
    io::{self, BufRead, BufReader, Write},
    path::{Path, PathBuf},
};

use serde_json::{Map, Value};
use weft_model::{Millis, WorkflowId, attempts::Report};

const EXTENSION: &str = ".jsonl";
/// The field that a line has beside those of its report.
const DATABASE_FIELD: &str = "database_id";

fn name_prefix(workflow_id: WorkflowId, run_id: u32) -> String {
    format!("offline_results_wf{workflow_id}_r{run_id}_")
}

/// `worker` is unique to the worker process.
pub(crate) fn path(output_dir: &Path, workflow_id: WorkflowId, run_id: u32, worker: &str) -> PathBuf {
    output_dir.join("offline_journal").join(name_prefix(workflow_id, run_id) + worker + EXTENSION)
}

pub(crate) fn append<'a>(
    path: &Path,
    database_id: Option<&str>,
    reports: impl Iterator<Item = &'a Report>,
) -> io::Result<()> {
    // The first line break ends whatever a full disk left of an earlier line.
    let mut lines = vec![b'\n'];
    for report in reports {
        let mut line = serde_json::to_value(report)?;
        if let Some(id) = database_id {
            line[DATABASE_FIELD] = id.into();
        }
        serde_json::to_writer(&mut lines, &line)?;
        lines.push(b'\n');
    }
    path.parent().map(fs::create_dir_all).transpose()?;
    let mut file = File::options().append(true).create(true).open(path)?;
    let is_new = file.metadata()?.len() == 0;
    file.write_all(&lines[usize::from(is_new)..])
}

/// What the journals of one run hold.
#[derive(Debug, Default)]
pub struct Journals {
    pub files: Vec<PathBuf>,
    pub reports: Vec<Report>,
    /// Lines that are no report, such as one that was cut short.
    pub damaged_lines: u64,
    /// Reports of another database's workflow with the same id.
    pub foreign_lines: u64,
}

/// Tells a workflow from those of other databases.
pub struct Origin<'a> {
    /// Empty for a server of weft 0.1.0.
    pub database_id: &'a str,
    pub created_at: Millis,
}

impl Origin<'_> {
    /// A line of weft 0.1.0 names no database, but a job cannot have ended before its workflow was made.
    fn owns(&self, database_id: Option<&Value>, report: &Report) -> bool {
        match database_id {
            Some(id) if !self.database_id.is_empty() => id == self.database_id,
            _ => report.finished_at >= self.created_at,
        }
    }
}

fn parse(line: &[u8]) -> Option<(Option<Value>, Report)> {
    let mut fields: Map<String, Value> = serde_json::from_slice(line).ok()?;
    Some((fields.remove(DATABASE_FIELD), serde_json::from_value(fields.into()).ok()?))
}

/// Reads a run's journals from anywhere below `base_dir`. It follows no links, and skips the
/// folders below that it may not read.
pub fn collect(
    base_dir: &Path,
    origin: &Origin,
    workflow_id: WorkflowId,
    run_id: u32,
) -> io::Result<Journals> {
    let mut journals = Journals::default();
    find(base_dir, &name_prefix(workflow_id, run_id), &mut journals.files)?;
    journals.files.sort();
    for path in &journals.files {
        let name_file =
            |error: io::Error| io::Error::new(error.kind(), format!("{}: {error}", path.display()));
        for line in BufReader::new(File::open(path).map_err(name_file)?).split(b'\n') {
            let line = line.map_err(name_file)?;
            match parse(&line) {
                Some((id, report)) if origin.owns(id.as_ref(), &report) => journals.reports.push(report),
                Some(_) => journals.foreign_lines += 1,
                None => journals.damaged_lines += u64::from(!line.is_empty()),
            }
        }
    }
    Ok(journals)
}

fn find(folder: &Path, prefix: &str, found: &mut Vec<PathBuf>) -> io::Result<()> {
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        let (kind, name) = (entry.file_type()?, entry.file_name());
        let name = name.to_string_lossy();
        if kind.is_file() && name.starts_with(prefix) && name.ends_with(EXTENSION) {
            found.push(entry.path());
        } else if kind.is_dir() && name != "job_stdio" {
            _ = find(&entry.path(), prefix, found);
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use weft_model::{
        JobId,
        attempts::{Attempt, EndReason},
    };

    use super::*;

    fn report(job: i64, run_id: u32) -> Report {
        let attempt = Attempt { workflow_id: WorkflowId(1), job_id: JobId(job), run_id, attempt_id: 1 };
        crate::job::unstarted(attempt, EndReason::StartFailed, None)
    }

    #[test]
    fn a_cut_line_loses_no_other_and_other_runs_and_databases_are_left_out() {
        let base = tempfile::tempdir().unwrap();
        let journal = |run_id| path(&base.path().join("deep/out"), WorkflowId(1), run_id, "host_1");
        append(&journal(1), Some("ours"), [report(1, 1)].iter()).unwrap();
        File::options().append(true).open(journal(1)).unwrap().write_all(b"{\"attempt\":{").unwrap();
        append(&journal(1), None, [report(2, 1)].iter()).unwrap();
        append(&journal(1), Some("theirs"), [report(4, 1)].iter()).unwrap();
        append(&journal(1), None, [Report { finished_at: 5, ..report(5, 1) }].iter()).unwrap();
        append(&journal(11), None, [report(3, 11)].iter()).unwrap();

        let journals =
            collect(base.path(), &Origin { database_id: "ours", created_at: 6 }, WorkflowId(1), 1).unwrap();
        assert_eq!(journals.files, [journal(1)]);
        assert_eq!(journals.reports.iter().map(|report| report.attempt.job_id.0).collect::<Vec<_>>(), [1, 2]);
        assert_eq!((journals.damaged_lines, journals.foreign_lines), (1, 2));
    }
}
