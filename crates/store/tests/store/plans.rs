//! Plans written out job by job.

use std::{path::Path, sync::Arc};

use weft_model::{
    WorkflowId,
    actions::{ActionWork, Trigger},
    failure_rules::FailureRule,
    plan::*,
    resources::Resources,
};
use weft_store::{JournalMode, Store};

#[derive(Clone, Default)]
pub struct ListedPlan {
    pub outline: Outline,
    pub jobs: Vec<PlannedJob>,
}

impl Plan for ListedPlan {
    fn outline(&self) -> &Outline {
        &self.outline
    }

    fn jobs(&self) -> Box<dyn Iterator<Item = PlannedJob> + Send + '_> {
        Box::new(self.jobs.iter().cloned())
    }

    fn files(&self) -> Box<dyn Iterator<Item = PlannedFile> + Send + '_> {
        Box::new(std::iter::empty())
    }

    fn user_data(&self) -> Box<dyn Iterator<Item = PlannedUserData> + Send + '_> {
        Box::new(std::iter::empty())
    }
}

pub async fn open(folder: &Path) -> Store {
    Store::open(&folder.join("weft.db"), JournalMode::Local).await.unwrap()
}

impl ListedPlan {
    /// Jobs of mixed widths in three groups, with direct links, shared sets, a handler and some actions.
    pub fn random(rng: &mut fastrand::Rng, job_count: u32) -> Self {
        let requirements =
            [(1, 0, 1), (2, 0, 1), (1, 1, 1), (1, 0, 2)].map(|(num_cpus, num_gpus, num_nodes)| {
                let resources = Resources { num_cpus, num_gpus, num_nodes, ..Resources::default() };
                PlannedRequirements {
                    name: format!("{resources:?}"),
                    memory: "1m".into(),
                    runtime: "PT1M".into(),
                    resources,
                }
            });
        let rule = FailureRule {
            exit_codes: vec![1],
            delay_seconds: 2.0,
            memory_multiplier: 2.0,
            ..Default::default()
        };
        let mut outline = Outline {
            name: "random".into(),
            job_count,
            requirements: requirements.into(),
            failure_handlers: vec![("again".into(), vec![rule])],
            ..Outline::default()
        };
        outline.settings.use_pending_failed = rng.u8(..4) == 0;
        outline.settings.fail_fast = rng.u8(..8) == 0;
        outline.settings.max_running_jobs = rng.bool().then(|| rng.u32(1..6));
        for trigger in Trigger::ALL {
            let jobs = (0..if trigger.selects_jobs() { 2 } else { 0 })
                .map(|_| rng.u32(..job_count).into())
                .collect();
            let work = ActionWork::RunCommands { commands: vec!["true".into()] };
            outline.actions.extend(rng.bool().then(|| PlannedAction {
                trigger,
                work,
                jobs,
                persistent: rng.bool(),
            }));
        }

        let mut jobs: Vec<_> =
            (0..job_count).map(|position| random_job(rng, position, &mut outline)).collect();
        // A sweep of like jobs, which earns its workers a backlog.
        if rng.u8(..3) == 0 {
            jobs = vec![PlannedJob { requirements: 1, labels: Vec::new(), ..jobs[0].clone() }; jobs.len()];
        }
        outline.groups = (0..3)
            .map(|group| PlannedGroup {
                name: format!("group {group}"),
                parameter_names: Vec::new(),
                job_count: jobs.iter().filter(|job| job.group == group).count() as u32,
            })
            .collect();
        let mut plan = Self { outline, jobs };
        let group = |position: usize| plan.jobs[position].group;
        let edges = |to| plan.dependencies_of(to).map(move |from| (group(from), group(to)));
        let edges: std::collections::BTreeSet<_> = (0..plan.jobs.len()).flat_map(edges).collect();
        plan.outline.group_edges = edges.into_iter().collect();
        plan
    }

    pub fn dependencies_of(&self, position: usize) -> impl Iterator<Item = usize> {
        let links = &self.jobs[position].depends_on;
        let in_sets = links.sets.iter().flat_map(|&set| self.outline.job_sets[set as usize].iter());
        links.direct.iter().map(|&job| job as usize).chain(in_sets.map(|job| job as usize))
    }

    pub async fn create(&self, store: &Store) -> WorkflowId {
        store.create_workflow(Arc::new(self.clone()), "tester", None, Default::default()).await.unwrap()
    }
}

fn random_job(rng: &mut fastrand::Rng, position: u32, outline: &mut Outline) -> PlannedJob {
    let mut depends_on = Links::default();
    if position > 0 {
        depends_on.direct = (0..rng.u8(..3)).map(|_| rng.u32(..position)).collect();
        if rng.u8(..8) == 0 {
            outline.job_sets.push((rng.u32(..position)..position).map(i64::from).collect());
        }
        let sets = outline.job_sets.len() as u32;
        depends_on.sets.extend((sets > 0 && rng.u8(..4) == 0).then(|| rng.u32(..sets)));
    }
    PlannedJob {
        name: format!("job {position}"),
        command: "true".into(),
        group: rng.u32(..3),
        depends_on,
        requirements: rng.u32(..8).saturating_sub(4),
        failure_handler: rng.bool().then_some(0),
        priority: rng.u32(..3),
        cancel_on_blocking_job_failure: rng.u8(..3) > 0,
        ..PlannedJob::default()
    }
}
