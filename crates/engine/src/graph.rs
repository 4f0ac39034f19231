//! Who waits for whom. A shared set is a node of its own, so N jobs before M jobs take N + M links.

use std::collections::BTreeSet;

use weft_model::{JobId, JobStatus};

/// A job's position in its workflow.
pub(crate) type Index = u32;

const END: u32 = u32::MAX;
const SET_BIT: u32 = 1 << 31;

/// A job or a set.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Node(u32);

impl Node {
    pub fn job(index: Index) -> Self {
        Self(index)
    }

    pub fn as_job(self) -> Option<Index> {
        (self.0 & SET_BIT == 0).then_some(self.0)
    }

    fn position(self) -> usize {
        (self.0 & !SET_BIT) as usize
    }
}

/// What a job or a set means to those that wait for it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Outcome {
    Open,
    Succeeded,
    Failed,
}

impl From<JobStatus> for Outcome {
    fn from(status: JobStatus) -> Self {
        match status {
            JobStatus::Completed => Self::Succeeded,
            _ if status.is_unsuccessful() => Self::Failed,
            _ => Self::Open,
        }
    }
}

/// How many of a node's direct dependencies are open, and how many have failed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Tally {
    pub open: u32,
    pub failed: u32,
}

impl Tally {
    pub fn add(&mut self, outcome: Outcome) {
        self.open += u32::from(outcome == Outcome::Open);
        self.failed += u32::from(outcome == Outcome::Failed);
    }

    fn remove(&mut self, outcome: Outcome) {
        self.open -= u32::from(outcome == Outcome::Open);
        self.failed -= u32::from(outcome == Outcome::Failed);
    }

    pub fn outcome(self) -> Outcome {
        match self {
            Self { open: 0, failed: 0 } => Outcome::Succeeded,
            Self { open: 0, .. } => Outcome::Failed,
            _ => Outcome::Open,
        }
    }
}

#[derive(Clone, Copy)]
struct Entry {
    tally: Tally,
    first_link: u32,
}

const UNLINKED: Entry = Entry { tally: Tally { open: 0, failed: 0 }, first_link: END };

/// Each node's dependents are a linked list in one array, which can grow while the workflow runs.
#[derive(Clone, Copy)]
struct Link {
    dependent: Node,
    next: u32,
}

#[derive(Default)]
pub(crate) struct Graph {
    /// The first id and index of each run of consecutive ids.
    id_runs: Vec<(JobId, Index)>,
    jobs: Vec<Entry>,
    sets: Vec<Entry>,
    /// The stored id of each set.
    set_ids: Vec<i64>,
    links: Vec<Link>,
    /// Deleted jobs keep their places until the workflow is next loaded, so that no index moves.
    removed: BTreeSet<Index>,
}

impl Graph {
    /// Jobs must be added in the order of their ids.
    pub fn add_job(&mut self, id: JobId) -> Index {
        let index = self.jobs.len() as Index;
        if index == 0 || self.id_of(index - 1).0 + 1 != id.0 {
            self.id_runs.push((id, index));
        }
        self.jobs.push(UNLINKED);
        index
    }

    /// Link its members to it before linking it to anything.
    pub fn add_set(&mut self, set_id: i64) -> Node {
        self.sets.push(UNLINKED);
        self.set_ids.push(set_id);
        Node((self.sets.len() - 1) as u32 | SET_BIT)
    }

    pub fn link(&mut self, dependency: Node, outcome: Outcome, dependent: Node) {
        let link = self.links.len() as u32;
        let next = std::mem::replace(&mut self.entry_mut(dependency).first_link, link);
        self.links.push(Link { dependent, next });
        self.entry_mut(dependent).tally.add(outcome);
    }

    /// Undoes [`Self::link`].
    pub fn unlink(&mut self, dependency: Node, outcome: Outcome, dependent: Node) {
        let (mut previous, mut cursor) = (None::<usize>, self.entry(dependency).first_link);
        while let Some(&link) = self.links.get(cursor as usize) {
            if link.dependent == dependent {
                match previous {
                    Some(position) => self.links[position].next = link.next,
                    None => self.entry_mut(dependency).first_link = link.next,
                }
                return self.entry_mut(dependent).tally.remove(outcome);
            }
            (previous, cursor) = (Some(cursor as usize), link.next);
        }
    }

    /// Nothing waits for the job any more. Those whose outcome that changes are added to `affected`.
    pub fn remove_job(&mut self, index: Index, outcome: Outcome, affected: &mut Vec<Index>) {
        self.propagate(Node::job(index), outcome, Outcome::Succeeded, affected);
        self.jobs[index as usize].first_link = END;
        self.removed.insert(index);
    }

    pub fn is_removed(&self, index: Index) -> bool {
        self.removed.contains(&index)
    }

    pub fn set_id(&self, set: Node) -> i64 {
        self.set_ids[set.position()]
    }

    pub fn id_of(&self, index: Index) -> JobId {
        let (first_id, first_index) = self.id_runs[self.id_runs.partition_point(|run| run.1 <= index) - 1];
        JobId(first_id.0 + i64::from(index - first_index))
    }

    pub fn index_of(&self, id: JobId) -> Option<Index> {
        let run = self.id_runs.partition_point(|run| run.0 <= id).checked_sub(1)?;
        let (first_id, first_index) = self.id_runs[run];
        let end = self.id_runs.get(run + 1).map_or(self.jobs.len() as Index, |next| next.1);
        let offset = Index::try_from(id.0 - first_id.0).ok().filter(|&offset| offset < end - first_index)?;
        Some(first_index + offset).filter(|&index| !self.is_removed(index))
    }

    pub fn tally(&self, node: Node) -> Tally {
        self.entry(node).tally
    }

    pub fn sets(&self) -> impl Iterator<Item = Node> + use<> {
        (0..self.sets.len() as u32).map(|position| Node(position | SET_BIT))
    }

    pub fn dependents(&self, node: Node) -> impl Iterator<Item = Node> + '_ {
        let follow = |link: u32| (link != END).then(|| self.links[link as usize]);
        std::iter::successors(follow(self.entry(node).first_link), move |link| follow(link.next))
            .map(|link| link.dependent)
    }

    /// Tells the node's dependents of its new outcome, and adds the jobs whose own has changed to `affected`.
    pub fn propagate(&mut self, node: Node, old: Outcome, new: Outcome, affected: &mut Vec<Index>) {
        if old == new {
            return;
        }
        let mut cursor = self.entry(node).first_link;
        while cursor != END {
            let Link { dependent, next } = self.links[cursor as usize];
            cursor = next;
            let tally = &mut self.entry_mut(dependent).tally;
            let before = tally.outcome();
            tally.remove(old);
            tally.add(new);
            let after = tally.outcome();
            match dependent.as_job() {
                Some(index) if before != after => affected.push(index),
                Some(_) => {}
                // Sets hold only jobs, so this goes one level deep.
                None => self.propagate(dependent, before, after, affected),
            }
        }
    }

    /// Walks downstream from `starts`. `enter(job, upstream job)` says whether to go on through a job, and
    /// must say so at most once for each.
    pub fn walk_downstream(&self, starts: Vec<Index>, mut enter: impl FnMut(Index, Index) -> bool) {
        let mut seen_sets = vec![false; self.sets.len()];
        let mut frontier: Vec<_> = starts.into_iter().rev().map(|index| (Node::job(index), index)).collect();
        while let Some((node, upstream)) = frontier.pop() {
            for dependent in self.dependents(node) {
                match dependent.as_job() {
                    Some(index) if enter(index, upstream) => frontier.push((dependent, index)),
                    None if !std::mem::replace(&mut seen_sets[dependent.position()], true) => {
                        frontier.push((dependent, upstream));
                    }
                    _ => {}
                }
            }
        }
    }

    /// For each job, the greatest sum of lengths along a path through those that wait for it.
    pub fn tails(&self, length: impl Fn(Node) -> u32) -> Vec<u32> {
        let slot = |node: Node| node.position() + if node.as_job().is_some() { 0 } else { self.jobs.len() };
        let mut tails = vec![0u32; self.jobs.len() + self.sets.len()];
        let mut is_seen = vec![false; tails.len()];
        // Each node on the way down, with the link that it follows next.
        let mut way = Vec::new();
        // Jobs mostly wait for earlier ones, so from the end the way stays short.
        for start in (0..self.jobs.len() as Index).rev().map(Node::job) {
            if !std::mem::replace(&mut is_seen[slot(start)], true) {
                way.push((start, self.entry(start).first_link));
            }
            while let Some((node, cursor)) = way.pop() {
                let Some(&Link { dependent, next }) = self.links.get(cursor as usize) else { continue };
                if std::mem::replace(&mut is_seen[slot(dependent)], true) {
                    let through = tails[slot(dependent)].saturating_add(length(dependent));
                    tails[slot(node)] = tails[slot(node)].max(through);
                    way.push((node, next));
                } else {
                    way.extend([(node, cursor), (dependent, self.entry(dependent).first_link)]);
                }
            }
        }
        tails.truncate(self.jobs.len());
        tails
    }

    fn entry(&self, node: Node) -> &Entry {
        &(if node.as_job().is_some() { &self.jobs } else { &self.sets })[node.position()]
    }

    fn entry_mut(&mut self, node: Node) -> &mut Entry {
        &mut (if node.as_job().is_some() { &mut self.jobs } else { &mut self.sets })[node.position()]
    }
}
