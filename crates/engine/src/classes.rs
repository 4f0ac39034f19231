//! Ready jobs wait in one queue per class of needs, so a dispatch costs the same at any workflow size.

use std::{
    cmp::Reverse,
    collections::{BTreeMap, BTreeSet, HashMap},
};

use weft_model::{backends, resources::Resources};

use crate::graph::Index;

pub(crate) type ClassId = u32;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Requirements {
    pub resources: Resources,
    /// False for the default set, whose figures are not enforced.
    pub is_sized: bool,
}

/// What a job asks for beyond its requirement set, after a retry with more.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Raise {
    pub memory_bytes: Option<u64>,
    pub runtime_seconds: Option<u64>,
}

impl Raise {
    fn applied_to(self, base: Resources) -> Resources {
        Resources {
            memory_bytes: base.memory_bytes.max(self.memory_bytes.unwrap_or(0)),
            runtime_seconds: base.runtime_seconds.max(self.runtime_seconds.unwrap_or(0)),
            ..base
        }
    }
}

/// What decides where a job can run and what happens when it fails.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Needs {
    pub requirements_id: i64,
    pub scheduler_id: Option<i64>,
    pub failure_handler_id: Option<i64>,
    pub labels: Vec<String>,
    /// Of a portal job.
    pub user: Option<weft_model::portal::UserKey>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct ClassKey {
    pub needs: Needs,
    pub raise: Raise,
    /// The job is suspected of taking workers down, and gets its nodes to itself.
    pub runs_alone: bool,
}

/// A job's claim to the head of its queue. The greatest goes first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Rank {
    pub priority: u32,
    /// The longest path through the jobs that wait for it.
    pub tail_seconds: u32,
}

pub(crate) struct Class {
    pub key: ClassKey,
    pub requirements: Requirements,
    /// The requirements with the raise applied.
    pub resources: Resources,
    queue: BTreeSet<(Reverse<Rank>, Index)>,
}

impl Class {
    /// The rank and index of the job that is next.
    pub fn head(&self) -> Option<(Rank, Index)> {
        self.queue.first().map(|&(Reverse(rank), index)| (rank, index))
    }

    pub fn queued(&self) -> usize {
        self.queue.len()
    }
}

pub(crate) struct Classes {
    requirements: BTreeMap<i64, Requirements>,
    all: Vec<Class>,
    by_key: HashMap<ClassKey, ClassId>,
    waiting: BTreeSet<ClassId>,
    /// Whether a queue has filled or emptied since this was last cleared.
    pub waiting_changed: bool,
    /// Whether the labels of some class name a back end.
    pub names_a_backend: bool,
}

impl Classes {
    pub fn new(requirements: BTreeMap<i64, Requirements>) -> Self {
        let (all, by_key, waiting) = Default::default();
        Self { requirements, all, by_key, waiting, waiting_changed: false, names_a_backend: false }
    }

    pub fn intern(&mut self, key: ClassKey) -> ClassId {
        if let Some(&class_id) = self.by_key.get(&key) {
            return class_id;
        }
        let requirements = self.requirements.get(&key.needs.requirements_id).copied().unwrap_or_default();
        let resources = key.raise.applied_to(requirements.resources);
        let class_id = self.all.len() as ClassId;
        self.names_a_backend |= backends::named_in(&key.needs.labels).is_some();
        self.by_key.insert(key.clone(), class_id);
        self.all.push(Class { key, requirements, resources, queue: BTreeSet::new() });
        class_id
    }

    /// Adds or replaces a requirement set, and gives what it was before.
    pub fn define(&mut self, id: i64, requirements: Requirements) -> Option<Requirements> {
        for class in self.all.iter_mut().filter(|class| class.key.needs.requirements_id == id) {
            class.requirements = requirements;
            class.resources = class.key.raise.applied_to(requirements.resources);
        }
        self.requirements.insert(id, requirements)
    }

    /// Whether a retry has raised the figures of this requirement set for some job.
    pub fn has_raises(&self, id: i64) -> bool {
        self.by_key.keys().any(|key| key.needs.requirements_id == id && key.raise != Raise::default())
    }

    pub fn get(&self, class_id: ClassId) -> &Class {
        &self.all[class_id as usize]
    }

    /// The classes with a job in their queue.
    pub fn waiting(&self) -> impl Iterator<Item = (ClassId, &Class)> {
        self.waiting.iter().map(|&class_id| (class_id, self.get(class_id)))
    }

    pub fn enqueue(&mut self, class_id: ClassId, rank: Rank, index: Index) {
        self.all[class_id as usize].queue.insert((Reverse(rank), index));
        self.waiting_changed |= self.waiting.insert(class_id);
    }

    pub fn dequeue(&mut self, class_id: ClassId, rank: Rank, index: Index) {
        let queue = &mut self.all[class_id as usize].queue;
        queue.remove(&(Reverse(rank), index));
        if queue.is_empty() {
            self.waiting_changed |= self.waiting.remove(&class_id);
        }
    }
}
