//! Searching the output of allocations and jobs for the signs of known troubles.

use std::{
    collections::HashMap,
    fs::File,
    io::{self, BufRead, BufReader, Read},
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
    sync::LazyLock,
};

use regex::{Regex, bytes::RegexSet};
use weft_model::{
    JobId, WorkflowId,
    recovery::{
        AffectedJob, LogFinding, LogFindings,
        LogSeverity::{self, Error, Warning},
        MAX_LISTED,
    },
    slurm::SlurmJobCorrelation,
};

/// The first that matches names the line, so the general ones come last.
const SIGNS: [(&str, LogSeverity, &str); 17] = [
    ("GPU out of memory", Error, r"(?i)CUDA(?: error:)? out of memory|CUDA_ERROR_OUT_OF_MEMORY"),
    (
        "Out of memory",
        Error,
        r"(?i)oom[-_]kill|\bout[ _]of[ _]memory\b|exceeded (?:\w+ )?memory limit|cannot allocate memory|\bMemoryError\b|std::bad_alloc",
    ),
    ("Time limit reached", Error, r"DUE TO TIME LIMIT|(?i:has exceeded its time limit)"),
    ("Node failure", Error, r"DUE TO NODE FAILURE|\bNODE_FAIL\b|(?i:node failure on)"),
    ("Preempted", Warning, r"DUE TO (?:PREEMPTION|JOB REQUEUE)"),
    (
        "Canceled",
        Warning,
        r"\*\*\* (?:JOB|STEP) .* CANCELLED AT|srun: (?:Job step aborted|forcing job termination)",
    ),
    ("Disk full", Error, r"(?i)no space left on device|disk quota exceeded"),
    (
        "Network error",
        Error,
        r"(?i)connection (?:refused|timed out|reset by peer)|network is unreachable|no route to host|socket timed out",
    ),
    ("CUDA error", Error, r"\bCUDA[ _](?:error|ERROR)|\bcudaError[A-Z]|\bNCCL (?:error|ERROR)"),
    (
        "Crash",
        Error,
        r"(?i)segmentation fault|\bSIGSEGV\b|\bbus error\b|illegal instruction|core dumped|' (?:\(\d+\) )?panicked at ",
    ),
    ("Python traceback", Error, r"Traceback \(most recent call last\)"),
    ("Permission denied", Error, r"(?i)permission denied"),
    (
        "slurmstepd error",
        Error,
        r"slurmstepd\S*: (?:error|fatal):|^\[\d{4}-[\d-]+T[\d:.]+\] (?:error|fatal):",
    ),
    ("srun error", Error, r"srun: (?:error|fatal):"),
    ("Missing output", Error, r"but its output .* is missing|of its outputs are missing|(?i:missing output)"),
    ("File not found", Error, r"(?i)no such file or directory|FileNotFoundError|command not found"),
    ("Suspicious line", Warning, r"(?i)error\b|\bfailed\b"),
];
/// The last signs are common in healthy logs too, and count only in a close scan.
const LOOSE_SIGNS: usize = 3;
/// A longer line is searched in pieces.
const PIECE_BYTES: u64 = 1 << 16;
const SHOWN_CHARACTERS: usize = 500;
const MOST_AFFECTED_JOBS: usize = 100;

fn pattern(text: &str) -> Regex {
    Regex::new(text).expect("a valid pattern")
}

static TROUBLE: LazyLock<RegexSet> =
    LazyLock::new(|| RegexSet::new(SIGNS.map(|(.., sign)| format!("(?-u){sign}"))).expect("valid patterns"));
static LOG_NAME: LazyLock<Regex> = LazyLock::new(|| {
    pattern(
        r"^(?:slurm_output|job)_wf(?<workflow>\d+)_(?:sl(?<slurm>\d+)|j(?<job>\d+)_r\d+_a\d+)\.(?:o|e|log)$",
    )
});
static NODE: LazyLock<Regex> = LazyLock::new(|| {
    pattern(r"slurmstepd-([\w.-]+):|\*\*\* (?:JOB|STEP) \S+ ON (\S+)|srun: error: ([\w.-]+): task")
});
static SLURM_JOB: LazyLock<Regex> = LazyLock::new(|| pattern(r"(?:\*\*\* JOB |\*\*\* STEP |StepId=)(\d+)"));

/// What a log's name tells.
struct Log {
    path: PathBuf,
    workflow_id: WorkflowId,
    slurm_job_id: Option<String>,
    job_id: Option<JobId>,
}

/// Scans an output folder and its `job_stdio`.
pub fn scan(folder: &Path, workflow: Option<WorkflowId>, errors_only: bool) -> io::Result<LogFindings> {
    scan_with(folder, workflow, errors_only, |path| File::open(path))
}

/// The same, with each log opened by `open`.
pub fn scan_with(
    folder: &Path,
    workflow: Option<WorkflowId>,
    errors_only: bool,
    open: impl Fn(&Path) -> io::Result<File>,
) -> io::Result<LogFindings> {
    let mut findings = LogFindings::default();
    let mut logs = logs_in(folder)?;
    let job_folder = folder.join("job_stdio");
    match logs_in(&job_folder) {
        _ if job_folder.is_symlink() => {
            findings
                .unreadable
                .push(format!("{}: it is a symbolic link, which is not followed", job_folder.display()));
        }
        Err(error) if error.kind() == io::ErrorKind::NotFound => {}
        job_logs => logs.extend(job_logs?),
    }
    logs.retain(|log| workflow.is_none_or(|wanted| wanted == log.workflow_id));
    logs.sort_by(|one, other| {
        (one.workflow_id, one.job_id, &one.path).cmp(&(other.workflow_id, other.job_id, &other.path))
    });
    for log in logs {
        let counts =
            |sign: usize| sign < SIGNS.len() - LOOSE_SIGNS && (!errors_only || SIGNS[sign].1 == Error);
        if let Err(error) = open(&log.path).and_then(|file| scan_text(&mut findings, &log, file, counts)) {
            findings.unreadable.push(format!("{}: {error}", log.path.display()));
        }
    }
    Ok(findings)
}

/// Gives a finding in an allocation's output the jobs that ran there, and one in a job's output its allocation.
pub fn link_to_allocations(findings: &mut LogFindings, workflow: WorkflowId, ran_in: &[SlurmJobCorrelation]) {
    let (mut by_allocation, mut by_job) = (HashMap::<_, Vec<_>>::new(), HashMap::<_, Vec<_>>::new());
    for run in ran_in {
        by_allocation.entry(&run.slurm_job_id).or_default().push(run);
        by_job.entry(run.job_id).or_default().push(run);
    }
    for finding in findings.items.iter_mut().filter(|finding| finding.workflow_id == workflow) {
        if let Some(job) = finding.affected_jobs.first_mut() {
            let runs = by_job.get(&job.job_id).map_or(&[][..], Vec::as_slice);
            job.job_name = runs.first().map(|run| run.job_name.clone());
            if let [only] = runs {
                finding.slurm_job_id.get_or_insert_with(|| only.slurm_job_id.clone());
            }
        } else if let Some(runs) = finding.slurm_job_id.as_ref().and_then(|id| by_allocation.get(id)) {
            let named = |run: &&SlurmJobCorrelation| AffectedJob {
                job_id: run.job_id,
                job_name: Some(run.job_name.clone()),
            };
            finding.affected_jobs = runs.iter().take(MOST_AFFECTED_JOBS).map(named).collect();
        }
    }
}

pub fn unnamed_jobs(findings: &mut LogFindings) -> impl Iterator<Item = &mut AffectedJob> {
    findings
        .items
        .iter_mut()
        .flat_map(|finding| &mut finding.affected_jobs)
        .filter(|job| job.job_name.is_none())
}

/// Scans one log of any name, also for signs that are often harmless.
pub fn scan_closely(
    findings: &mut LogFindings,
    path: &Path,
    workflow_id: WorkflowId,
    text: impl Read,
) -> io::Result<()> {
    let unknown = || Log { path: path.to_owned(), workflow_id, slurm_job_id: None, job_id: None };
    scan_text(findings, &log_of(path.to_owned()).unwrap_or_else(unknown), text, |_| true)
}

fn log_of(path: PathBuf) -> Option<Log> {
    let name = LOG_NAME.captures(path.file_name()?.to_str()?)?;
    let (workflow_id, job_id) =
        (name["workflow"].parse().ok()?, name.name("job").and_then(|id| id.as_str().parse().ok()));
    let slurm_job_id = name.name("slurm").map(|id| id.as_str().to_owned());
    Some(Log { path, workflow_id, slurm_job_id, job_id })
}

fn logs_in(folder: &Path) -> io::Result<Vec<Log>> {
    // A job can put a link to any other file under a log's name.
    let is_plain =
        |log: &Log| log.path.symlink_metadata().is_ok_and(|file| file.is_file() && file.nlink() == 1);
    let log_file = |path| log_of(path).filter(is_plain);
    folder.read_dir()?.filter_map(|entry| entry.map(|entry| log_file(entry.path())).transpose()).collect()
}

/// `counts` is asked about positions in [`SIGNS`].
fn scan_text(
    findings: &mut LogFindings,
    log: &Log,
    text: impl Read,
    counts: impl Fn(usize) -> bool,
) -> io::Result<()> {
    let mut reader = BufReader::new(text);
    let (mut piece, mut line_number, mut last_hit) = (Vec::new(), 1, 0);
    while reader.by_ref().take(PIECE_BYTES).read_until(b'\n', &mut piece)? > 0 {
        let sign = (last_hit < line_number && TROUBLE.is_match(&piece)).then(|| TROUBLE.matches(&piece));
        let sign = sign.and_then(|signs| signs.iter().next()).filter(|&sign| counts(sign));
        if let Some((description, severity, _)) = sign.map(|sign| SIGNS[sign]) {
            last_hit = line_number;
            *if severity == Error { &mut findings.error_count } else { &mut findings.warning_count } += 1;
            if findings.items.len() < MAX_LISTED {
                findings.items.push(finding(
                    log,
                    line_number,
                    &String::from_utf8_lossy(&piece),
                    description,
                    severity,
                ));
            }
        }
        line_number += u64::from(piece.ends_with(b"\n"));
        piece.clear();
    }
    findings.files_scanned += 1;
    Ok(())
}

fn finding(log: &Log, line_number: u64, line: &str, description: &str, severity: LogSeverity) -> LogFinding {
    let first_group =
        |pattern: &Regex| Some(pattern.captures(line)?.iter().skip(1).flatten().next()?.as_str().to_owned());
    let printable = line.trim().chars().map(|character| if character.is_control() { ' ' } else { character });
    LogFinding {
        file: log.path.display().to_string(),
        line_number,
        line: printable.take(SHOWN_CHARACTERS).collect(),
        pattern_description: description.to_owned(),
        severity,
        workflow_id: log.workflow_id,
        slurm_job_id: log.slurm_job_id.clone().or_else(|| first_group(&SLURM_JOB)),
        node: first_group(&NODE),
        affected_jobs: Vec::from_iter(log.job_id.map(|job_id| AffectedJob { job_id, job_name: None })),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn scanned(files: &[(&str, &[u8])], errors_only: bool) -> Vec<LogFinding> {
        let folder = tempfile::tempdir().unwrap();
        std::fs::create_dir(folder.path().join("job_stdio")).unwrap();
        files.iter().for_each(|(name, text)| std::fs::write(folder.path().join(name), text).unwrap());
        scan(folder.path(), Some(WorkflowId(1)), errors_only).unwrap().items
    }

    #[test]
    fn each_line_gets_its_most_telling_name_and_harmless_lines_none() {
        for (line, description) in [
            ("slurmstepd: error: Detected 1 oom-kill event(s) in StepId=7.0.", Some("Out of memory")),
            (
                "slurmstepd-n1: error: StepId=7.0 exceeded memory limit (9 > 8), being killed",
                Some("Out of memory"),
            ),
            (
                "slurmstepd: error: *** STEP 7.1 ON n1 CANCELLED AT 10:00 DUE TO TIME LIMIT ***",
                Some("Time limit reached"),
            ),
            (
                "slurmstepd: error: *** JOB 7 ON n1 CANCELLED AT 10:00 DUE TO PREEMPTION ***",
                Some("Preempted"),
            ),
            ("slurmstepd: error: *** JOB 7 ON n1 CANCELLED AT 10:00 ***", Some("Canceled")),
            ("[2030-01-01T00:00:00.003] error: execve(): fit: Exec format error", Some("slurmstepd error")),
            ("RuntimeError: CUDA out of memory.", Some("GPU out of memory")),
            ("srun: error: n2: task 0: Segmentation fault", Some("Crash")),
            ("srun: error: n2: task 0: Exited with exit code 3", Some("srun error")),
            ("12 passed, 0 failed; no error; zoom killed the room", None),
            ("srun: Job 7 step creation temporarily disabled, retrying", None),
        ] {
            let found = scanned(&[("slurm_output_wf1_sl7.e", line.as_bytes())], false);
            assert_eq!(found.first().map(|hit| hit.pattern_description.as_str()), description, "{line}");
        }
    }

    #[test]
    fn a_hit_is_placed_even_after_long_and_binary_lines() {
        let warning = b"\nslurmstepd: error: *** JOB 7 ON n1 CANCELLED AT 10:00 ***\n";
        let text =
            [&[0xff; 200_000][..], warning, b"slurmstepd-n2: error: StepId=7.0 exceeded memory limit\n"]
                .concat();
        let found = scanned(
            &[("job_stdio/job_wf1_j5_r1_a1.e", &text), ("job_stdio/job_wf12_j6_r1_a1.e", &text)],
            true,
        );
        let [hit] = &found[..] else { panic!("{found:?}") };
        assert_eq!(
            (hit.line_number, hit.node.as_deref(), hit.slurm_job_id.as_deref()),
            (3, Some("n2"), Some("7"))
        );
        assert_eq!(hit.affected_jobs[0].job_id, JobId(5));
    }
}
