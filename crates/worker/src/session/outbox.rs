//! The reports that the server has not yet recorded, and their copies in journals.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs,
    path::PathBuf,
    sync::Arc,
};

use weft_model::{
    WorkflowId,
    attempts::{Attempt, Report},
};

use crate::{journal, log_folder, workflow::Workflow};

struct Entry {
    report: Report,
    workflow: Arc<Workflow>,
    journal: Option<PathBuf>,
    /// It was here at the last heartbeat already.
    is_overdue: bool,
}

pub struct Outbox {
    /// Makes this worker's journals' names unique.
    worker: String,
    entries: BTreeMap<Attempt, Entry>,
    journals: BTreeSet<PathBuf>,
    /// Known once a server has named it. Until then a journal takes that of its folder.
    pub database_id: Option<String>,
    has_warned: bool,
}

impl Outbox {
    pub fn new(worker: String) -> Self {
        Self {
            worker,
            entries: BTreeMap::new(),
            journals: BTreeSet::new(),
            database_id: None,
            has_warned: false,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    pub fn holds(&self, attempt: &Attempt) -> bool {
        self.entries.contains_key(attempt)
    }

    pub fn attempts(&self) -> impl Iterator<Item = Attempt> {
        self.entries.keys().copied()
    }

    pub fn reports(&self) -> Vec<Report> {
        self.entries.values().map(|entry| entry.report.clone()).collect()
    }

    pub fn add(&mut self, report: Report, workflow: Arc<Workflow>) {
        self.entries.insert(report.attempt, Entry { report, workflow, journal: None, is_overdue: false });
    }

    /// The reports that have waited since the last call.
    pub fn overdue(&mut self) -> Vec<Report> {
        let overdue = self
            .entries
            .values_mut()
            .filter_map(|entry| std::mem::replace(&mut entry.is_overdue, true).then(|| entry.report.clone()));
        overdue.collect()
    }

    /// Also removes each journal that has nothing left to tell.
    pub fn forget(&mut self, attempts: &[Attempt]) {
        for attempt in attempts {
            self.entries.remove(attempt);
        }
        let is_spent =
            |path: &PathBuf| self.entries.values().all(|entry| entry.journal.as_ref() != Some(path));
        self.journals.extract_if(.., is_spent).for_each(|path| _ = fs::remove_file(path));
    }

    pub fn forget_workflow(&mut self, workflow_id: WorkflowId) {
        let attempts: Vec<_> = self.attempts().filter(|attempt| attempt.workflow_id == workflow_id).collect();
        self.forget(&attempts);
    }

    /// Writes each report that is in no journal yet. One that cannot be written is tried again next time.
    pub fn write_journal(&mut self) {
        let mut batches: BTreeMap<_, Vec<_>> = BTreeMap::new();
        for (attempt, entry) in self.entries.iter_mut().filter(|(_, entry)| entry.journal.is_none()) {
            let folder = entry.workflow.output_dir();
            let path = journal::path(folder, attempt.workflow_id, attempt.run_id, &self.worker);
            batches.entry(path).or_default().push(entry);
        }
        for (path, entries) in batches {
            let database_id =
                self.database_id.clone().or_else(|| log_folder::owner(entries[0].workflow.output_dir()));
            match journal::append(&path, database_id.as_deref(), entries.iter().map(|entry| &entry.report)) {
                Ok(()) => entries.into_iter().for_each(|entry| entry.journal = Some(path.clone())),
                Err(_) if self.has_warned => {}
                Err(error) => {
                    self.has_warned = true;
                    entries[0].workflow.log.warn(format_args!("cannot write {}: {error}", path.display()));
                }
            }
            self.journals.insert(path);
        }
    }

    /// Tells the user how to hand in the results that a worker leaves behind.
    pub fn advice(&self) -> Option<String> {
        if self.entries.values().any(|entry| entry.journal.is_none()) {
            return Some(
                "Some results could not be written to the journal; their jobs will run again.".to_owned(),
            );
        }
        let commands = self.entries.iter().map(|(attempt, entry)| {
            let folder = shlex::try_quote(&entry.workflow.context.folders.output_dir).unwrap_or_default();
            format!("weft workflows reconcile {} {} --base-dir {folder}", attempt.workflow_id, attempt.run_id)
        });
        let commands = Vec::from_iter(commands.collect::<BTreeSet<_>>()).join("; ");
        let results = match self.entries.len() {
            0 => return None,
            1 => "1 result is".to_owned(),
            count => format!("{count} results are"),
        };
        Some(format!("{results} in the journal. When the server is back, run: {commands}"))
    }
}
