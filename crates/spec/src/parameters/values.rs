//! The values of one parameter: a list, a range, or a single value.

use std::borrow::Cow;

use weft_budget::blocking::with_refund;

use super::ranges::NumberRange;
use crate::{
    memory::{self, CELL_BYTES},
    problems::Problem,
    tree::{Node, Value, parse_number},
};

#[derive(Clone, Debug, PartialEq)]
pub enum Parameter {
    Integer(i64),
    Float(f64),
    Text(Box<str>),
    /// A row of a JSON table lacks this key.
    Missing,
}

impl Parameter {
    /// A number if the text is one. `nan`, `inf` and digits too many for an integer stay text.
    pub fn infer(text: &str) -> Self {
        let is_float = |number: &f64| number.is_finite() && text.contains(['.', 'e', 'E']);
        (text.parse().ok().map(Self::Integer))
            .or_else(|| text.parse().ok().filter(is_float).map(Self::Float))
            .unwrap_or_else(|| Self::Text(text.into()))
    }

    /// An item of a native list or a JSON table, which keeps its type.
    pub fn of_tree(value: &Value) -> Self {
        match value {
            Value::Text(text) => Self::Text(text.as_str().into()),
            Value::Number(text) => {
                Self::infer(&parse_number(text).map_or(text.clone(), |number| number.to_string()))
            }
            other => Self::Text(other.to_json().to_string().into()),
        }
    }

    pub fn to_tree(&self) -> Value {
        match self {
            Self::Integer(integer) => Value::Number(integer.to_string()),
            Self::Float(float) => Value::Number(format!("{float:?}")),
            Self::Text(text) => Value::Text(text.to_string()),
            Self::Missing => Value::Null,
        }
    }

    pub fn to_json(&self) -> serde_json::Value {
        match self {
            Self::Integer(integer) => (*integer).into(),
            Self::Float(float) => (*float).into(),
            Self::Text(text) => (**text).into(),
            Self::Missing => serde_json::Value::Null,
        }
    }
}

/// One parameter's values, and what is true of them all.
#[derive(Debug)]
pub struct Axis {
    values: Values,
    pub all_integers: bool,
    pub all_numbers: bool,
    pub has_gaps: bool,
    /// Some value could bring a `${…}` reference into a command.
    pub has_dollar: bool,
    /// The first value with a NUL character, which no command or path can hold.
    pub with_nul: Option<Box<str>>,
    /// The bytes of the longest text, or a typical number's.
    pub widest: usize,
}

#[derive(Debug)]
enum Values {
    Range(NumberRange),
    List(Vec<Parameter>),
}

const NUMBER_WIDTH: usize = 10;

impl Axis {
    pub fn of_list(values: Vec<Parameter>) -> Self {
        let texts = || {
            values
                .iter()
                .filter_map(|value| if let Parameter::Text(text) = value { Some(text) } else { None })
        };
        Self {
            all_integers: values
                .iter()
                .all(|value| matches!(value, Parameter::Integer(_) | Parameter::Missing)),
            all_numbers: texts().next().is_none(),
            has_gaps: values.contains(&Parameter::Missing),
            has_dollar: texts().any(|text| text.contains('$')),
            with_nul: texts().find(|text| text.contains('\0')).cloned(),
            widest: texts().map(|text| text.len()).max().unwrap_or(NUMBER_WIDTH),
            values: Values::List(values),
        }
    }

    /// Reads any form but `@file`.
    pub fn parse(node: &Node) -> Result<Self, Problem> {
        let invalid =
            |message: String, help| Problem::error("invalid_parameter", node.span, message).help(help);
        let text = match &node.value {
            Value::List(items) => {
                for item in items.iter().filter(|item| item.scalar_text().is_none()) {
                    with_refund(|| memory::take_for_json(item))?;
                }
                return Ok(Self::of_list(items.iter().map(|item| Parameter::of_tree(item)).collect()));
            }
            Value::Text(text) => without_braces(text),
            // YAML reads a bare {1:5} as a map.
            Value::Map(entries) if matches!(entries[..], [(_, Node { value: Value::Null, .. })]) => {
                &entries[0].0
            }
            Value::Null => {
                return Err(invalid("this parameter has no values".into(), "give a list or a range"));
            }
            other => return Ok(Self::of_list(vec![Parameter::of_tree(other)])),
        };
        memory::take_each(text.matches(',').count(), CELL_BYTES)?;
        if let Some(items) = text_list(text) {
            let unclosed = |what| {
                invalid(format!("{what} in this list is never closed"), "check its quotes and brackets")
            };
            return items.map(Self::of_list).map_err(unclosed);
        }
        match NumberRange::parse(text) {
            None => Ok(Self::of_list(vec![Parameter::infer(text)])),
            Some(Err((cause, help))) => Err(invalid(format!("{text:?} is not a range: {cause}"), help)),
            Some(Ok(range)) => Ok(Self {
                all_integers: range.is_whole,
                values: Values::Range(range),
                ..Self::of_list(Vec::new())
            }),
        }
    }

    pub fn len(&self) -> u64 {
        match &self.values {
            Values::Range(range) => range.len,
            Values::List(values) => values.len() as u64,
        }
    }

    pub fn get(&self, index: u64) -> Cow<'_, Parameter> {
        match &self.values {
            Values::Range(range) => Cow::Owned(range.get(index)),
            Values::List(values) => Cow::Borrowed(&values[index as usize]),
        }
    }
}

/// The path in `@path`.
pub fn value_file(node: &Node) -> Option<&str> {
    if let Value::Text(text) = &node.value { text.trim().strip_prefix('@').map(str::trim) } else { None }
}

fn without_braces(text: &str) -> &str {
    let text = text.trim();
    let inner = text.strip_prefix('{').and_then(|text| text.strip_suffix('}'));
    inner.filter(|inner| !inner.contains(',')).map_or(text, str::trim)
}

/// `1..100` as `1:100`. The end may be a variable.
pub fn dotted_range(text: &str) -> Option<String> {
    let (start, end) = without_braces(text).split_once("..")?;
    let is_bound = |text: &str| text.trim().parse::<i64>().is_ok();
    (is_bound(start) && (is_bound(end) || end.starts_with('{'))).then(|| format!("{start}:{end}"))
}

/// The items of a list that is written as text, or what is left open in it. `None` if it is no list.
pub fn text_list(text: &str) -> Option<Result<Vec<Parameter>, &'static str>> {
    let inner = text.trim().strip_prefix('[')?;
    let Some(inner) = inner.strip_suffix(']') else {
        // A pattern such as [ab]c is one value.
        return (!inner.contains(']')).then_some(Err("a bracket"));
    };
    let mut items = Vec::new();
    let (mut start, mut depth, mut quote, mut is_escaped, mut may_quote) = (0, 0usize, None, false, true);
    for (offset, character) in inner.char_indices() {
        match (quote, character) {
            (Some(_), _) if is_escaped => is_escaped = false,
            (Some('"'), '\\') => is_escaped = true,
            (Some(open), _) => quote = (character != open).then_some(open),
            (None, '"' | '\'') if may_quote => quote = Some(character),
            (None, '[' | '{') => depth += 1,
            (None, ']' | '}') => depth = depth.saturating_sub(1),
            (None, ',') if depth == 0 => {
                items.extend(list_item(&inner[start..offset]));
                start = offset + 1;
            }
            _ => {}
        }
        // The apostrophe in a bare word opens nothing.
        may_quote = ",[{:".contains(character) || (may_quote && character.is_whitespace());
    }
    items.extend(list_item(&inner[start..]));
    Some(if quote.is_some() { Err("a quote") } else { Ok(items) })
}

fn list_item(text: &str) -> Option<Parameter> {
    let text = text.trim();
    let inside = |quote| text.strip_prefix(quote)?.strip_suffix(quote);
    match (inside('"'), inside('\'')) {
        (Some(inner), _) => {
            Some(Parameter::Text(serde_json::from_str(text).unwrap_or_else(|_| inner.into())))
        }
        (_, Some(inner)) => Some(Parameter::Text(inner.into())),
        _ => (!text.is_empty()).then(|| Parameter::infer(text)),
    }
}
