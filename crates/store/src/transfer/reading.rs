//! Reading an export record by record. A first pass finds all ids, since a job may name a later one.

use std::{
    cell::Cell,
    collections::{HashMap, HashSet},
    fmt, fs,
    io::{BufReader, Seek},
};

use serde::{
    Deserialize,
    de::{self, DeserializeOwned, DeserializeSeed, Deserializer, IgnoredAny, MapAccess, SeqAccess, Visitor},
};
use serde_json::{Value, value::RawValue};
use weft_model::{
    ranges::Ranges,
    records::{ComputeNode, FailureHandler, LocalScheduler, ResourceRequirements, WorkflowAction},
    slurm::SlurmScheduler,
};

use super::{
    id_map::IdMap,
    metering::{self, Meter, MeteredFile},
};
use crate::{Result, StoreError};

const HEAD: [&str; 2] = ["export_version", "workflow"];
const REQUIRED_LISTS: [&str; 7] = [
    "files",
    "user_data",
    "resource_requirements",
    "slurm_schedulers",
    "local_schedulers",
    "jobs",
    "workflow_actions",
];
const OTHER_LISTS: [&str; 8] = [
    "failure_handlers",
    "ro_crate_entities",
    "results",
    "compute_nodes",
    "events",
    "slurm_stats",
    "id_sets",
    "changed_job_ids",
];

#[derive(Deserialize)]
pub(super) struct IdSet {
    pub id: i64,
    pub kind: String,
    pub members: Ranges,
}

/// An export whose syntax is sound, with its short lists and the ids of its long ones.
pub struct Import {
    pub(super) file: fs::File,
    /// Still to be checked.
    pub workflow: Value,
    pub warnings: Vec<String>,
    pub(super) parts: Parts,
    pub(super) jobs: IdMap,
    pub(super) files: IdMap,
    pub(super) user_data: IdMap,
}

#[derive(Default)]
pub(super) struct Parts {
    pub requirements: Vec<ResourceRequirements>,
    pub schedulers: Vec<SlurmScheduler>,
    pub local_schedulers: Vec<LocalScheduler>,
    pub handlers: Vec<FailureHandler>,
    pub actions: Vec<WorkflowAction>,
    pub nodes: Vec<ComputeNode>,
    pub sets: Vec<IdSet>,
    pub changed_jobs: Vec<i64>,
}

impl Import {
    /// Blocks. It takes the memory for the whole import from the thread's account.
    pub fn read(file: fs::File) -> Result<Self> {
        let (mut parts, mut ids) = (Parts::default(), [Vec::new(), Vec::new(), Vec::new()]);
        let (mut head, mut meter) = (HashMap::new(), Meter::start()?);
        let keys = read_lists(&file, |key, item| {
            meter.count(key, item)?;
            match key {
                "export_version" | "workflow" => _ = head.insert(key.to_owned(), record::<Value>(item)?),
                "jobs" => ids[0].push(metering::id_of(item)?),
                "files" => ids[1].push(metering::id_of(item)?),
                "user_data" => ids[2].push(metering::id_of(item)?),
                "resource_requirements" => parts.requirements.push(record(item)?),
                "slurm_schedulers" => parts.schedulers.push(scheduler(item)?),
                "local_schedulers" => parts.local_schedulers.push(record(item)?),
                "failure_handlers" => parts.handlers.push(record(item)?),
                "workflow_actions" => parts.actions.push(record(item)?),
                "compute_nodes" => parts.nodes.push(record(item)?),
                "id_sets" => parts.sets.push(record(item)?),
                "changed_job_ids" => parts.changed_jobs.push(record(item)?),
                _ => {}
            }
            Ok(())
        })?;
        if let Some(key) = HEAD.iter().chain(&REQUIRED_LISTS).find(|key| !keys.contains(**key)) {
            return Err(StoreError::Invalid(format!("this is not an exported workflow: it has no `{key}`")));
        }
        let version = &head["export_version"];
        let warnings = Vec::from_iter((*version != super::VERSION).then(|| {
            format!("the export has the version {version}, and was read as one of version {}", super::VERSION)
        }));
        let [jobs, files, user_data] = ids;
        Ok(Self {
            file,
            workflow: head.remove("workflow").unwrap_or_default(),
            warnings,
            parts,
            jobs: IdMap::new("jobs", jobs)?,
            files: IdMap::new("files", files)?,
            user_data: IdMap::new("user_data", user_data)?,
        })
    }

    pub fn job_count(&self) -> usize {
        self.jobs.len()
    }

    pub fn compute_node_count(&self) -> usize {
        self.parts.nodes.len()
    }
}

/// A null field counts as an absent one.
pub(super) fn record<T: DeserializeOwned>(item: &str) -> Result<T> {
    serde_json::from_str(item).or_else(|_| from_fields(serde_json::from_str(item)?))
}

fn from_fields<T: DeserializeOwned>(mut value: Value) -> Result<T> {
    value.as_object_mut().into_iter().for_each(|fields| fields.retain(|_, value| !value.is_null()));
    serde_path_to_error::deserialize(value).map_err(|error| StoreError::Invalid(error.to_string()))
}

/// Torc's need no name.
fn scheduler(item: &str) -> Result<SlurmScheduler> {
    let mut fields: serde_json::Map<String, Value> = record(item)?;
    if fields.get("name").is_none_or(Value::is_null) {
        fields.insert("name".to_owned(), "".into());
    }
    from_fields(fields.into())
}

/// Hands `visit` the JSON text of each item of each list, and of each value of the head. Returns the known keys that it met.
pub(super) fn read_lists(
    mut file: &fs::File,
    mut visit: impl FnMut(&str, &str) -> Result<()>,
) -> Result<HashSet<&'static str>> {
    file.rewind()?;
    let item_bytes = Cell::new(0);
    let file = BufReader::with_capacity(1 << 16, MeteredFile::new(file, &item_bytes));
    let mut reader = serde_json::Deserializer::from_reader(file);
    let mut fault = None;
    let mut each = |key: &str, position: usize, item: &str| {
        item_bytes.set(0);
        fault = visit(key, item).err().map(|error| match error {
            StoreError::Invalid(text) | StoreError::Damaged(text) => {
                let place = if HEAD.contains(&key) { key.to_owned() } else { format!("{key}[{position}]") };
                StoreError::Invalid(format!("in {place}: {text}"))
            }
            other => other,
        });
        fault.is_none()
    };
    let head = (&mut reader).deserialize_map(Root(&mut each)).and_then(|head| reader.end().map(|()| head));
    head.map_err(|error| match (fault, error.is_eof()) {
        (Some(fault), _) => fault,
        (None, true) => StoreError::Invalid(format!(
            "the export is cut off at line {}; copy or make it again",
            error.line()
        )),
        (None, false) => StoreError::Invalid(format!("this is not an exported workflow: {error}")),
    })
}

/// Takes a list's key, a position in it and the item there, and says whether to go on.
type Each<'a> = &'a mut dyn FnMut(&str, usize, &str) -> bool;

struct Root<'a>(Each<'a>);

impl<'de> Visitor<'de> for Root<'_> {
    type Value = HashSet<&'static str>;

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("a JSON object")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> std::result::Result<Self::Value, A::Error> {
        let mut keys = HashSet::new();
        while let Some(key) = map.next_key::<String>()? {
            let known = HEAD.iter().chain(&REQUIRED_LISTS).chain(&OTHER_LISTS).find(|known| **known == key);
            keys.extend(known.copied());
            if known.is_none() {
                map.next_value::<IgnoredAny>()?;
            } else if !HEAD.contains(&key.as_str()) {
                map.next_value_seed(List { key: &key, each: &mut *self.0 })?;
            } else if !(self.0)(&key, 0, map.next_value::<Box<RawValue>>()?.get()) {
                return Err(de::Error::custom("stopped"));
            }
        }
        Ok(keys)
    }
}

struct List<'a> {
    key: &'a str,
    each: Each<'a>,
}

impl<'de> DeserializeSeed<'de> for List<'_> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> std::result::Result<(), D::Error> {
        deserializer.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for List<'_> {
    type Value = ();

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "a list under `{}`", self.key)
    }

    fn visit_unit<E>(self) -> std::result::Result<(), E> {
        Ok(())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> std::result::Result<(), A::Error> {
        let mut position = 0;
        while let Some(item) = items.next_element::<Box<RawValue>>()? {
            if !(self.each)(self.key, position, item.get()) {
                return Err(de::Error::custom("stopped"));
            }
            position += 1;
        }
        Ok(())
    }
}
