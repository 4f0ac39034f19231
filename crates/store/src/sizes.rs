//! What records will take in memory, by the lengths of their columns, before any of them is read.

use sqlx::{Row as _, SqliteConnection};
use weft_budget::{
    Account,
    json::{MAX_TREE_BYTES_PER_BYTE, TEXT_COPIES},
};

use crate::{
    RecordKind, Result, Store,
    listing::{Record, statement},
};

/// A record without its texts, and its part of a reply.
const RECORD_BYTES: u64 = 1500;

// The memory for each byte of a column.
const TEXT: u64 = TEXT_COPIES;
const TYPED_JSON: u64 = 24;
const ANY_JSON: u64 = MAX_TREE_BYTES_PER_BYTE + TEXT_COPIES;

/// The columns whose length a user chooses, by table.
const LONG_COLUMNS: &[(&str, &[(&str, u64)])] = &[
    ("allocations", &[("record", TYPED_JSON)]),
    ("boards", &[("name", TEXT), ("panels", TYPED_JSON)]),
    ("events", &[("data", ANY_JSON)]),
    ("failure_handlers", &[("name", TEXT), ("rules", TYPED_JSON)]),
    ("files", &[("name", TEXT), ("path", TEXT), ("identifier", TEXT)]),
    (
        "jobs",
        &[
            ("name", TEXT),
            ("command", TEXT),
            ("invocation_script", TEXT),
            ("origin", TEXT),
            ("labels", TYPED_JSON),
            ("env", TYPED_JSON),
            ("depends_on", TEXT),
            ("input_files", TEXT),
            ("output_files", TEXT),
            ("parameters", ANY_JSON),
        ],
    ),
    ("local_schedulers", &[("name", TEXT), ("memory", TEXT)]),
    ("resource_requirements", &[("name", TEXT)]),
    ("results", &[("message", TEXT), ("last_error_line", TEXT)]),
    ("ro_crate_entities", &[("entity_id", TEXT), ("entity_type", TEXT), ("metadata", ANY_JSON)]),
    ("slurm_schedulers", &[("config", TEXT)]),
    ("slurm_stats", &[("record", TEXT)]),
    ("user_data", &[("name", TEXT), ("data", ANY_JSON)]),
    (
        "workflows",
        &[
            ("name", TEXT),
            ("description", TEXT),
            ("project", TEXT),
            ("settings", TYPED_JSON),
            ("metadata", ANY_JSON),
        ],
    ),
];

/// Each job is given a copy of its workflow's variables.
const SHARED_ENV: &str = "(SELECT ifnull(octet_length(settings -> '$.env'), 0) FROM workflows
                           WHERE id = (SELECT workflow_id FROM jobs WHERE id = ?1 ->> 0))";

/// The terms of an SQL sum, for those long columns that are selected. `octet_length` does not load a value.
fn terms(kind: RecordKind, selected: &str) -> Vec<String> {
    let reads_all = selected.starts_with("x.*");
    let is_read = |name: &str| {
        reads_all || selected.split(',').any(|read| read.trim().strip_prefix("x.") == Some(name))
    };
    let columns = LONG_COLUMNS.iter().filter(|(table, _)| *table == kind.table).flat_map(|(_, all)| *all);
    let mut terms: Vec<_> = columns
        .filter(|(name, _)| is_read(name))
        .map(|(name, factor)| format!("{factor} * ifnull(octet_length(x.{name}), 0)"))
        .collect();
    if reads_all && kind == RecordKind::JOB {
        terms.push(format!("{TYPED_JSON} * ifnull({SHARED_ENV}, 0)"));
    }
    terms
}

/// How many of the first keys have records that fit into `room` together, and the memory that those take. The
/// first always counts, so that any list can be read to its end.
pub(crate) async fn fitting<R: Record>(
    connection: &mut SqliteConnection,
    keys: &[i64],
    room: u64,
) -> Result<(usize, u64)> {
    let terms = terms(R::KIND, R::COLUMNS);
    let mut sizes = vec![0u64; keys.len()];
    if !terms.is_empty() && !keys.is_empty() {
        let (sum, table, key) = (terms.join(" + "), R::KIND.table, R::KEY);
        let sql = format!(
            "SELECT json_group_array({sum}) FROM json_each(?1) wanted LEFT JOIN {table} x ON x.{key} = wanted.value"
        );
        sizes = serde_json::from_str(statement(sql, values![keys]).fetch_one(connection).await?.try_get(0)?)?;
    }
    let (mut count, mut bytes) = (0, 0);
    for size in sizes {
        if count > 0 && bytes + RECORD_BYTES + size > room {
            break;
        }
        (count, bytes) = (count + 1, bytes + RECORD_BYTES + size);
    }
    Ok((count, bytes))
}

impl Store {
    /// Reserves the memory for a record that the control loop will read on behalf of the current request.
    pub async fn reserve_for_record(&self, kind: RecordKind, id: i64) -> Result<()> {
        let terms = terms(kind, "x.*");
        if terms.is_empty() {
            return Ok(());
        }
        let sql =
            format!("SELECT {} AS bytes FROM {} x WHERE x.id = ?1 ->> 0", terms.join(" + "), kind.table);
        let Some(row) = self.rows(sql, values![[id]]).await?.pop() else { return Ok(()) };
        let (account, bytes) = (Account::current(), row.get::<u64>("bytes")?);
        Ok(account.reserve(bytes * account.record_copies()).await?)
    }
}
