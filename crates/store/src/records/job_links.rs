//! Following a job's links, forwards and backwards.

use std::collections::{HashMap, HashSet};

use weft_model::{JobId, WorkflowId, ranges::Ranges};

use crate::{RecordKind, Result, Store, links, listing::Selection};

/// Up to this many numbers, a pattern for each is quicker than parsing the column.
const MOST_PATTERNS: usize = 4;

/// One of a job's five link columns.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Link {
    DependsOn,
    InputFiles,
    OutputFiles,
    InputUserData,
    OutputUserData,
}

impl Link {
    pub(crate) const ALL: [Self; 5] =
        [Self::DependsOn, Self::InputFiles, Self::OutputFiles, Self::InputUserData, Self::OutputUserData];

    /// Its name in the API.
    pub(crate) fn field(self) -> &'static str {
        match self {
            Self::DependsOn => "depends_on_job_ids",
            Self::InputFiles => "input_file_ids",
            Self::OutputFiles => "output_file_ids",
            Self::InputUserData => "input_user_data_ids",
            Self::OutputUserData => "output_user_data_ids",
        }
    }

    pub(crate) fn column(self) -> &'static str {
        match self {
            Self::DependsOn => "depends_on",
            Self::InputFiles => "input_files",
            Self::OutputFiles => "output_files",
            Self::InputUserData => "input_user_data",
            Self::OutputUserData => "output_user_data",
        }
    }

    pub(crate) fn target(self) -> RecordKind {
        match self {
            Self::DependsOn => RecordKind::JOB,
            Self::InputFiles | Self::OutputFiles => RecordKind::FILE,
            Self::InputUserData | Self::OutputUserData => RecordKind::USER_DATA,
        }
    }
}

/// A workflow's shared sets of one kind, by id.
#[derive(Default)]
pub(crate) struct Sets(pub HashMap<i64, Ranges>);

impl Sets {
    /// Every id that the numbers of a link column stand for.
    pub fn expand(&self, entries: impl IntoIterator<Item = i64>) -> Ranges {
        let mut runs = Vec::new();
        for entry in entries {
            match self.0.get(&-entry) {
                Some(set) => runs.extend_from_slice(set.runs()),
                None => runs.push((entry, entry)),
            }
        }
        Ranges::from_runs(runs)
    }

    /// The numbers by which a link column can refer to any of these records.
    pub fn entries_for(&self, ids: &[i64]) -> Vec<i64> {
        let holding = self.0.iter().filter(|(_, set)| ids.iter().any(|id| set.contains(*id)));
        ids.iter().copied().chain(holding.map(|(set, _)| -set)).collect()
    }
}

impl Selection {
    /// The jobs whose link column holds any of these numbers.
    pub(crate) fn linking(self, link: Link, entries: &[i64]) -> Self {
        let column = link.column();
        if (1..=MOST_PATTERNS).contains(&entries.len()) {
            let pattern = |entry| format!("x.{column} GLOB '*[[,]{entry}[],]*'");
            return self.require(entries.iter().map(pattern).collect::<Vec<_>>().join(" OR "));
        }
        let holds_one = format!(
            "x.{column} IS NOT NULL
             AND EXISTS (SELECT 1 FROM json_each(x.{column}) WHERE value IN (SELECT value FROM json_each(?)))"
        );
        self.filter(&holds_one, Some(entries))
    }
}

impl Store {
    pub(crate) async fn sets(&self, workflow: WorkflowId, link: Link) -> Result<Sets> {
        let sets = links::sets_of(&mut *self.readers.acquire().await?, workflow, link.target().table).await?;
        Ok(Sets(sets.into_iter().collect()))
    }

    /// The numbers in one link column of these jobs, and only those sets that they name.
    pub(crate) async fn link_columns_of(
        &self,
        workflow: WorkflowId,
        jobs: &[i64],
        link: Link,
    ) -> Result<(Vec<(i64, Vec<i64>)>, Sets)> {
        let sql = format!(
            "SELECT json_group_array(json_array(x.id, json({column}))) AS columns
             FROM json_each(?) wanted CROSS JOIN jobs x ON x.id = wanted.value WHERE +workflow_id = ? AND {column} NOT NULL",
            column = link.column()
        );
        let columns: Vec<(i64, Vec<i64>)> =
            self.rows(sql, values![jobs, workflow]).await?.remove(0).json("columns")?;
        let named = columns.iter().flat_map(|(_, entries)| entries).filter(|entry| **entry < 0);
        let named: HashSet<i64> = named.map(|entry| -entry).collect();
        let mut sets = Sets::default();
        if !named.is_empty() {
            let sql = "SELECT id, members FROM id_sets WHERE id IN (SELECT value FROM json_each(?))";
            for row in self.rows(sql, values![named]).await? {
                sets.0.insert(row.get("id")?, row.json("members")?);
            }
        }
        Ok((columns, sets))
    }

    /// The records that a job of the workflow links to.
    pub async fn linked_ids(&self, workflow: WorkflowId, job: JobId, link: Link) -> Result<Ranges> {
        let sql = format!("SELECT {} AS links FROM jobs WHERE id = ? AND workflow_id = ?", link.column());
        let row =
            self.rows(sql, values![job, workflow]).await?.pop().ok_or(RecordKind::JOB.not_found(job.0))?;
        links::expand(&mut *self.readers.acquire().await?, row.get("links")?).await
    }

    /// Narrows the selection to what the job, if there is one, links to.
    pub(crate) async fn linked_from(
        &self,
        selection: Selection,
        workflow: WorkflowId,
        job: Option<JobId>,
        link: Link,
    ) -> Result<Selection> {
        let Some(job) = job else { return Ok(selection) };
        Ok(selection.within(Some(&self.linked_ids(workflow, job, link).await?)))
    }

    /// Narrows a selection of jobs to those that link to any of these records.
    pub(crate) async fn linking_to(
        &self,
        mut jobs: Selection,
        workflow: WorkflowId,
        link: Link,
        ids: &[i64],
    ) -> Result<Selection> {
        if link == Link::DependsOn {
            // Only the groups downstream of theirs need to be searched.
            let sql = "SELECT coalesce(min(g.first_job_id), 1) AS first, coalesce(max(g.last_job_id), 0) AS last
                       FROM group_edges e JOIN job_groups g ON (g.workflow_id, g.group_id) = (e.workflow_id, e.to_group)
                       WHERE e.workflow_id = ? AND e.from_group IN
                           (SELECT group_id FROM jobs WHERE id IN (SELECT value FROM json_each(?)))";
            for bounds in self.rows(sql, values![workflow, ids]).await? {
                jobs = jobs.within(Some(&Ranges::from_runs([(bounds.get("first")?, bounds.get("last")?)])));
            }
        }
        Ok(jobs.linking(link, &self.sets(workflow, link).await?.entries_for(ids)))
    }

    /// Hands `visit` each of the jobs that has such links, with the numbers in its column.
    pub(crate) async fn scan_links(
        &self,
        jobs: Selection,
        link: Link,
        mut visit: impl FnMut(i64, Vec<i64>) -> Result<()>,
    ) -> Result<()> {
        let column = link.column();
        let linked = jobs.require(format!("x.{column} IS NOT NULL"));
        self.scan(&linked, &format!("x.id, json(x.{column})"), |(job, entries)| visit(job, entries)).await
    }

    /// Every record that any of the jobs links to.
    pub(crate) async fn linked_by_any(
        &self,
        workflow: WorkflowId,
        jobs: Selection,
        link: Link,
    ) -> Result<Ranges> {
        let mut seen = HashSet::new();
        let note = |_, entries: Vec<i64>| {
            seen.extend(entries);
            Ok(())
        };
        self.scan_links(jobs, link, note).await?;
        Ok(self.sets(workflow, link).await?.expand(seen))
    }
}
