//! What concurrent callers have asked and been told, and which values that leaves possible.

use std::collections::BTreeMap;

use serde_json::Value;

/// Moments of a counter that all callers share. A request took effect between them, if at all.
#[derive(Clone, Copy, Debug)]
pub struct Span {
    pub sent: u64,
    pub ended: u64,
}

impl Span {
    pub const AFTERWARDS: Self = Self { sent: u64::MAX, ended: u64::MAX };
}

#[derive(Debug)]
struct Write {
    value: Value,
    span: Span,
    /// Otherwise it may or may not have happened, as when the server was killed before it answered.
    is_acknowledged: bool,
}

/// The writes that were not refused, by record and field.
#[derive(Default)]
pub struct History(BTreeMap<(String, String), Vec<Write>>);

impl History {
    pub fn note(&mut self, record: &str, field: &str, value: Value, span: Span, is_acknowledged: bool) {
        let write = Write { value, span, is_acknowledged };
        self.0.entry((record.to_owned(), field.to_owned())).or_default().push(write);
    }

    /// Every value that the field may have had at some moment of `during`. Before any write it is null.
    pub fn possible(&self, record: &str, field: &str, during: Span) -> Vec<&Value> {
        let writes = self.0.get(&(record.to_owned(), field.to_owned())).map_or(&[][..], Vec::as_slice);
        let done = || writes.iter().filter(|write| write.is_acknowledged && write.span.ended < during.sent);
        let may_stand = |write: &&Write| {
            write.span.sent < during.ended && !done().any(|later| write.span.ended < later.span.sent)
        };
        let unwritten = done().next().is_none().then_some(&Value::Null);
        writes.iter().filter(may_stand).map(|write| &write.value).chain(unwritten).collect()
    }

    pub fn may_be(&self, record: &str, field: &str, value: &Value, during: Span) -> bool {
        self.possible(record, field, during).contains(&value)
    }

    /// The records that a request has tried to make.
    pub fn records(&self) -> impl Iterator<Item = &str> {
        self.0.keys().filter(|(_, field)| field == "exists").map(|(record, _)| record.as_str())
    }
}
