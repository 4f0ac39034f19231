//! `variables`: constants that are replaced in every text of the spec, before it is read.

use std::collections::{HashMap, HashSet};

use weft_budget::json::TEXT_COPIES;

use crate::{
    limits::Limits,
    memory,
    parameters::{is_identifier, placeholders},
    problems::{Problem, Problems},
    tree::{Node, Span, Text, Value},
};

#[derive(Default)]
pub struct Variables {
    values: HashMap<String, Text>,
    /// Placeholders that name no variable, each with its first place. Most are parameters.
    others: HashMap<String, Span>,
    /// The bytes that replacements may still add.
    room: u64,
}

impl Variables {
    pub fn substitute(root: &mut Node, limits: &Limits, problems: &mut Problems) -> Result<Self, Problem> {
        let mut variables = Self { room: limits.max_spec_bytes, ..Self::default() };
        if let Some(Value::Map(declared)) = root.get("variables").map(|node| &node.value) {
            declared.iter().for_each(|(name, node)| variables.declare(name, node, problems));
        }
        if let (false, Value::Map(spec)) = (variables.values.is_empty(), &mut root.value) {
            for (_, node) in spec.iter_mut().filter(|(key, _)| key.value != "variables") {
                variables.replace_in(node)?;
            }
        }
        Ok(variables)
    }

    fn declare(&mut self, name: &Text, node: &Node, problems: &mut Problems) {
        if !is_identifier(name) {
            let message = format!("{:?} cannot be a variable's name", name.value);
            problems.add(Problem::error("invalid_name", name.span, message).help(IDENTIFIER_RULE));
        }
        let Some(value) = node.scalar_text() else { return };
        if let Some(inner) = placeholders(value).find(|inner| is_identifier(inner.name)) {
            let message = format!("the value of variable {:?} holds {{{}}}", name.value, inner.name);
            let problem = Problem::error("invalid_value", node.span, message);
            problems.add(problem.help("variables are replaced only once, so write the whole value here"));
        }
        self.values.insert(name.value.clone(), Text::new(value, name.span));
    }

    fn replace_in(&mut self, node: &mut Node) -> Result<(), Problem> {
        match &mut node.value {
            Value::Text(text) if text.contains('{') => *text = self.replaced(text, node.span)?,
            Value::List(items) => items.iter_mut().try_for_each(|item| self.replace_in(item))?,
            Value::Map(entries) => (entries.iter_mut().filter(|(key, _)| key.value != "use_parameters"))
                .try_for_each(|(_, node)| self.replace_in(node))?,
            _ => {}
        }
        Ok(())
    }

    fn replaced(&mut self, text: &str, span: Span) -> Result<String, Problem> {
        let (mut replaced, mut copied) = (String::new(), 0);
        for placeholder in placeholders(text).filter(|placeholder| is_identifier(placeholder.name)) {
            let Some(value) = self.values.get(placeholder.name) else {
                self.others.entry(placeholder.name.to_owned()).or_insert(span);
                continue;
            };
            self.room = self.room.checked_sub(value.len() as u64).ok_or_else(|| {
                Problem::error("too_large", span, "the variables make the spec larger than its limit")
                    .help("shorten them, or raise the limit with --max-spec-size")
            })?;
            memory::take_each(value.len(), TEXT_COPIES)?;
            replaced.extend([&text[copied..placeholder.range.start], value]);
            copied = placeholder.range.end;
        }
        Ok(replaced + &text[copied..])
    }

    /// Checks the variables against the names of all parameters and table columns.
    pub fn check_against(&self, parameters: &HashSet<String>, problems: &mut Problems) {
        for (name, value) in self.values.iter().filter(|(name, _)| parameters.contains(*name)) {
            let message = format!("{name:?} is both a variable and a parameter");
            problems.add(Problem::error("duplicate_name", value.span, message).help("rename one of them"));
        }
        let mut known: Vec<&str> = self.values.keys().chain(parameters).map(String::as_str).collect();
        known.sort_unstable();
        let mut unknown: Vec<_> =
            self.others.iter().filter(|(name, _)| !parameters.contains(*name)).collect();
        unknown.sort_unstable_by_key(|(name, span)| (span.start, *name));
        for (name, &span) in unknown.into_iter().take(MAX_UNKNOWN_NAMES) {
            let message = format!("{{{name}}} names no variable or parameter, so it stays as it is");
            let problem =
                Problem::warning("unknown_placeholder", problems.narrow(span, &format!("{{{name}")), message);
            let problem = problem.did_you_mean(problems.closest(name, known.iter().copied()));
            problems.add_once(name, problem);
        }
    }
}

const MAX_UNKNOWN_NAMES: usize = 100;
pub const IDENTIFIER_RULE: &str = "use letters, digits and underscores, and start with no digit";
