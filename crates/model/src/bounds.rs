//! The ranges of everything that workers, runners, journals and imports report.
//!
//! A figure outside its range is left out, and the rest of its record is kept. The ranges are far beyond any
//! real machine, and narrow enough that the figures of a hundred million jobs add up within 64 bits.

use std::ops::RangeInclusive;

use crate::{
    Millis,
    attempts::{Report, Usage},
    protocol::{Hello, LogChunk, Sample},
    records::{ComputeNode, parse_rfc3339, rfc3339},
    slurm::SlurmStats,
};

/// From 1970 to 2200.
pub const MOMENTS: RangeInclusive<Millis> = 0..=7_258_118_400_000;
/// Up to 1,000 days.
pub const RUN_TIME_MS: RangeInclusive<Millis> = 0..=86_400_000_000;
const SECONDS: RangeInclusive<f64> = 0.0..=*RUN_TIME_MS.end() as f64 / 1000.0;
const BYTES: RangeInclusive<u64> = 0..=1 << 56;
const MAX_CPUS: u32 = 1 << 24;
const CPU_PERCENT: RangeInclusive<f64> = 0.0..=100.0 * MAX_CPUS as f64;
const CPU_SECONDS: RangeInclusive<f64> = 0.0..=*SECONDS.end() * MAX_CPUS as f64;
/// A file's time can be set to anything, also to before 1970.
const FILE_SECONDS: RangeInclusive<f64> = -1e11..=1e11;
const SAMPLE_COUNTS: RangeInclusive<u64> = 0..=1 << 40;

const MAX_NODES: usize = 1 << 16;
/// Of a worker's labels, and of its back ends.
const MAX_LISTED: usize = 1024;
const MAX_NAME_BYTES: usize = 255;
const MAX_PATH_BYTES: usize = 4096;
const MAX_TEXT_BYTES: usize = 16 << 10;
const MAX_BACKENDS_BYTES: usize = 1 << 20;

/// Says whether the figure was dropped.
fn drop_outside<T: PartialOrd>(figure: &mut Option<T>, range: RangeInclusive<T>) -> bool {
    figure.take_if(|figure| !range.contains(figure)).is_some()
}

fn clamp_moment(moment: Millis) -> Millis {
    moment.clamp(*MOMENTS.start(), *MOMENTS.end())
}

fn shorten(text: &mut String, max_bytes: usize) {
    if text.len() > max_bytes {
        let end = (0..=max_bytes - '…'.len_utf8()).rfind(|&end| text.is_char_boundary(end));
        text.truncate(end.unwrap_or(0));
        text.push('…');
    }
}

/// Shortens a message or an error.
pub fn bound_text(text: &mut String) {
    shorten(text, MAX_TEXT_BYTES);
}

/// The moment, if it is a possible one.
pub fn moment(moment: Millis) -> Option<Millis> {
    MOMENTS.contains(&moment).then_some(moment)
}

pub fn is_possible_sample(at: Millis, cpu_percent: f32, memory_bytes: u64) -> bool {
    MOMENTS.contains(&at) && CPU_PERCENT.contains(&cpu_percent.into()) && BYTES.contains(&memory_bytes)
}

pub fn bound_sample_count(count: u64) -> u64 {
    if SAMPLE_COUNTS.contains(&count) { count } else { 0 }
}

impl Usage {
    /// Gives the names of the figures that were left out.
    pub fn bound(&mut self) -> Vec<&'static str> {
        let dropped = [
            ("peak_memory_bytes", drop_outside(&mut self.peak_memory_bytes, BYTES)),
            ("avg_memory_bytes", drop_outside(&mut self.avg_memory_bytes, BYTES)),
            ("peak_cpu_percent", drop_outside(&mut self.peak_cpu_percent, CPU_PERCENT)),
            ("avg_cpu_percent", drop_outside(&mut self.avg_cpu_percent, CPU_PERCENT)),
        ];
        dropped.into_iter().filter_map(|(name, is_dropped)| is_dropped.then_some(name)).collect()
    }
}

impl Report {
    /// Leaves out impossible figures, and names them in the message. `now` replaces an impossible end.
    pub fn bound(&mut self, now: Millis) {
        let mut dropped = self.usage.bound();
        dropped.extend(drop_outside(&mut self.cpu_seconds, CPU_SECONDS).then_some("cpu_seconds"));
        let run_time = self.finished_at.checked_sub(self.started_at).filter(|ms| RUN_TIME_MS.contains(ms));
        dropped.extend(run_time.is_none().then_some("run time"));
        let (run_time, end) = (run_time.unwrap_or(0), moment(self.finished_at));
        dropped.extend(end.is_none().then_some("completion time"));
        self.finished_at = end.unwrap_or(clamp_moment(now)).max(run_time);
        self.started_at = self.finished_at - run_time;

        self.outputs.retain(|(_, modified)| FILE_SECONDS.contains(modified));
        for (_, digest) in &mut self.digests {
            drop_outside(&mut digest.bytes, BYTES);
            digest.sha256.take_if(|hex| hex.len() != 64 || !hex.bytes().all(|byte| byte.is_ascii_hexdigit()));
        }
        if !dropped.is_empty() {
            let note = format!("left out as impossible: {}", dropped.join(", "));
            self.message =
                Some(self.message.take().map_or(note.clone(), |message| format!("{note}; {message}")));
        }
        self.message.iter_mut().chain(&mut self.last_error_line).for_each(bound_text);
    }
}

impl Sample {
    pub fn is_possible(&self) -> bool {
        is_possible_sample(self.at, self.cpu_percent, self.memory_bytes)
    }
}

impl LogChunk {
    /// Whether it could answer a request for so many bytes.
    pub fn is_possible(&self, asked_bytes: u64) -> bool {
        BYTES.contains(&self.size) && self.base64.len() as u64 <= asked_bytes.div_ceil(3).saturating_mul(4)
    }
}

impl Hello {
    /// Cuts what the worker offers down to the ranges. Names cannot be mended so, and the error says which is wrong.
    pub fn bound(&mut self) -> Result<(), String> {
        let profile = &mut self.profile;
        let backends = profile.backends.iter().flatten();
        let counts = [
            ("nodes", profile.nodes.len(), MAX_NODES),
            ("labels", profile.labels.len(), MAX_LISTED),
            ("back ends", backends.clone().count(), MAX_LISTED),
            ("bytes of back ends", serde_json::json!(profile.backends).to_string().len(), MAX_BACKENDS_BYTES),
        ];
        if let Some((what, count, most)) = counts.into_iter().find(|(_, count, most)| count > most) {
            return Err(format!("this worker has {count} {what}, and one may have up to {most}"));
        }
        let is_faulty = |text: &str, max_bytes| text.len() > max_bytes || text.contains('\0');
        let mut names = [("session", &self.session), ("host name", &profile.hostname)]
            .into_iter()
            .chain(profile.slurm_job_id.iter().map(|id| ("Slurm job id", id)))
            .chain(profile.nodes.iter().map(|node| ("node name", &node.name)))
            .chain(profile.labels.iter().map(|label| ("label", label)))
            .chain(backends.map(|(name, _)| ("back end's name", name)));
        if let Some((what, _)) = names.find(|(_, name)| is_faulty(name, MAX_NAME_BYTES)) {
            return Err(format!("a worker's {what} must be at most {MAX_NAME_BYTES} bytes, without NUL"));
        }
        drop(names);
        if self.session.is_empty() {
            return Err("a worker's session cannot be empty".to_owned());
        }
        let mut folders = profile.folders.iter().flat_map(|folders| [&folders.work_dir, &folders.output_dir]);
        if folders.any(|path| !path.starts_with('/') || is_faulty(path, MAX_PATH_BYTES)) {
            return Err(format!(
                "a worker's folders must be absolute paths of at most {MAX_PATH_BYTES} bytes"
            ));
        }
        for node in &mut profile.nodes {
            node.num_cpus = node.num_cpus.min(MAX_CPUS);
            node.num_gpus = node.num_gpus.min(MAX_CPUS);
            node.memory_bytes = node.memory_bytes.min(*BYTES.end());
        }
        profile.deadline = profile.deadline.map(clamp_moment);
        Ok(())
    }
}

impl ComputeNode {
    pub fn bound(&mut self) {
        self.usage.bound();
        drop_outside(&mut self.duration_seconds, SECONDS);
        drop_outside(&mut self.sample_count, SAMPLE_COUNTS);
        self.memory_gb = self.memory_gb.clamp(0.0, (*BYTES.end() >> 30) as f64);
        for time in std::iter::once(&mut self.start_time).chain(&mut self.end_time) {
            if let Some(stated) = parse_rfc3339(time).ok().filter(|stated| !MOMENTS.contains(stated)) {
                *time = rfc3339(clamp_moment(stated));
            }
        }
        let job_id = self.scheduler.as_mut().and_then(|allocation| allocation.slurm_job_id.as_mut());
        let names = [&mut self.hostname, &mut self.compute_node_type].into_iter().chain(job_id);
        names.chain(&mut self.time_limit).for_each(|name| shorten(name, MAX_NAME_BYTES));
    }
}

impl SlurmStats {
    pub fn bound(&mut self) {
        for bytes in [
            &mut self.max_rss_bytes,
            &mut self.max_vm_size_bytes,
            &mut self.max_disk_read_bytes,
            &mut self.max_disk_write_bytes,
        ] {
            drop_outside(bytes, BYTES);
        }
        drop_outside(&mut self.ave_cpu_seconds, CPU_SECONDS);
        drop_outside(&mut self.total_cpu_seconds, CPU_SECONDS);
        drop_outside(&mut self.elapsed_seconds, SECONDS);
        for percent in
            [&mut self.cpu_percent, &mut self.cpu_efficiency_percent, &mut self.memory_efficiency_percent]
        {
            drop_outside(percent, CPU_PERCENT);
        }
        let names = [&mut self.slurm_job_id, &mut self.step_id, &mut self.state, &mut self.exit_code];
        names.into_iter().flatten().for_each(|name| shorten(name, MAX_NAME_BYTES));
        self.node_list.iter_mut().for_each(bound_text);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        JobId, WorkflowId,
        attempts::{Attempt, EndReason},
    };

    const NOW: Millis = 1_800_000_000_000;

    fn report(started_at: Millis, finished_at: Millis) -> Report {
        let attempt = Attempt { workflow_id: WorkflowId(1), job_id: JobId(1), run_id: 1, attempt_id: 1 };
        Report { started_at, finished_at, ..Report::unstarted(attempt, EndReason::Exited, None, 0) }
    }

    #[test]
    fn any_two_times_end_up_in_range_and_stay_so() {
        let times = [Millis::MIN, -1, 0, 1, NOW - 5, NOW, *MOMENTS.end(), 1 << 62, Millis::MAX];
        for (start, end) in times.into_iter().flat_map(|start| times.map(|end| (start, end))) {
            let mut once = report(start, end);
            once.bound(NOW);
            assert!(MOMENTS.contains(&once.started_at) && MOMENTS.contains(&once.finished_at));
            assert!(RUN_TIME_MS.contains(&(once.finished_at - once.started_at)));
            let mut twice = once.clone();
            twice.bound(NOW + 1);
            assert_eq!(once, twice);
        }
    }

    #[test]
    fn only_the_impossible_figure_goes() {
        let usage =
            Usage { peak_memory_bytes: Some(u64::MAX), avg_cpu_percent: Some(99.0), ..Usage::default() };
        let mut given =
            Report { usage, last_error_line: Some("é".repeat(MAX_TEXT_BYTES)), ..report(NOW - 5, NOW) };
        given.bound(0);
        assert_eq!(given.usage, Usage { peak_memory_bytes: None, ..usage });
        assert_eq!((given.started_at, given.finished_at), (NOW - 5, NOW));
        assert_eq!(given.message.unwrap(), "left out as impossible: peak_memory_bytes");
        assert!(given.last_error_line.unwrap().len() <= MAX_TEXT_BYTES);
    }
}
