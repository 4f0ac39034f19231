//! How many jobs read and write each file.

use std::collections::BTreeMap;

use sqlx::SqliteConnection;
use weft_model::plan::{Outline, PlannedJob};

use crate::{Result, listing::statement};

/// The columns that count a file's readers and its writers.
pub(crate) const COUNT_COLUMNS: [&str; 2] = ["reader_count", "writer_count"];

/// The readers and writers of a plan's files and of its sets of files, by position.
pub(crate) struct FileUses {
    files: Vec<[u32; 2]>,
    sets: Vec<[u32; 2]>,
}

impl FileUses {
    pub fn new(outline: &Outline) -> Self {
        Self { files: vec![[0; 2]; outline.file_count as usize], sets: vec![[0; 2]; outline.file_sets.len()] }
    }

    pub fn add(&mut self, job: &PlannedJob) {
        for (side, links) in [&job.input_files, &job.output_files].into_iter().enumerate() {
            links.direct.iter().for_each(|&file| self.files[file as usize][side] += 1);
            links.sets.iter().for_each(|&set| self.sets[set as usize][side] += 1);
        }
    }

    pub fn by_file(mut self, outline: &Outline) -> Vec<[u32; 2]> {
        for (members, [readers, writers]) in outline.file_sets.iter().zip(self.sets) {
            for file in members.iter() {
                let uses = &mut self.files[file as usize];
                *uses = [uses[0].saturating_add(readers), uses[1].saturating_add(writers)];
            }
        }
        self.files
    }
}

/// Each number among the link columns of some jobs, with how often it occurs.
pub(crate) fn tally(entries: impl IntoIterator<Item = i64>) -> Vec<(i64, i64)> {
    let mut counts = BTreeMap::new();
    entries.into_iter().for_each(|entry| *counts.entry(entry).or_insert(0) += 1);
    counts.into_iter().collect()
}

/// Adds to one of [`COUNT_COLUMNS`]. Each change is a file or a set of files, and what to add.
pub(crate) async fn add_uses(
    connection: &mut SqliteConnection,
    column: &str,
    changes: &[(i64, i64)],
) -> Result<()> {
    if changes.is_empty() {
        return Ok(());
    }
    let sql = format!(
        "WITH changes AS MATERIALIZED (SELECT value ->> 0 AS entry, value ->> 1 AS links FROM json_each(?)),
         uses AS MATERIALIZED (
             SELECT id, sum(links) AS links FROM (
                 SELECT entry AS id, links FROM changes WHERE entry > 0
                 UNION ALL
                 SELECT f.id, links FROM changes CROSS JOIN id_sets s ON s.id = -entry
                 CROSS JOIN json_each(s.members) run
                 CROSS JOIN files f ON f.id BETWEEN run.value ->> 0 AND run.value ->> 1
             ) GROUP BY id
         )
         UPDATE files SET {column} = {column} + uses.links FROM uses WHERE files.id = uses.id"
    );
    statement(sql, values![changes]).execute(connection).await?;
    Ok(())
}
