//! Changing what stored jobs wait for: by a request, or because they read what others write.

use std::collections::{BTreeMap, HashMap};

use weft_engine::Dependency;
use weft_model::{JobId, WorkflowId, ranges::Ranges, records::Job};

use super::{
    cycles::{Edges, find_cycle},
    job_rows::{FEW_LINKS, linked},
    link_groups,
};
use crate::{
    Link, RecordKind, Result, Store, StoreError, Transaction, links, listing::Selection, records::Sets,
};

const JOBS_PER_STATEMENT: usize = 2000;
const NAMED_IN_CYCLES: usize = 10;

impl Store {
    /// Whether jobs have got files or user data whose dependencies they do not wait for yet.
    pub async fn needs_linking(&self, workflow: WorkflowId) -> Result<bool> {
        let flagged =
            Selection::all(RecordKind::WORKFLOW).filter("x.id = ? AND x.needs_linking", Some(workflow));
        Ok(self.count(&flagged).await? > 0)
    }

    /// Each job with each number of one of its link columns, sorted.
    pub(crate) async fn edges(&self, workflow: WorkflowId, link: Link) -> Result<Edges> {
        let mut edges = Vec::new();
        let keep = |job, entries: Vec<i64>| {
            edges.extend(entries.into_iter().map(|entry| (job, entry)));
            Ok(())
        };
        self.scan_links(Selection::in_workflow(RecordKind::JOB, workflow), link, keep).await?;
        edges.sort_unstable();
        Ok(edges)
    }

    pub(crate) async fn refuse_cycle(&self, edges: &Edges, sets: &Sets, cause: &str) -> Result<()> {
        match find_cycle(edges, &sets.0) {
            Some(cycle) => {
                self.refuse_known_cycle(&cycle.into_iter().map(JobId).collect::<Vec<_>>(), cause).await
            }
            None => Ok(()),
        }
    }

    /// Fails with a message that names the jobs, each of which waits for the next.
    pub async fn refuse_known_cycle(&self, cycle: &[JobId], cause: &str) -> Result<()> {
        let ids: Vec<_> = cycle.iter().chain(cycle.first()).take(NAMED_IN_CYCLES).copied().collect();
        let names = self.job_names(&ids).await?;
        let named: Vec<_> =
            ids.iter().filter_map(|id| names.get(id)).map(|name| format!("{name:?}")).collect();
        let rest = if cycle.len() >= NAMED_IN_CYCLES { ", and so on" } else { "" };
        Err(StoreError::Invalid(format!(
            "{cause} a cycle: {}{rest}; remove one link",
            named.join(" waits for ")
        )))
    }
}

impl Transaction {
    /// Makes the job wait for just its `depends_on_job_ids`, and gives what it waited for before.
    pub async fn replace_dependencies(&self, job: &Job) -> Result<Vec<Dependency>> {
        let (workflow, link) = (job.workflow_id, Link::DependsOn);
        let jobs = std::slice::from_ref(job);
        self.check_ids(workflow, jobs, link.field(), link.target(), |job| linked(job, link)).await?;
        let stored = self.rows("SELECT depends_on FROM jobs WHERE id = ?", values![job.id]).await?.pop();
        let before: Vec<i64> = stored.ok_or(RecordKind::JOB.not_found(job.id.0))?.json("depends_on")?;
        let edges = self.edges_of_links(workflow, job.group_id, &before, &[]).await?;
        // The old list may have held dependencies that files imply.
        let sql = "UPDATE jobs SET depends_on = nullif($1, '[]') WHERE id = $2;
                   UPDATE workflows SET needs_linking = 1 WHERE id = $3";
        self.edit(sql, values![job.depends_on_job_ids, job.id, workflow]).await?;
        link_groups(&mut *self.write().await?, workflow, &Ranges::from_iter([job.id.0])).await?;
        self.prune_edges(workflow, &edges).await?;
        Ok(before.into_iter().map(links::dependency).collect())
    }

    /// Makes each job wait for the writers of what it reads, and says whether any had to change.
    pub async fn link_readers_to_writers(&self, workflow: WorkflowId) -> Result<bool> {
        if !self.needs_linking(workflow).await? {
            return Ok(false);
        }
        let mut linker = Linker {
            edges: self.edges(workflow, Link::DependsOn).await?,
            sets: self.sets(workflow, Link::DependsOn).await?,
            ..Linker::default()
        };
        for flow in [(Link::InputFiles, Link::OutputFiles), (Link::InputUserData, Link::OutputUserData)] {
            let writers =
                Writers::new(self.edges(workflow, flow.1).await?, self.sets(workflow, flow.1).await?);
            linker.add(&self.edges(workflow, flow.0).await?, &writers);
        }
        let changed = self.store_links(workflow, linker).await?;
        self.edit("UPDATE workflows SET needs_linking = 0 WHERE id = ?", values![workflow]).await?;
        Ok(changed)
    }

    async fn store_links(&self, workflow: WorkflowId, linker: Linker) -> Result<bool> {
        let Linker { mut edges, mut sets, mut added, new_sets } = linker;
        if added.is_empty() {
            return Ok(false);
        }
        let first_set = self.reserve("id_sets", new_sets.len()).await?;
        let set_ids = first_set..first_set + new_sets.len() as i64;
        added.iter_mut().filter(|edge| edge.1 < 0).for_each(|edge| edge.1 -= first_set - 1);
        sets.0.extend(new_sets.into_iter().map(|(members, number)| (first_set - 1 + number, members)));
        let changed: Ranges = added.iter().map(|edge| edge.0).collect();
        edges.append(&mut added);
        edges.sort_unstable();
        edges.dedup();
        self.refuse_cycle(&edges, &sets, "the files and user data that jobs read and write close").await?;

        for id in set_ids {
            let sql = "INSERT INTO id_sets (id, workflow_id, kind, members) VALUES (?, ?, 'jobs', ?)";
            self.edit(sql, values![id, workflow, sets.0[&id]]).await?;
        }
        let columns: Vec<_> =
            edges.chunk_by(|a, b| a.0 == b.0).filter(|own| changed.contains(own[0].0)).collect();
        for chunk in columns.chunks(JOBS_PER_STATEMENT) {
            let entries = |own: &[(i64, i64)]| own.iter().map(|edge| edge.1).collect::<Vec<_>>();
            let rows: Vec<_> = chunk.iter().map(|own| (own[0].0, entries(own))).collect();
            let sql = "UPDATE jobs SET depends_on = row.value -> 1 FROM json_each(?) row WHERE jobs.id = row.value ->> 0";
            self.edit(sql, values![rows]).await?;
            link_groups(&mut *self.write().await?, workflow, &rows.iter().map(|row| row.0).collect()).await?;
        }
        Ok(true)
    }
}

/// Who writes each file, or each record of user data.
struct Writers {
    /// Pairs of a record and a job, sorted.
    direct: Vec<(i64, i64)>,
    /// The jobs that write a whole set, by its id.
    of_sets: BTreeMap<i64, Vec<i64>>,
    sets: Sets,
}

impl Writers {
    fn new(writes: Edges, sets: Sets) -> Self {
        let (mut direct, mut of_sets) = (Vec::new(), BTreeMap::<_, Vec<_>>::new());
        for (job, entry) in writes {
            match entry {
                ..0 => of_sets.entry(-entry).or_default().push(job),
                _ => direct.push((entry, job)),
            }
        }
        direct.sort_unstable();
        Self { direct, of_sets, sets }
    }

    fn of(&self, entry: i64) -> Ranges {
        let read = self.sets.expand([entry]);
        let direct = read.runs().iter().flat_map(|&(first, last)| {
            let rest = &self.direct[self.direct.partition_point(|pair| pair.0 < first)..];
            rest.iter().take_while(move |pair| pair.0 <= last).map(|pair| pair.1)
        });
        let is_read = |set: &i64| self.sets.0.get(set).is_some_and(|written| read.without(written) != read);
        direct
            .chain(self.of_sets.iter().filter(|(set, _)| is_read(set)).flat_map(|(_, jobs)| jobs.clone()))
            .collect()
    }
}

#[derive(Default)]
struct Linker {
    edges: Edges,
    sets: Sets,
    /// A negative number here is minus a value of `new_sets`.
    added: Edges,
    new_sets: HashMap<Ranges, i64>,
}

impl Linker {
    fn add(&mut self, reads: &Edges, writers: &Writers) {
        // Only what many jobs may share is worth remembering.
        let mut known = HashMap::<i64, Ranges>::new();
        for own in reads.chunk_by(|a, b| a.0 == b.0) {
            let (job, mut runs) = (own[0].0, Vec::new());
            for &(_, entry) in own {
                let jobs = known.remove(&entry).unwrap_or_else(|| writers.of(entry));
                runs.extend_from_slice(jobs.runs());
                known.extend((entry < 0 || jobs.len() > FEW_LINKS).then_some((entry, jobs)));
            }
            let stored = self.edges[self.edges.partition_point(|edge| edge.0 < job)..].iter();
            let awaited = stored.take_while(|edge| edge.0 == job).map(|edge| edge.1).chain([job]);
            let missing = Ranges::from_runs(runs).without(&self.sets.expand(awaited));
            if missing.len() <= FEW_LINKS {
                self.added.extend(missing.iter().map(|writer| (job, writer)));
            } else {
                let next = self.new_sets.len() as i64 + 1;
                self.added.push((job, -*self.new_sets.entry(missing).or_insert(next)));
            }
        }
    }
}
