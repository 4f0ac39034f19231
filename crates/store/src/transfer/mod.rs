//! A workflow as one JSON document, in Torc's export format. Neither way holds it in memory.
//!
//! weft adds the keys `slurm_stats`, `changed_job_ids` and `id_sets`. With the last, a negative number in a
//! job's list of ids is minus the id of a set, as in the store.

mod export;
mod id_map;
mod import;
mod metering;
mod reading;
mod rows;

pub(crate) use export::Document;
pub use reading::Import;

const VERSION: &str = "1.0";
