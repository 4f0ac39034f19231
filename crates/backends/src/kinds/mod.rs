//! The kinds of back end.

mod container;
mod custom;
mod google_batch;
mod grid_engine;
mod hosts;
mod slurm;

use std::path::Path;

use weft_model::backends::BackendKind;

use self::{
    container::Containers, custom::Custom, google_batch::GoogleBatch, grid_engine::GridEngine, hosts::Hosts,
    slurm::Slurm,
};
use crate::{
    Environment, Error, Result, SiteSpec,
    backend::{Backend, Task},
    mounts::Mounts,
    programs::Programs,
    storage::Folder,
};

pub fn open(
    kind: BackendKind,
    spec: &SiteSpec,
    environment: Environment,
    mounts: &Mounts,
    folder: &Folder,
) -> Result<Box<dyn Backend>> {
    let (config, work_dir) = (&spec.config, Path::new(&spec.folders.work_dir));
    let programs = |known: &[&str]| Programs::new(environment.clone(), work_dir, &config.programs, known);
    Ok(match kind {
        BackendKind::Local => Box::new(Hosts::local(programs(&[])?)),
        BackendKind::Ssh => Box::new(Hosts::over_ssh(programs(&["ssh"])?, config)?),
        BackendKind::Apptainer => Box::new(Hosts::in_apptainer(programs(&["apptainer"])?, config, mounts)?),
        BackendKind::Docker => Box::new(Containers::new("docker", programs(&["docker"])?, config, mounts)?),
        BackendKind::Podman => Box::new(Containers::new("podman", programs(&["podman"])?, config, mounts)?),
        BackendKind::Slurm => {
            let environment = weft_slurm::Slurm::new(environment).environment().clone();
            let programs =
                Programs::new(environment, work_dir, &config.programs, &["sbatch", "squeue", "scancel"]);
            Box::new(Slurm::new(programs?, config)?)
        }
        BackendKind::GridEngine => Box::new(GridEngine::new(programs(&["qsub", "qstat", "qdel"])?, config)?),
        BackendKind::GoogleBatch => Box::new(GoogleBatch::new(config, mounts, folder)?),
        BackendKind::Custom => Box::new(Custom::new(programs(&[])?, config)?),
    })
}

fn required<'a>(value: &'a Option<String>, key: &str) -> Result<&'a str> {
    let value = value.as_deref().filter(|text| !text.trim().is_empty());
    value.ok_or_else(|| {
        Error::new(format!("it needs `{key}`; add that under `backends`, in the spec or the config file"))
    })
}

/// A batch script for one task, or for an array whose index is in `variable`.
fn batch_script(tasks: &[Task], variable: &str) -> String {
    if let [task] = tasks {
        return format!("#!/bin/sh\n{}\n", task.launch);
    }
    let cases = tasks.iter().zip(1..).map(|(task, index): (_, u32)| format!("{index}) {} ;;\n", task.launch));
    format!("#!/bin/sh\ncase ${variable} in\n{}esac\n", cases.collect::<String>())
}

/// The id of each task of a submission that has one answer for all.
fn array_ids(job: Result<String>, count: usize, separator: char) -> Vec<Result<String>> {
    let id = |index| job.clone().map(|job| if count == 1 { job } else { format!("{job}{separator}{index}") });
    (1..=count).map(id).collect()
}

fn mebibytes(bytes: u64) -> u64 {
    bytes.div_ceil(1 << 20).max(1)
}

/// Fails the tasks of a job that spans nodes, on a back end that has one node for each.
fn refuse_many_nodes(tasks: &[Task], needs: crate::Needs) -> Option<Vec<Result<String>>> {
    let nodes = needs.resources?.num_nodes;
    let refusal = || Error::new(format!("this back end cannot give a job {nodes} nodes; send it to slurm"));
    (nodes > 1).then(|| vec![Err(refusal()); tasks.len()])
}
