//! The specs in `examples/` and in the manual.

use std::fs;

use crate::harness::Sandbox;

const ROOT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../..");

/// Runs an example in an empty folder, with a hundredth of its computing.
fn run(name: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    fs::create_dir(sandbox.path("examples")).unwrap();
    for file in fs::read_dir(format!("{ROOT}/examples")).unwrap().map(Result::unwrap) {
        let text = fs::read_to_string(file.path()).unwrap().replace("_per_job: 9000000", "_per_job: 90000");
        fs::write(sandbox.path("examples").join(file.file_name()), text).unwrap();
    }
    assert_eq!(sandbox.json(&format!("validate examples/{name}"))["warnings"], serde_json::json!([]));
    sandbox.ok(&format!("run examples/{name}"));
    sandbox
}

#[test]
fn the_diamond_counts_primes_and_squares() {
    assert_eq!(run("diamond.yaml").read("diamond_summary.txt"), "1229 primes, 100 squares\n");
}

#[test]
fn the_tour_finds_the_threshold_between_its_ends() {
    let sandbox = run("tour.yaml");
    let share = |line: &String| line.split(' ').nth(1).unwrap().parse::<f64>().unwrap();
    let shares: Vec<f64> = sandbox.lines("tour/curve_100.txt").iter().map(share).collect();
    assert!(shares.len() == 10 && shares[0] < 0.5 && shares[9] > 0.5, "{shares:?}");
    assert_eq!(sandbox.read("tour/report.txt").matches('%').count(), 20);
}

#[test]
fn the_loans_are_ranked() {
    let ranking = run("loans.json5").lines("loans/ranking.txt");
    assert_eq!((ranking.len(), ranking[2].as_str()), (3, "139601 interest, 943.34 a month: long"));
}

#[test]
fn the_flaky_download_works_at_its_third_attempt() {
    let log = run("retries.kdl").lines("retries.log");
    assert_eq!(log, ["attempt 1 failed", "attempt 2 failed", "attempt 3 worked", "cleaned up"]);
}

#[test]
fn the_slurm_example_also_runs_without_slurm() {
    assert!(run("slurm.yaml").read("pi/estimate.txt").starts_with("3.1"));
}

#[test]
fn the_specs_in_the_manual_are_valid() {
    let sandbox = Sandbox::new();
    let manual = fs::read_to_string(format!("{ROOT}/docs/reference/spec.md")).unwrap();
    let job_count = |block: &str| {
        let (syntax, spec) = block.split_once('\n').unwrap();
        sandbox.write(&format!("spec.{syntax}"), spec);
        sandbox.json(&format!("validate spec.{syntax}"))["summary"]["job_count"].take()
    };
    assert_eq!(manual.split("```").skip(1).step_by(2).map(job_count).collect::<Vec<_>>(), [4, 22, 6]);
}
