//! A spec on the user's disk, gathered with its value files so that it can be loaded anywhere.

use std::{
    collections::BTreeMap,
    fs::File,
    io::{self, IsTerminal, Read},
    path::Path,
};

use weft_model::diagnostics::{Diagnostic, SpecReport};

use crate::{
    encoding::decode,
    language::{Entries, Spec},
    limits::Limits,
    load::{self, LoadOptions, refusal},
    parameters::values::value_file,
    problems::{Problem, Problems},
    tree::{Node, Span, Text},
};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SpecFile {
    /// As diagnostics call it.
    pub name: String,
    pub text: String,
    /// By their paths as the spec writes them.
    pub value_files: BTreeMap<String, String>,
}

impl SpecFile {
    /// Reads a spec and its value files. Their paths start from the working folder, or else from the spec's.
    pub fn read(path: &Path, limits: &Limits) -> Result<Self, Box<SpecReport>> {
        let mut spec = Self::read_alone(path, limits)?;
        // Most specs name no value file, and need not be parsed here.
        let may_name_files = spec.text.contains("parameters_file")
            || (spec.text.contains("parameters") && spec.text.contains('@'));
        if !may_name_files {
            return Ok(spec);
        }
        let mut problems = Problems::new(&spec.name, &spec.text);
        let read = load::parse(&mut problems).and_then(|root| load::read(root, limits, &mut problems));
        let (mut size, mut is_whole) = (spec.text.len() as u64, true);
        for wanted in read.iter().flat_map(|(spec, _)| value_files(spec)) {
            if spec.value_files.contains_key(&wanted.value) {
                continue;
            }
            let beside_spec = path.with_file_name(&wanted.value);
            // A file that cannot be looked at may well be there, and no namesake may stand in for it.
            let is_absent = |path: &Path| {
                let kind = path.metadata().err().map(|error| error.kind());
                matches!(kind, Some(io::ErrorKind::NotFound | io::ErrorKind::NotADirectory))
            };
            let is_beside = is_absent(Path::new(&wanted.value)) && !is_absent(&beside_spec);
            let found = if is_beside { &beside_spec } else { Path::new(&wanted.value) };
            let text = read_file(found, size, limits).unwrap_or_else(|error| {
                let message = format!("cannot read the value file {:?}: {}", wanted.value, cause(&error));
                let problem = Problem::error("missing_value_file", wanted.span, message);
                Err(problem.help("its path starts from the working folder, or else from the spec's folder"))
            });
            let text = problems.check(text);
            is_whole &= text.is_some();
            size += text.as_ref().map_or(0, |text| text.len() as u64);
            spec.value_files.extend(text.map(|text| (wanted.value, text)));
        }
        if is_whole { Ok(spec) } else { Err(spec.with_other_problems(problems.into_report(), limits)) }
    }

    /// Loading finds a missing file too, but cannot say why it is missing.
    fn with_other_problems(&self, unread: Box<SpecReport>, limits: &Limits) -> Box<SpecReport> {
        if unread.diagnostics.iter().any(|it| it.code == "too_large") {
            return unread;
        }
        let value_files = self.value_files.clone();
        let options = LoadOptions { limits: *limits, skip_checks: true, value_files, ..Default::default() };
        let mut report = load::load(&self.name, self.text.as_bytes(), &options).report;
        for found in &mut report.diagnostics {
            let is_same =
                |it: &&Diagnostic| (&it.code, it.line, it.column) == (&found.code, found.line, found.column);
            if let Some(better) =
                unread.diagnostics.iter().find(is_same).filter(|it| it.code == "missing_value_file")
            {
                *found = better.clone();
            }
        }
        if report.valid { unread } else { Box::new(report) }
    }

    /// Reads a spec without its value files. The path `-` is standard input.
    pub fn read_alone(path: &Path, limits: &Limits) -> Result<Self, Box<SpecReport>> {
        let is_stdin = path == Path::new("-");
        let name = if is_stdin { "<stdin>".to_owned() } else { path.display().to_string() };
        let unreadable = |cause: String| {
            Problem::error("unreadable", Span::WHOLE_FILE, format!("cannot read the spec: {cause}"))
        };
        let text = match is_stdin {
            true if io::stdin().is_terminal() => {
                Ok(Err(unreadable("standard input is a terminal".to_owned())
                    .help("pipe a spec in, or name a file")))
            }
            true => read_text(io::stdin().lock(), 0, limits),
            false => read_file(path, 0, limits),
        };
        match text.unwrap_or_else(|error| Err(unreadable(cause(&error)))) {
            Ok(text) => Ok(Self { name, text, value_files: BTreeMap::new() }),
            Err(problem) => Err(refusal(&name, problem)),
        }
    }
}

/// `used` bytes of the limit are already taken.
fn read_file(path: &Path, used: u64, limits: &Limits) -> io::Result<Result<String, Problem>> {
    let file = File::open(path)?;
    match limits.check_size(used.saturating_add(file.metadata()?.len())) {
        Ok(()) => read_text(file, used, limits),
        Err(problem) => Ok(Err(problem)),
    }
}

fn read_text(source: impl Read, used: u64, limits: &Limits) -> io::Result<Result<String, Problem>> {
    let mut bytes = Vec::new();
    source.take(limits.max_spec_bytes.saturating_sub(used).saturating_add(1)).read_to_end(&mut bytes)?;
    Ok(limits.check_size(used + bytes.len() as u64).map(|()| decode(&bytes).into_owned()))
}

fn cause(error: &io::Error) -> String {
    match error.kind() {
        io::ErrorKind::NotFound => "there is no such file".to_owned(),
        io::ErrorKind::IsADirectory => "it is a folder".to_owned(),
        _ => error.to_string(),
    }
}

fn value_files(spec: &Spec) -> Vec<Text> {
    let lists = |axes: &Entries<Node>| -> Vec<Text> {
        axes.0.iter().filter_map(|(_, node)| Some(Text::new(value_file(node)?, node.span))).collect()
    };
    let sweeps = (spec.jobs.iter().map(|job| &job.sweep))
        .chain(spec.files.iter().map(|file| &file.sweep))
        .chain(spec.user_data.iter().map(|record| &record.sweep));
    let mut paths = lists(&spec.parameters);
    paths.extend(spec.parameters_file.clone());
    for sweep in sweeps {
        paths.extend(
            sweep.parameters.iter().flat_map(|axes| lists(axes)).chain(sweep.parameters_file.clone()),
        );
    }
    paths
}
