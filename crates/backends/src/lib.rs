//! Detached jobs: each is wrapped in a script, handed to a back end, and followed through files.
//!
//! A [`Site`] is one back end as one workflow uses it, and its [`Tracker`] follows all the jobs there. The
//! modules in `kinds` implement the small interface in `backend`.

mod allocations;
mod backend;
mod kinds;
mod mounts;
mod options;
mod programs;
mod record;
mod site;
mod storage;
mod tracker;
mod wrapper;

use std::collections::BTreeMap;

pub use backend::{Fate, Handle, Manner, Needs, State};
use futures_util::{StreamExt, stream};
pub use record::{End, Outcome, Record};
pub use site::{Site, SiteSpec};
pub use tracker::{Event, Following, Tracker};
pub use wrapper::Job;

/// The variables that a back end's programs run with, and that hold the credentials of object stores.
pub type Environment = BTreeMap<String, String>;

pub type Result<T> = std::result::Result<T, Error>;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    pub fault: Fault,
    message: String,
}

/// What a failed submission means for its jobs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    /// They are not there, and asking again would not help.
    Refused,
    /// They are not there, and may be taken later.
    Busy,
    /// They may be there.
    Uncertain,
}

impl Error {
    fn new(message: impl ToString) -> Self {
        Self { fault: Fault::Refused, message: message.to_string() }
    }

    fn being(self, fault: Fault) -> Self {
        Self { fault, ..self }
    }

    fn with_cure(self, cure: &str) -> Self {
        Self { message: format!("{}; {cure}", self.message.trim_end_matches('.')), ..self }
    }

    fn mentions(&self, words: &[&str]) -> bool {
        let message = self.message.to_lowercase();
        words.iter().any(|part| message.contains(part))
    }
}

/// One word of shell text.
fn quoted(text: &str) -> String {
    format!("'{}'", text.replace('\'', r"'\''"))
}

/// Gives the outcomes in the order of the work.
async fn a_few_at_a_time<Work: Future>(work: Vec<Work>) -> Vec<Work::Output> {
    stream::iter(work).buffered(8).collect().await
}
