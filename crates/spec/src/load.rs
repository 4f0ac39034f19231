//! The way from a spec's bytes to its plan.

use std::{collections::BTreeMap, ops::Range, sync::Arc};

use weft_model::{
    diagnostics::{GroupPreview, SpecReport, SpecSummary},
    plan::{Outline, Plan},
    settings::ExecutionMode,
};

use crate::{
    checks::{self, Directories, actions, definitions, fit, identifiers, schedulers, settings},
    encoding::decode,
    expand::{Catalogs, Expanded, Graph, Templates},
    language::{Read, Spec},
    limits::Limits,
    memory, older,
    parameters::Sweeps,
    problems::{Problem, Problems},
    syntax,
    tree::Node,
    variables::Variables,
};

#[derive(Clone, Debug)]
pub struct LoadOptions {
    pub limits: Limits,
    /// Accept jobs that do not fit their schedulers.
    pub skip_checks: bool,
    /// Sample jobs only if the spec asks for it.
    pub no_resource_monitoring: bool,
    /// The mode of a spec that names none.
    pub default_mode: ExecutionMode,
    /// The text of each value file, by its path as the spec writes it, or by its name alone.
    pub value_files: BTreeMap<String, String>,
    /// The most names in the summary's `job_names`.
    pub max_job_names: usize,
}

impl Default for LoadOptions {
    fn default() -> Self {
        Self {
            limits: Limits::default(),
            skip_checks: false,
            no_resource_monitoring: false,
            default_mode: ExecutionMode::default(),
            value_files: BTreeMap::new(),
            max_job_names: 10_000,
        }
    }
}

pub struct Loaded {
    pub report: SpecReport,
    /// Present exactly when the report is valid.
    pub plan: Option<Arc<dyn Plan>>,
    /// For each entry of a valid spec's `jobs`, the positions of the jobs that it gave.
    pub entry_jobs: Vec<Range<u32>>,
}

/// Checks and expands a spec. The extension of `name` gives the syntax; without one, the text tells it.
pub fn load(name: &str, bytes: &[u8], options: &LoadOptions) -> Loaded {
    let size = bytes.len() + options.value_files.values().map(String::len).sum::<usize>();
    if let Err(problem) = options.limits.check_size(size as u64) {
        return Loaded { report: *refusal(name, problem), plan: None, entry_jobs: Vec::new() };
    }
    let text = decode(bytes);
    let mut problems = Problems::new(name, &text);
    let mut summary = SpecSummary::default();
    let planned = parse(&mut problems)
        .and_then(|root| read(root, &options.limits, &mut problems))
        .and_then(|(spec, variables)| plan(spec, &variables, options, &mut summary, &mut problems));
    let mut report = SpecReport::new(summary, problems.into_diagnostics());
    let Some((plan, entry_jobs)) = planned else {
        return Loaded { report, plan: None, entry_jobs: Vec::new() };
    };
    let groups = plan.outline().groups.iter().cloned();
    report.groups = groups
        .map(|group| GroupPreview {
            name: group.name,
            job_count: group.job_count,
            parameter_names: group.parameter_names,
        })
        .collect();
    report.group_edges = plan.outline().group_edges.clone();
    Loaded { report, plan: Some(Arc::new(plan)), entry_jobs }
}

/// The report on a spec that cannot be looked into at all.
pub(crate) fn refusal(name: &str, problem: Problem) -> Box<SpecReport> {
    let mut problems = Problems::new(name, "");
    problems.add(problem);
    problems.into_report()
}

/// The tree, in today's spellings.
pub(crate) fn parse(problems: &mut Problems) -> Option<Node> {
    let (mut root, syntax) = syntax::parse(problems)?;
    older::modernize(&mut root, syntax, problems);
    Some(root)
}

pub(crate) fn read(mut root: Node, limits: &Limits, problems: &mut Problems) -> Option<(Spec, Variables)> {
    problems.check(memory::take_for_reading(&root))?;
    let variables = Variables::substitute(&mut root, limits, problems);
    let variables = problems.check(variables)?;
    Some((Spec::read(root, "", problems)?, variables))
}

/// `None` if any stage has found an error.
fn plan(
    mut spec: Spec,
    variables: &Variables,
    options: &LoadOptions,
    summary: &mut SpecSummary,
    problems: &mut Problems,
) -> Option<(Expanded, Vec<Range<u32>>)> {
    *summary = summarize(&spec);
    let mut sweeps = Sweeps::new(&mut spec, &options.value_files, problems);
    let templates = Templates::take(&mut spec, &mut sweeps, problems);
    variables.check_against(&sweeps.declared, problems);
    let (mut outline, directories) = outline(&spec, &sweeps, options, problems);

    summary.user_data_count = templates.nameless_user_data;
    let catalogs = templates.expand(&options.limits, problems);
    let catalogs = problems.check(catalogs)?;
    count(&catalogs, options.max_job_names, summary);
    let graph = Graph::new(&catalogs, &options.limits, problems);
    let roles = graph.file_roles();

    let action =
        |action| actions::action(action, &catalogs, &directories.schedulers, &options.limits, problems);
    outline.actions = spec.actions.iter().filter_map(action).collect();
    let placements = checks::jobs::check(&catalogs.jobs, &directories, problems);
    outline.settings.job_backends = checks::jobs::backends(&catalogs.jobs, problems);
    if !options.skip_checks {
        fit::check(&placements, &catalogs.jobs, &outline, problems);
    }
    fit::warn_of_unbound(&placements, &catalogs.jobs, &outline, problems);
    identifiers::check(&catalogs.files, &roles, spec.enable_ro_crate, problems);
    let stdio_overrides = settings::stdio_overrides(&spec.execution_config, &catalogs, problems);
    if problems.has_errors() {
        return None;
    }
    let entry_jobs = catalogs.jobs.entries.iter().map(|entry| entry.positions.clone()).collect();
    Some((Expanded::new(outline, catalogs, graph, roles, directories, stdio_overrides), entry_jobs))
}

/// All of the outline that needs no expansion.
fn outline(
    spec: &Spec,
    sweeps: &Sweeps,
    options: &LoadOptions,
    problems: &mut Problems,
) -> (Outline, Directories) {
    let mut directories = Directories::default();
    let outline = Outline {
        name: spec.name.value.clone(),
        description: spec.description.clone(),
        project: spec.project.clone(),
        metadata: spec.metadata.as_ref().map(|metadata| metadata.to_json()),
        settings: settings::settings(spec, sweeps, options, problems),
        requirements: definitions::requirements(
            &spec.resource_requirements,
            &mut directories.requirements,
            problems,
        ),
        schedulers: schedulers::schedulers(
            &spec.slurm_schedulers,
            options.skip_checks,
            &mut directories.schedulers,
            problems,
        ),
        failure_handlers: definitions::failure_handlers(
            &spec.failure_handlers,
            &mut directories.failure_handlers,
            problems,
        ),
        ..Outline::default()
    };
    (outline, directories)
}

fn summarize(spec: &Spec) -> SpecSummary {
    let scheduler_names = spec.slurm_schedulers.iter().filter_map(|scheduler| scheduler.name.as_ref());
    SpecSummary {
        workflow_name: spec.name.value.clone(),
        workflow_description: spec.description.clone(),
        job_count_before_expansion: spec.jobs.len() as u64,
        file_count_before_expansion: spec.files.len() as u64,
        resource_requirements_count: spec.resource_requirements.len() as u64,
        slurm_scheduler_count: spec.slurm_schedulers.len() as u64,
        action_count: spec.actions.len() as u64,
        has_schedule_nodes_action: spec.actions.iter().any(actions::asks_for_nodes),
        scheduler_names: scheduler_names.map(|name| name.value.clone()).collect(),
        ..SpecSummary::default()
    }
}

fn count(catalogs: &Catalogs, max_job_names: usize, summary: &mut SpecSummary) {
    summary.job_count = catalogs.jobs.names.len().into();
    summary.file_count = catalogs.files.names.len().into();
    summary.user_data_count += u64::from(catalogs.user_data.names.len());
    summary.job_names = catalogs.jobs.names.iter().take(max_job_names).map(str::to_owned).collect();
}
