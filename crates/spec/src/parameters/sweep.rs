//! The instances of one entry: which value each parameter has in each of them.

use std::{
    borrow::Cow,
    collections::{BTreeMap, HashMap, HashSet},
    sync::Arc,
};

use indexmap::IndexMap;

use super::{
    Template, is_identifier, placeholders, table,
    values::{Axis, Parameter, value_file},
};
use crate::{
    encoding::decode,
    language::{Entries, ParameterMode, Spec, SweepFields},
    memory::{self, CELL_BYTES},
    problems::{Problem, Problems, Source, listed},
    tree::{Node, Span, Text},
};

/// Instances are numbered from 0, and none is ever stored.
#[derive(Debug)]
pub struct Sweep {
    /// Each with the number of instances after which its value changes.
    columns: IndexMap<String, (Arc<Axis>, u64)>,
    /// It saturates, so that an absurd size can be refused.
    pub len: u64,
    /// Where its size is decided.
    pub span: Option<Span>,
}

impl Sweep {
    /// All combinations, with the last axis changing fastest.
    pub(super) fn product(axes: Vec<(String, Arc<Axis>)>, span: Option<Span>) -> Self {
        let mut columns: IndexMap<_, _> = axes.into_iter().map(|(name, axis)| (name, (axis, 1))).collect();
        let mut len = 1u64;
        for (axis, stride) in columns.values_mut().rev() {
            (*stride, len) = (len, len.saturating_mul(axis.len()));
        }
        Self { columns, len, span }
    }

    pub(super) fn zip(axes: Vec<(String, Arc<Axis>)>, span: Span) -> Result<Self, Problem> {
        let len = axes.first().map_or(1, |(_, axis)| axis.len());
        if axes.iter().any(|(_, axis)| axis.len() != len) {
            let lengths: Vec<_> =
                axes.iter().map(|(name, axis)| format!("{name} has {}", axis.len())).collect();
            let message = format!("`zip` needs equally many values, but {}", lengths.join(", "));
            return Err(Problem::error("invalid_parameter", span, message).help("add or remove values"));
        }
        Ok(Self {
            columns: axes.into_iter().map(|(name, axis)| (name, (axis, 1))).collect(),
            len,
            span: Some(span),
        })
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.columns.keys().map(String::as_str)
    }

    pub fn column(&self, name: &str) -> Option<usize> {
        self.columns.get_index_of(name)
    }

    pub fn axis(&self, column: usize) -> &Axis {
        &self.columns[column].0
    }

    /// The most bytes in the values of one instance.
    pub fn widest_row(&self) -> u64 {
        self.columns.values().map(|(axis, _)| axis.widest as u64).sum()
    }

    pub fn value(&self, column: usize, instance: u64) -> Cow<'_, Parameter> {
        let (axis, stride) = &self.columns[column];
        axis.get(instance / stride % axis.len())
    }
}

/// A table's column: its name and its values.
type Column = (String, Arc<Axis>);

/// Builds the sweeps of one spec. Where something is `None`, its problem has been reported.
pub struct Sweeps<'a> {
    value_files: &'a BTreeMap<String, String>,
    /// Each with its values as written.
    shared: IndexMap<String, (Option<Arc<Axis>>, Node)>,
    shared_table: Option<Text>,
    lists: HashMap<String, Option<Arc<Axis>>>,
    tables: HashMap<String, Option<Vec<Column>>>,
    single: Arc<Sweep>,
    /// The name of every parameter and column so far.
    pub declared: HashSet<String>,
}

impl<'a> Sweeps<'a> {
    pub fn new(spec: &mut Spec, value_files: &'a BTreeMap<String, String>, problems: &mut Problems) -> Self {
        let mut sweeps = Self {
            value_files,
            shared: IndexMap::new(),
            shared_table: spec.parameters_file.take(),
            lists: HashMap::new(),
            tables: HashMap::new(),
            single: Arc::new(Sweep::product(Vec::new(), None)),
            declared: HashSet::new(),
        };
        for (name, node) in std::mem::take(&mut spec.parameters.0) {
            let axis = sweeps.axis(&name, &node, problems);
            sweeps.shared.insert(name.value, (axis, node));
        }
        if let Some(path) = sweeps.shared_table.clone() {
            sweeps.table(&path, problems);
            if !sweeps.shared.is_empty() {
                problems.add(conflict(path.span, "`parameters_file` and `parameters`"));
            }
        }
        sweeps
    }

    /// For the top-level `env`: a shared axis gives its one value, or else its text.
    pub fn of_workflow(&self) -> Sweep {
        let column = |(name, (axis, node)): (&String, &(Option<Arc<Axis>>, Node))| {
            let written = || Arc::new(Axis::of_list(vec![Parameter::of_tree(node)]));
            (name.clone(), axis.clone().filter(|axis| axis.len() == 1).unwrap_or_else(written))
        };
        Sweep::product(self.shared.iter().map(column).collect(), None)
    }

    pub fn of_entry(&mut self, fields: SweepFields, problems: &mut Problems) -> Option<Arc<Sweep>> {
        let SweepFields {
            parameters,
            use_parameters,
            parameter_mode,
            parameters_file,
            use_parameters_file,
            ..
        } = fields;
        let has_axes = parameters.is_some() || use_parameters.is_some() || parameter_mode.is_some();
        let (axes, span) = match (parameters_file, *use_parameters_file, parameters, use_parameters) {
            (Some(path), true, ..) => Err(conflict(path.span, "`parameters_file` and `use_parameters_file`")),
            (Some(Text { span, .. }), ..) if has_axes => Err(conflict(span, "a table and other parameters")),
            (_, true, ..) if has_axes => {
                Err(conflict(use_parameters_file.span, "a table and other parameters"))
            }
            (Some(path), ..) => return self.table(&path, problems),
            (_, true, ..) => return self.shared_table(use_parameters_file.span, problems),
            (_, _, Some(own), shared) => {
                if let Some(shared) = shared {
                    let message =
                        "`use_parameters` has no effect, because the entry has its own `parameters`";
                    problems
                        .add(Problem::warning("no_effect", shared.span, message).help("keep one of the two"));
                }
                Ok((self.own_axes(&own, problems), own.span))
            }
            (.., Some(names)) => Ok((self.shared_axes(&names, problems), names.span)),
            _ => return Some(self.single.clone()),
        }
        .map_err(|problem| problems.add(problem))
        .ok()?;
        let axes = axes.into_iter().collect::<Option<Vec<_>>>()?;
        let sweep = match parameter_mode.map(|mode| mode.value) {
            Some(ParameterMode::Zip) => problems.check(Sweep::zip(axes, span))?,
            Some(ParameterMode::Product) | None => Sweep::product(axes, Some(span)),
        };
        if sweep.len == 0 {
            let problem = Problem::warning(
                "empty_sweep",
                span,
                "a parameter has no values, so this entry gives nothing",
            );
            problems.add(problem.help("a range that counts down needs a negative step, as in 3:1:-1"));
        }
        Some(Arc::new(sweep))
    }

    fn own_axes(&mut self, own: &Entries<Node>, problems: &mut Problems) -> Vec<Option<(String, Arc<Axis>)>> {
        own.0
            .iter()
            .map(|(name, node)| Some((name.value.clone(), self.axis(name, node, problems)?)))
            .collect()
    }

    fn shared_axes(&self, names: &[Text], problems: &mut Problems) -> Vec<Option<(String, Arc<Axis>)>> {
        let known = || self.shared.keys().map(String::as_str);
        let axis = |name: &Text| {
            if let Some((axis, _)) = self.shared.get(name.as_str()) {
                return Some((name.value.clone(), axis.clone()?));
            }
            let message = format!("the top-level `parameters` have no {:?}", name.value);
            let problem = Problem::error("unknown_parameter", name.span, message)
                .did_you_mean(problems.closest(name, known()))
                .help("declare it there, or give this entry its own `parameters`");
            problems.check(Err(problem))
        };
        names.iter().map(axis).collect()
    }

    fn axis(&mut self, name: &Text, node: &Node, problems: &mut Problems) -> Option<Arc<Axis>> {
        self.declared.insert(name.value.clone());
        let Some(path) = value_file(node) else { return problems.check(Axis::parse(node)).map(Arc::new) };
        if !self.lists.contains_key(path) {
            let text = problems.check(self.text_of(path, node.span));
            let axis = text.map(|text| table::lines(Source { name: path, text: &text }, problems));
            let axis = axis.and_then(|axis| problems.check(axis));
            self.lists.insert(path.to_owned(), axis.map(Arc::new));
        }
        self.lists[path].clone()
    }

    fn shared_table(&mut self, span: Span, problems: &mut Problems) -> Option<Arc<Sweep>> {
        let absent = || {
            Problem::error("unknown_parameter", span, "the spec has no top-level `parameters_file`")
                .help("add one, or give this entry its own `parameters_file`")
        };
        let path = problems.check(self.shared_table.clone().ok_or_else(absent))?;
        self.table(&path, problems)
    }

    fn table(&mut self, path: &Text, problems: &mut Problems) -> Option<Arc<Sweep>> {
        if !self.tables.contains_key(path.as_str()) {
            let text = problems.check(self.text_of(path, path.span));
            let columns =
                text.and_then(|text| table::read(Source { name: path, text: &text }, path.span, problems));
            self.declared.extend(columns.iter().flatten().map(|(name, _)| name.clone()));
            self.tables.insert(path.value.clone(), columns);
        }
        let columns = self.tables[path.as_str()].as_ref()?;
        // Each entry's sweep has its own copy of the columns' names.
        problems
            .check(memory::take(columns.iter().map(|(name, _)| 2 * CELL_BYTES + name.len() as u64).sum()))?;
        problems.check(Sweep::zip(columns.clone(), path.span)).map(Arc::new)
    }

    /// A value file by its path, or else by its name alone, which is all that a browser tells of a file.
    fn text_of(&self, path: &str, span: Span) -> Result<Cow<'a, str>, Problem> {
        let name = path.rsplit(['/', '\\']).next().unwrap_or(path);
        let text = self.value_files.get(path).or_else(|| self.value_files.get(name)).ok_or_else(|| {
            Problem::error(
                "missing_value_file",
                span,
                format!("the value file {path:?} did not come with the spec"),
            )
            .help("send or drop it together with the spec")
        })?;
        Ok(decode(text.as_bytes()))
    }

    /// Binds a text to its entry's sweep, and warns of placeholders that were likely meant for a parameter.
    pub fn template(&self, text: Text, is_name: bool, sweep: &Sweep, problems: &mut Problems) -> Template {
        for name in placeholders(&text).map(|placeholder| placeholder.name) {
            if !is_identifier(name) || sweep.column(name).is_some() {
                continue;
            }
            let meant = problems.closest(name, sweep.names());
            let is_shared = self.shared.contains_key(name);
            if (is_name || is_shared || meant.is_some()) && problems.is_new("unknown_placeholder", name) {
                let message = format!("{{{name}}} names no parameter of this entry, so it stays as it is");
                let span = problems.narrow(text.span, &format!("{{{name}}}"));
                let problem = Problem::warning("unknown_placeholder", span, message);
                problems.add(match sweep.names().next() {
                    _ if is_shared => problem.help(format!("add {name} to the entry's `use_parameters`")),
                    Some(_) => problem.did_you_mean(meant).help(format!("it has {}", listed(sweep.names()))),
                    None => problem.help("give the entry `parameters`"),
                });
            }
        }
        Template::new(text, sweep, problems)
    }
}

fn conflict(span: Span, what: &str) -> Problem {
    Problem::error("conflicting_keys", span, format!("{what} exclude each other")).help("keep one of the two")
}
