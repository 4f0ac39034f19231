//! The limits of an import. Its first pass takes the memory that both passes need, so that the second, which
//! writes, cannot run short.

use std::{cell::Cell, fs::File, io};

use serde::{Deserialize, de::IgnoredAny};
use weft_budget::{
    blocking::spend,
    json::{MAX_RECORD_DEPTH, TEXT_COPIES, TREE_COPIES, measure},
};

use super::reading::record;
use crate::{Result, StoreError};

/// The rows that are on their way to the database, and any one short item.
const BATCHES_BYTES: u64 = 16 << 20;
/// A record's id and its group, and its part of the search for cycles.
const ID_BYTES: u64 = 64;
const LINK_BYTES: u64 = 48;
/// The copies of an item's text while it is read, in a buffer that doubles.
const READING_COPIES: u64 = 2;

/// The lists whose items are dropped again one by one. All else stays in memory.
const STREAMED: [&str; 7] =
    ["jobs", "files", "user_data", "ro_crate_entities", "results", "events", "slurm_stats"];

pub(super) struct Meter {
    /// The memory of the largest streamed item so far.
    largest: u64,
}

impl Meter {
    pub fn start() -> Result<Self> {
        spend(BATCHES_BYTES)?;
        Ok(Self { largest: 0 })
    }

    /// Call this before the item is parsed.
    pub fn count(&mut self, key: &str, item: &str) -> Result<()> {
        let is_streamed = STREAMED.contains(&key);
        // A text this short cannot be nested too deeply, nor take much.
        if is_streamed && item.len() <= 2 * MAX_RECORD_DEPTH {
            return Ok(());
        }
        let measure = measure(item.as_bytes());
        if measure.depth > MAX_RECORD_DEPTH {
            return Err(StoreError::Invalid(format!(
                "it is nested more than {MAX_RECORD_DEPTH} levels deep, so no list could show it; flatten it"
            )));
        }
        let text_bytes = (TEXT_COPIES - READING_COPIES) * item.len() as u64;
        let bytes = match key {
            "changed_job_ids" => ID_BYTES,
            // These are typed throughout, and so take less than one tree.
            "compute_nodes" | "id_sets" | "workflow_actions" => text_bytes + measure.tree_bytes,
            // Its rules are JSON within a string.
            "failure_handlers" => TEXT_COPIES * text_bytes + measure.tree_bytes,
            _ => text_bytes + TREE_COPIES * measure.tree_bytes,
        };
        if !is_streamed {
            return Ok(spend(bytes)?);
        }
        spend(bytes.saturating_sub(self.largest))?;
        self.largest = self.largest.max(bytes);
        Ok(())
    }
}

/// Of a job, a file or user data. It takes the memory for that id, and for a job's links.
pub(super) fn id_of(item: &str) -> Result<i64> {
    #[derive(Deserialize)]
    struct Linked {
        id: i64,
        depends_on_job_ids: Option<Vec<IgnoredAny>>,
        input_file_ids: Option<Vec<IgnoredAny>>,
        output_file_ids: Option<Vec<IgnoredAny>>,
    }
    let Linked { id, depends_on_job_ids, input_file_ids, output_file_ids } = record(item)?;
    let links: usize =
        [depends_on_job_ids, input_file_ids, output_file_ids].iter().flatten().map(Vec::len).sum();
    spend(ID_BYTES + LINK_BYTES * links as u64)?;
    Ok(id)
}

/// Takes the memory for an item's text while that is still being read, since its end may never come.
pub(super) struct MeteredFile<'a> {
    file: &'a File,
    /// What was read since the last item ended. Whoever sees that end resets it.
    item_bytes: &'a Cell<u64>,
    longest: u64,
}

impl<'a> MeteredFile<'a> {
    pub fn new(file: &'a File, item_bytes: &'a Cell<u64>) -> Self {
        Self { file, item_bytes, longest: 0 }
    }
}

impl io::Read for MeteredFile<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.file.read(buffer)?;
        let bytes = self.item_bytes.get() + length as u64;
        self.item_bytes.set(bytes);
        spend(READING_COPIES * bytes.saturating_sub(self.longest)).map_err(io::Error::other)?;
        self.longest = self.longest.max(bytes);
        Ok(length)
    }
}
