//! What a worker has room for.

use std::collections::BTreeMap;

use weft_model::{JobId, WorkflowId, protocol::WorkerProfile};

use crate::classes::{Class, ClassId};

/// CPUs, bytes of memory and GPUs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Load([u64; 3]);

impl Load {
    fn plus(self, other: Self) -> Self {
        Self(std::array::from_fn(|kind| self.0[kind].saturating_add(other.0[kind])))
    }

    fn minus(self, other: Self) -> Self {
        Self(std::array::from_fn(|kind| self.0[kind].saturating_sub(other.0[kind])))
    }

    pub fn fits_in(self, room: Self) -> bool {
        (0..3).all(|kind| self.0[kind] <= room.0[kind])
    }

    fn cpus(self) -> u64 {
        self.0[0]
    }
}

/// A node, or all the slots of a worker that takes jobs by count.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Bin {
    pub total: Load,
    pub used: Load,
}

/// What a job takes: `load` in each of `bins` bins, or those bins whole.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Claim {
    load: Load,
    bins: usize,
    is_whole: bool,
}

impl Claim {
    fn load_in(self, bin: Bin) -> Load {
        if self.is_whole { bin.total } else { self.load }
    }
}

pub(crate) struct Held {
    pub workflow_id: WorkflowId,
    claim: Claim,
    nodes: Vec<u32>,
    /// Its place in the order of this worker's jobs.
    ticket: u64,
}

/// Room that is kept for a wide job. Jobs that start later may use only what it will not need.
pub(crate) struct Reservation {
    pub workflow_id: WorkflowId,
    pub class_id: ClassId,
    claim: Claim,
    bins: Vec<usize>,
    first_ticket: u64,
}

pub(crate) struct Capacity {
    pub bins: Vec<Bin>,
    pub held: BTreeMap<JobId, Held>,
    pub reservation: Option<Reservation>,
    /// How many jobs in a row have started ahead of one that did not fit.
    pub overtakes: u64,
    is_by_count: bool,
    jobs_per_node: Vec<u32>,
    next_ticket: u64,
}

impl Capacity {
    pub fn new(profile: &WorkerProfile) -> Self {
        let totals: Vec<_> = match profile.max_parallel_jobs {
            Some(slots) => vec![[slots.into(), 0, 0]],
            None => (profile.nodes.iter())
                .map(|node| [node.num_cpus.into(), node.memory_bytes, node.num_gpus.into()])
                .collect(),
        };
        Self {
            bins: totals.into_iter().map(|total| Bin { total: Load(total), used: Load::default() }).collect(),
            held: BTreeMap::new(),
            reservation: None,
            overtakes: 0,
            is_by_count: profile.max_parallel_jobs.is_some(),
            jobs_per_node: vec![0; profile.nodes.len().max(1)],
            next_ticket: 0,
        }
    }

    pub fn claim_of(&self, class: &Class) -> Claim {
        let (needs, is_whole) = (class.resources, class.key.runs_alone);
        if self.is_by_count {
            return Claim { load: Load([1, 0, 0]), bins: 1, is_whole };
        }
        let load = Load([needs.num_cpus.max(1).into(), needs.memory_bytes, needs.num_gpus.into()]);
        Claim { load, bins: needs.num_nodes.max(1) as usize, is_whole: is_whole || needs.num_nodes > 1 }
    }

    pub fn has_room(&self) -> bool {
        self.bins.iter().any(|bin| bin.used.cpus() < bin.total.cpus())
    }

    pub fn is_overbooked(&self) -> bool {
        self.bins.iter().any(|bin| !bin.used.fits_in(bin.total))
    }

    /// How many jobs of this class run at once, if the one bin holds no others and has room for no more.
    pub fn slots_if_full_of(&self, workflow_id: WorkflowId, class: &Class) -> Option<u32> {
        let (claim, [bin]) = (self.claim_of(class), &self.bins[..]) else { return None };
        let slots = (0..3).filter_map(|kind| bin.total.0[kind].checked_div(claim.load.0[kind])).min()?;
        let is_full = (1..=self.held.len() as u64).contains(&slots);
        let is_alike = |held: &Held| (held.workflow_id, held.claim) == (workflow_id, claim);
        (is_full && !claim.is_whole && self.reservation.is_none() && self.held.values().all(is_alike))
            .then_some(slots as u32)
    }

    /// Whether any of its jobs could take the place of any other.
    pub fn is_uniform(&self) -> bool {
        self.held.values().zip(self.held.values().skip(1)).all(|(one, next)| one.claim == next.claim)
    }

    /// Whether the claim would fit if nothing else ran.
    pub fn could_hold(&self, claim: Claim) -> bool {
        self.bins_large_enough(claim).count() >= claim.bins
    }

    /// The nodes on which a job of this class can start now.
    pub fn place(&self, class: &Class, heeds_reservation: bool) -> Option<Vec<u32>> {
        let claim = self.claim_of(class);
        let has_space = |&position: &usize| {
            let bin = self.bins[position];
            let load = claim.load_in(bin);
            bin.used.plus(load).fits_in(bin.total) && !(heeds_reservation && self.is_reserved(position, load))
        };
        // The first that fit, which keeps later nodes empty for jobs that need them whole.
        let bins: Vec<_> = self.bins_large_enough(claim).filter(has_space).take(claim.bins).collect();
        if bins.len() < claim.bins {
            return None;
        }
        Some(if self.is_by_count {
            self.quietest_nodes(class)
        } else {
            bins.iter().map(|&bin| bin as u32).collect()
        })
    }

    /// What a job of this class waits for, in words.
    pub fn shortage(&self, class: &Class) -> &'static str {
        let claim = self.claim_of(class);
        let is_short =
            |kind: usize| self.bins.iter().all(|bin| bin.total.minus(bin.used).0[kind] < claim.load.0[kind]);
        match (self.is_by_count, claim.is_whole) {
            (_, true) => "whole nodes",
            (true, _) => "a free slot",
            _ if is_short(2) => "GPUs",
            _ if is_short(1) => "memory",
            _ if is_short(0) => "CPUs",
            _ => "its turn",
        }
    }

    /// The nodes that would best take a job that is already running.
    pub fn quietest_nodes(&self, class: &Class) -> Vec<u32> {
        let mut nodes: Vec<_> = (0..self.jobs_per_node.len() as u32).collect();
        nodes.sort_by_key(|&node| self.jobs_per_node[node as usize]);
        nodes.truncate(class.resources.num_nodes.max(1) as usize);
        nodes
    }

    pub fn occupy(&mut self, job_id: JobId, workflow_id: WorkflowId, class: &Class, nodes: &[u32]) {
        let nodes =
            nodes.iter().copied().filter(|&node| (node as usize) < self.jobs_per_node.len()).collect();
        let held = Held { workflow_id, claim: self.claim_of(class), nodes, ticket: self.next_ticket };
        self.next_ticket += 1;
        held.nodes.iter().for_each(|&node| self.jobs_per_node[node as usize] += 1);
        self.adjust(&held, Load::plus);
        self.held.insert(job_id, held);
    }

    pub fn vacate(&mut self, job_id: JobId) {
        let Some(held) = self.held.remove(&job_id) else { return };
        held.nodes.iter().for_each(|&node| self.jobs_per_node[node as usize] -= 1);
        self.adjust(&held, Load::minus);
    }

    /// Drops all that it knows of a workflow that is being loaded again.
    pub fn forget(&mut self, workflow_id: WorkflowId) {
        let held = self.held.iter().filter(|(_, held)| held.workflow_id == workflow_id);
        held.map(|(&job_id, _)| job_id)
            .collect::<Vec<_>>()
            .into_iter()
            .for_each(|job_id| self.vacate(job_id));
        self.reservation.take_if(|kept| kept.workflow_id == workflow_id);
    }

    /// Narrow jobs may fill the worker twice over before room is kept for the one that they pass.
    pub fn has_timed_out(&self) -> bool {
        self.overtakes >= 2 * self.bins.iter().map(|bin| bin.total.cpus()).sum::<u64>()
    }

    pub fn reserve(&mut self, workflow_id: WorkflowId, class_id: ClassId, class: &Class) {
        let claim = self.claim_of(class);
        let mut bins: Vec<_> = self.bins_large_enough(claim).collect();
        bins.sort_by_key(|&position| self.bins[position].used.cpus());
        bins.truncate(claim.bins);
        self.reservation =
            Some(Reservation { workflow_id, class_id, claim, bins, first_ticket: self.next_ticket });
    }

    /// The load of the jobs in one bin whose ticket is `first_ticket` or later.
    pub fn load_since(&self, position: usize, first_ticket: u64) -> Load {
        (self.held.values())
            .filter(|held| held.ticket >= first_ticket && is_in_bin(self.is_by_count, held, position))
            .fold(Load::default(), |sum, held| sum.plus(held.claim.load_in(self.bins[position])))
    }

    fn is_reserved(&self, position: usize, load: Load) -> bool {
        self.reservation.as_ref().filter(|kept| kept.bins.contains(&position)).is_some_and(|kept| {
            let bin = self.bins[position];
            !self
                .load_since(position, kept.first_ticket)
                .plus(load)
                .plus(kept.claim.load_in(bin))
                .fits_in(bin.total)
        })
    }

    fn bins_large_enough(&self, claim: Claim) -> impl Iterator<Item = usize> {
        (0..self.bins.len()).filter(move |&position| claim.load.fits_in(self.bins[position].total))
    }

    fn adjust(&mut self, held: &Held, apply: fn(Load, Load) -> Load) {
        for (position, bin) in self.bins.iter_mut().enumerate() {
            if is_in_bin(self.is_by_count, held, position) {
                bin.used = apply(bin.used, held.claim.load_in(*bin));
            }
        }
    }
}

fn is_in_bin(is_by_count: bool, held: &Held, position: usize) -> bool {
    // A job that is detached to another host is on none of the nodes.
    (is_by_count && !held.nodes.is_empty()) || held.nodes.contains(&(position as u32))
}
