//! The one way to filter, sort and page a table. In all SQL here and in its callers, that table is `x`.

use serde::{Serialize, de::DeserializeOwned};
use serde_json::{Value, json};
use sqlx::{
    AssertSqlSafe, Decode, Row as _, Sqlite, SqliteConnection,
    query::Query,
    sqlite::{SqliteArguments, SqliteRow},
};
use weft_budget::Account;
use weft_model::{
    JobStatus, WorkflowId,
    ranges::Ranges,
    records::{Page, Paging},
};

use crate::{RecordKind, Result, Store, StoreError, sizes};

/// A scan takes this many rows at a time, so that it holds no reader and no memory for long.
const SCAN_ROWS: usize = 20_000;

/// With a `LIMIT`, SQLite sorts in a B-tree of all rows up to the page. Beyond this many that outgrows its cache,
/// and the merge sort of a window function is quicker.
const DEEP_PAGE: u64 = 50_000;

/// An index has this order, so no page needs sorting.
const INDEXED_ORDER: &str = "x.status";

/// What is read from one row of a table, with whatever is joined to it.
pub(crate) trait Record: Sized {
    const KIND: RecordKind;
    /// The column that tells a workflow's rows apart.
    const KEY: &str = "id";
    const COLUMNS: &str = "x.*";
    /// They are made only for the rows of a page, so filters and sort keys cannot use them.
    const JOINS: &str = "";
    /// The names that `sort_by` takes beside `id`, each with its expression.
    const SORT_KEYS: &[(&str, &str)];

    fn read(row: &Row) -> Result<Self>;
}

pub(crate) struct Row(pub SqliteRow);

impl Row {
    pub fn get<'r, T: Decode<'r, Sqlite>>(&'r self, column: &str) -> Result<T> {
        Ok(self.0.try_get_unchecked(column)?)
    }

    /// A column of JSON text. Null gives the default.
    pub fn json<T: DeserializeOwned + Default>(&self, column: &str) -> Result<T> {
        Ok(self.get::<Option<&str>>(column)?.map(serde_json::from_str).transpose()?.unwrap_or_default())
    }

    /// A column that holds the name of an enum's variant.
    pub fn word<T: DeserializeOwned>(&self, column: &str) -> Result<T> {
        Ok(serde_json::from_value(json!(self.get::<Option<&str>>(column)?))?)
    }

    pub fn status(&self, column: &str) -> Result<JobStatus> {
        status_of(self.get(column)?)
    }

    pub fn workflow(&self) -> Result<WorkflowId> {
        self.get("workflow_id").map(WorkflowId)
    }
}

pub(crate) fn status_of(code: i64) -> Result<JobStatus> {
    JobStatus::from_code(code).ok_or_else(|| StoreError::Damaged(format!("the status {code}")))
}

/// A statement with values of any kind. An array or an object is bound as JSON text.
pub(crate) fn statement(sql: impl Into<String>, values: &[Value]) -> Query<'static, Sqlite, SqliteArguments> {
    values.iter().fold(sqlx::query(AssertSqlSafe(sql.into())), |query, value| match value {
        Value::Null => query.bind(None::<i64>),
        Value::Bool(flag) => query.bind(*flag),
        Value::Number(number) if number.is_i64() => query.bind(number.as_i64()),
        Value::Number(number) => query.bind(number.as_f64()),
        Value::String(text) => query.bind(text.clone()),
        _ => query.bind(value.to_string()),
    })
}

/// The part of a list that a page covers.
#[derive(Clone, Copy)]
pub(crate) struct Window {
    pub offset: u64,
    pub count: u64,
    pub total: u64,
}

impl Window {
    pub fn of(paging: &Paging, total: u64, max_limit: i64) -> Result<Self> {
        let (offset, limit) = (paging.offset.unwrap_or(0), paging.limit.unwrap_or(max_limit));
        if offset < 0 {
            return Err(StoreError::Invalid(format!("offset is {offset}, but cannot be negative")));
        }
        if !(0..=max_limit).contains(&limit) {
            return Err(StoreError::Invalid(format!("limit is {limit}, but must be from 0 to {max_limit}")));
        }
        let offset = offset as u64;
        Ok(Self { offset, count: total.saturating_sub(offset).min(limit as u64), total })
    }

    /// The offset of the same rows when the list is read from its end.
    pub fn offset_from_end(self) -> u64 {
        self.total.saturating_sub(self.offset + self.count)
    }

    pub fn page<T>(self, items: Vec<T>) -> Page<T> {
        Page::new(items, self.offset, self.total)
    }
}

/// Some rows of one table.
#[derive(Clone)]
pub(crate) struct Selection {
    table: &'static str,
    workflow: Option<WorkflowId>,
    conditions: Vec<String>,
    values: Vec<Value>,
    is_search: bool,
    /// The index to use, where SQLite would choose badly.
    pub index: Option<&'static str>,
    /// How many rows there are, if that is known without counting.
    pub total: Option<u64>,
    /// Replaces the expression that `sort_by` names.
    pub order: Option<String>,
}

impl Selection {
    pub fn all(kind: RecordKind) -> Self {
        let (conditions, values) = (vec!["1".to_owned()], Vec::new());
        Self {
            table: kind.table,
            workflow: None,
            conditions,
            values,
            index: None,
            total: None,
            order: None,
            is_search: false,
        }
    }

    pub fn in_workflow(kind: RecordKind, workflow: WorkflowId) -> Self {
        Self { workflow: Some(workflow), ..Self::all(kind) }.filter("x.workflow_id = ?", Some(workflow))
    }

    pub fn require(mut self, condition: impl AsRef<str>) -> Self {
        self.conditions.push(format!("({})", condition.as_ref()));
        self
    }

    /// Adds the condition if there is a value, which then stands for each `?` in it.
    pub fn filter(mut self, condition: &str, value: Option<impl Serialize>) -> Self {
        let Some(value) = value else { return self };
        self.values.push(json!(value));
        let numbered = condition.replace('?', &format!("?{}", self.values.len()));
        self.require(numbered)
    }

    /// The expression holds the text, in any ASCII case.
    pub fn containing(mut self, expression: &str, text: &Option<String>) -> Self {
        self.is_search |= text.is_some();
        // LIKE is quicker, but SQLite limits the length of its pattern.
        let Some(short) = text.as_ref().filter(|text| text.len() < 1000 && !text.contains('\0')) else {
            return self.filter(&format!("instr(lower({expression}), lower(?))"), text.as_ref());
        };
        let literal = short.replace('^', "^^").replace('%', "^%").replace('_', "^_");
        self.filter(&format!("({expression}) LIKE ? ESCAPE '^'"), Some(format!("%{literal}%")))
    }

    pub fn within(self, ids: Option<&Ranges>) -> Self {
        let among_runs = format!(
            "x.id IN (SELECT t.id FROM json_each(?) run CROSS JOIN {} t
                      ON t.id BETWEEN run.value ->> 0 AND run.value ->> 1)",
            self.table
        );
        match ids.map(Ranges::runs) {
            Some([(first, last)]) => self.require(format!("x.id BETWEEN {first} AND {last}")),
            _ => self.filter(&among_runs, ids),
        }
    }

    fn source(&self) -> String {
        let index = self.index.map(|index| format!("INDEXED BY {index}")).unwrap_or_default();
        format!("FROM {} x {index} WHERE {}", self.table, self.conditions.join(" AND "))
    }

    pub async fn count(&self, connection: &mut SqliteConnection) -> Result<u64> {
        if let Some(total) = self.total {
            return Ok(total);
        }
        let sql = format!("SELECT count(*) {}", self.source());
        Ok(statement(sql, &self.values).fetch_one(connection).await?.try_get(0)?)
    }

    /// With the count. That of a search reads every row, and notes where the matches lie to spare the page a second scan.
    async fn narrowed(&self, connection: &mut SqliteConnection, key: &str) -> Result<(Self, u64)> {
        if self.total.is_some() || !self.is_search {
            return Ok((self.clone(), self.count(connection).await?));
        }
        let sql = format!("SELECT count(*), ifnull(min({key}), 0), ifnull(max({key}), 0) {}", self.source());
        let row = statement(sql, &self.values).fetch_one(connection).await?;
        let (first, last): (i64, i64) = (row.try_get(1)?, row.try_get(2)?);
        Ok((self.clone().require(format!("{key} BETWEEN {first} AND {last}")), row.try_get(0)?))
    }

    /// The keys of a page's rows, in order.
    pub async fn keys<R: Record>(
        &self,
        connection: &mut SqliteConnection,
        paging: &Paging,
        max_limit: i64,
    ) -> Result<(Vec<i64>, Window)> {
        let key = format!("x.{}", R::KEY);
        let sorted_by =
            self.order.as_deref().map_or_else(|| sort_key::<R>(paging), |order| Ok(Some(order)))?;
        let (matches, total) = self.narrowed(connection, &key).await?;
        let window = Window::of(paging, total, max_limit)?;
        if window.count == 0 {
            return Ok((Vec::new(), window));
        }
        // Skipping rows costs time, so a late page is read from the end.
        let from_end = window.offset_from_end() < window.offset;
        let direction = if paging.reverse_sort.unwrap_or(false) == from_end { "ASC" } else { "DESC" };
        let first_term = sorted_by.map(|expression| format!("{expression} {direction},")).unwrap_or_default();
        let (source, order) = (matches.source(), format!("ORDER BY {first_term} {key} {direction}"));
        let (skipped, count) = (window.offset.min(window.offset_from_end()), window.count);
        let page = match sorted_by.filter(|expression| skipped > DEEP_PAGE && *expression != INDEXED_ORDER) {
            None => format!("SELECT {key} AS k {source} {order} LIMIT {count} OFFSET {skipped}"),
            Some(_) => format!(
                "SELECT k FROM (SELECT {key} AS k, row_number() OVER ({order}) AS place {source})
                 WHERE place > {skipped} LIMIT {count}"
            ),
        };
        let sql = format!("SELECT json_group_array(k) FROM ({page})");
        let row = statement(sql, &self.values).fetch_one(connection).await?;
        let mut keys: Vec<i64> = serde_json::from_str(row.try_get(0)?)?;
        if from_end {
            keys.reverse();
        }
        Ok((keys, window))
    }
}

fn sort_key<R: Record>(paging: &Paging) -> Result<Option<&'static str>> {
    let Some(name) = paging.sort_by.as_deref().filter(|name| *name != "id") else { return Ok(None) };
    match R::SORT_KEYS.iter().find(|(known, _)| *known == name) {
        Some((_, expression)) => Ok(Some(expression)),
        None => {
            let known = std::iter::once("id").chain(R::SORT_KEYS.iter().map(|(known, _)| *known));
            Err(StoreError::UnknownSortKey { name: name.to_owned(), known: known.collect() })
        }
    }
}

pub(crate) async fn fetch<R: Record>(
    connection: &mut SqliteConnection,
    keys: &[i64],
    workflow: Option<WorkflowId>,
) -> Result<Vec<R>> {
    // A cross join keeps the order of the keys.
    let sql = format!(
        "SELECT {} FROM json_each(?) wanted CROSS JOIN {} x ON x.{} = wanted.value {} {}",
        R::COLUMNS,
        R::KIND.table,
        R::KEY,
        R::JOINS,
        if workflow.is_some() { "WHERE x.workflow_id = ?" } else { "" },
    );
    let values: Vec<_> = [json!(keys)].into_iter().chain(workflow.map(|id| json!(id))).collect();
    let mut rows = statement(sql, &values).fetch(connection);
    let mut records = Vec::with_capacity(keys.len());
    while let Some(row) = futures_util::TryStreamExt::try_next(&mut rows).await? {
        records.push(R::read(&Row(row))?);
        // While rows are ready, nothing else would get this thread.
        tokio::task::consume_budget().await;
    }
    Ok(records)
}

impl Store {
    /// It ends early, with `has_more`, where the records would take more memory than a request may.
    pub(crate) async fn page<R: Record>(&self, selection: Selection, paging: &Paging) -> Result<Page<R>> {
        let account = Account::current();
        let copies = account.record_copies();
        loop {
            let mut snapshot = self.readers.begin().await?;
            let (mut keys, window) = selection.keys::<R>(&mut snapshot, paging, Paging::MAX_LIMIT).await?;
            if let Some(room) = account.fair_share().checked_div(copies) {
                let (count, bytes) = sizes::fitting::<R>(&mut snapshot, &keys, room).await?;
                keys.truncate(count);
                if !account.try_reserve(bytes * copies) {
                    // Others need the reader meanwhile.
                    snapshot.commit().await?;
                    account.reserve(bytes * copies).await?;
                    continue;
                }
            }
            let items = fetch(&mut snapshot, &keys, selection.workflow).await?;
            snapshot.commit().await?;
            return Ok(window.page(items));
        }
    }

    /// The records that exist, in the order of the keys.
    pub(crate) async fn records<R: Record>(&self, keys: &[i64]) -> Result<Vec<R>> {
        fetch(&mut *self.readers.acquire().await?, keys, None).await
    }

    pub(crate) async fn record<R: Record>(&self, key: i64) -> Result<R> {
        let account = Account::current();
        if account.record_copies() > 0 {
            let (_, bytes) = sizes::fitting::<R>(&mut *self.readers.acquire().await?, &[key], 0).await?;
            account.reserve(bytes * account.record_copies()).await?;
        }
        self.records(&[key]).await?.pop().ok_or(R::KIND.not_found(key))
    }

    pub(crate) async fn rows(&self, sql: impl Into<String>, values: &[Value]) -> Result<Vec<Row>> {
        Ok(statement(sql, values).fetch_all(&self.readers).await?.into_iter().map(Row).collect())
    }

    pub(crate) async fn count(&self, selection: &Selection) -> Result<u64> {
        selection.count(&mut *self.readers.acquire().await?).await
    }

    /// Hands every row to `visit` in the order of ids, as a tuple of `columns`.
    ///
    /// The rows cross from SQLite's thread as JSON in bulk, which is many times quicker than one by one.
    pub(crate) async fn scan<T: DeserializeOwned>(
        &self,
        selection: &Selection,
        columns: &str,
        mut visit: impl FnMut(T) -> Result<()>,
    ) -> Result<()> {
        let (account, mut after, mut bytes) = (Account::current(), 0, 0);
        loop {
            let rest = selection.clone().filter("x.id > ?", Some(after));
            let sql = format!(
                "SELECT max(id), '[' || group_concat(item) || ']'
                 FROM (SELECT x.id, json_array({columns}) AS item {} ORDER BY x.id LIMIT {SCAN_ROWS})",
                rest.source()
            );
            let chunk = statement(sql, &rest.values).fetch_one(&self.readers).await?;
            let Some(last) = chunk.try_get::<Option<i64>, _>(0)? else { return Ok(()) };
            let text: &str = chunk.try_get(1)?;
            // A view keeps about this much of what it scans.
            bytes += 4 * text.len() as u64 * account.record_copies();
            account.reserve(bytes.min(account.fair_share())).await?;
            let items: Vec<T> = serde_json::from_str(text)?;
            let is_last = items.len() < SCAN_ROWS;
            items.into_iter().try_for_each(&mut visit)?;
            if is_last {
                return Ok(());
            }
            after = last;
        }
    }
}
