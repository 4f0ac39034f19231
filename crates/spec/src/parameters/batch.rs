//! Command lines crossed with parameters that are given as `NAME=VALUES`, outside any spec.

use std::{collections::BTreeMap, sync::Arc};

use weft_model::diagnostics::SpecReport;

use super::{
    Sweep, Template, is_identifier, table,
    values::{Axis, Parameter},
};
use crate::{
    limits::{Limits, grouped},
    problems::{Problem, Problems, Source},
    tree::{Node, Span, Text, Value},
    variables::IDENTIFIER_RULE,
};

pub enum Line {
    /// Text for the shell. Values are put in as they are.
    Shell(String),
    /// A program and its arguments. Each stays one word, whatever a value holds.
    Words(Vec<String>),
}

pub struct Batch<'a> {
    pub lines: Vec<Line>,
    /// The last changes fastest.
    pub parameters: &'a [String],
    pub is_zipped: bool,
    /// The text of each file that [`Self::value_file`] names.
    pub value_files: BTreeMap<String, String>,
}

impl Batch<'_> {
    /// The path in `NAME=@path`.
    pub fn value_file(parameter: &str) -> Option<&str> {
        parameter.split_once('=')?.1.strip_prefix('@')
    }

    /// Each line with each combination, and what is wrong or doubtful.
    pub fn expand(&self, limits: &Limits) -> (Vec<String>, Box<SpecReport>) {
        let source = self.parameters.join("\n");
        let mut problems = Problems::new("--param", &source);
        let commands = self.sweep(&mut problems).and_then(|sweep| self.render(&sweep, limits, &mut problems));
        (problems.check(commands).unwrap_or_default(), problems.into_report())
    }

    fn sweep(&self, problems: &mut Problems) -> Result<Sweep, Problem> {
        let (mut axes, mut start) = (Vec::<(String, Arc<Axis>)>::new(), 0);
        for parameter in self.parameters {
            let span = Span::from(start..start + parameter.len());
            start += parameter.len() + 1;
            let invalid =
                |message: String, help| Problem::error("invalid_parameter", span, message).help(help);
            let Some((name, values)) = parameter.split_once('=') else {
                return Err(invalid(
                    format!("{parameter:?} has no values"),
                    "write NAME=VALUES, as in n=1:10",
                ));
            };
            if !is_identifier(name) {
                return Err(invalid(format!("{name:?} cannot be a parameter's name"), IDENTIFIER_RULE));
            }
            if axes.iter().any(|(known, _)| known == name) {
                return Err(invalid(format!("{name:?} is given twice"), "list its values once, as in [a,b]"));
            }
            let axis = match Self::value_file(parameter).and_then(|path| self.value_files.get_key_value(path))
            {
                Some((name, text)) => table::lines(Source { name, text }, problems)?,
                None => written_axis(values, span)?,
            };
            axes.push((name.to_owned(), Arc::new(axis)));
        }
        if self.is_zipped { Sweep::zip(axes, Span::WHOLE_FILE) } else { Ok(Sweep::product(axes, None)) }
    }

    fn render(
        &self,
        sweep: &Sweep,
        limits: &Limits,
        problems: &mut Problems,
    ) -> Result<Vec<String>, Problem> {
        if sweep.len.saturating_mul(self.lines.len() as u64) > limits.max_jobs.into() {
            let message = format!("this makes more than {} jobs", grouped(limits.max_jobs.into()));
            return Err(Problem::error("too_large", Span::WHOLE_FILE, message)
                .help("use fewer values, or raise the limit with --max-jobs"));
        }
        let (mut commands, mut size) = (Vec::new(), 0);
        for line in &self.lines {
            let mut template =
                |text: &String| Template::new(Text::new(text, Span::default()), sweep, problems);
            let parts: Vec<_> = match line {
                Line::Shell(text) => vec![template(text)],
                Line::Words(words) => words.iter().map(template).collect(),
            };
            for instance in 0..sweep.len {
                let parts = parts.iter().map(|part| part.render(sweep, instance));
                let command = match line {
                    Line::Shell(_) => parts.collect(),
                    Line::Words(_) => parts.map(quoted).collect::<Vec<_>>().join(" "),
                };
                size += command.len() as u64;
                limits.check_size(size)?;
                commands.push(command);
            }
        }
        Ok(commands)
    }
}

/// As in a spec, except that one piece of text keeps its spaces and braces.
fn written_axis(values: &str, span: Span) -> Result<Axis, Problem> {
    let axis = Axis::parse(&Node::new(Value::Text(values.to_owned()), span))?;
    let is_list = values.trim().starts_with('[') && values.trim().ends_with(']');
    Ok(if is_list || axis.all_numbers { axis } else { Axis::of_list(vec![Parameter::Text(values.into())]) })
}

fn quoted(word: String) -> String {
    let is_plain = |letter: char| letter.is_alphanumeric() || "-_./:,@%+".contains(letter);
    // As a flag's value `=` is plain, but `NAME=value` in front would set a variable.
    if !word.is_empty()
        && word.chars().all(|letter| is_plain(letter) || (letter == '=' && word.starts_with('-')))
    {
        return word;
    }
    // The quotes in `$''{` keep a spec's reader from seeing a reference such as `${files.input.x}`.
    format!("'{}'", word.replace('\'', r"'\''").replace("${", "$''{"))
}
