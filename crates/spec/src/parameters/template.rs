//! Text with placeholders such as `{i}` and `{rate:.2f}`.

use std::{fmt::Write, ops::Range};

use super::{Sweep, values::Parameter};
use crate::{
    memory::{self, PLACEHOLDER_BYTES},
    problems::{Problem, Problems},
    tree::{Span, Text},
};

pub struct Placeholder<'a> {
    /// With its braces.
    pub range: Range<usize>,
    pub name: &'a str,
    format: Option<&'a str>,
}

/// Every innermost pair of braces, except those of the shell's `${…}`.
pub fn placeholders(text: &str) -> impl Iterator<Item = Placeholder<'_>> {
    text.match_indices('{').filter(|&(start, _)| !text[..start].ends_with('$')).filter_map(|(start, _)| {
        let rest = &text[start + 1..];
        let length = rest.find(['{', '}']).filter(|&length| rest[length..].starts_with('}'))?;
        let inner = &rest[..length];
        let (name, format) =
            inner.split_once(':').map_or((inner, None), |(name, format)| (name, Some(format)));
        Some(Placeholder { range: start..start + length + 2, name, format })
    })
}

pub fn is_identifier(name: &str) -> bool {
    name.starts_with(|first: char| !first.is_ascii_digit())
        && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_')
}

#[derive(Clone, Copy, Debug)]
enum Format {
    Plain,
    /// `03d`
    Padded(u8),
    /// `.2f`
    Fixed(u8),
    /// `.2e`
    Scientific(u8),
}

impl Format {
    fn parse(format: &str) -> Option<Self> {
        let digits = |prefix, suffix| format.strip_prefix(prefix)?.strip_suffix(suffix)?.parse().ok();
        (digits('0', 'd').map(Self::Padded))
            .or_else(|| digits('.', 'f').map(Self::Fixed))
            .or_else(|| digits('.', 'e').map(Self::Scientific))
            .or((format == "d").then_some(Self::Padded(0)))
    }

    fn write(self, value: &Parameter, out: &mut String) -> std::fmt::Result {
        match (self, value) {
            (Self::Padded(width), Parameter::Integer(integer)) => {
                write!(out, "{integer:0width$}", width = width.into())
            }
            (Self::Fixed(decimals @ 1..), Parameter::Integer(integer)) => {
                write!(out, "{integer}.{:0decimals$}", 0, decimals = decimals.into())
            }
            (Self::Fixed(decimals), Parameter::Float(float)) => write!(out, "{float:.*}", decimals.into()),
            (Self::Scientific(_), Parameter::Integer(integer)) => {
                self.write(&Parameter::Float(*integer as f64), out)
            }
            (Self::Scientific(decimals), Parameter::Float(float)) => {
                // As in C and Python, the exponent has a sign and at least two digits.
                let plain = format!("{float:.*e}", decimals.into());
                let (digits, exponent) = plain.split_once('e').unwrap_or((&plain, "0"));
                write!(out, "{digits}e{:+03}", exponent.parse::<i32>().unwrap_or_default())
            }
            (_, Parameter::Integer(integer)) => write!(out, "{integer}"),
            (_, Parameter::Float(float)) => write!(out, "{float}"),
            (_, Parameter::Text(text)) => out.write_str(text),
            (_, Parameter::Missing) => Ok(()),
        }
    }
}

#[derive(Debug)]
struct Slot {
    range: Range<usize>,
    column: usize,
    format: Format,
}

/// A text whose placeholders are bound to the columns of one sweep.
#[derive(Debug)]
pub struct Template {
    pub text: Box<str>,
    pub span: Span,
    slots: Box<[Slot]>,
}

impl Template {
    pub fn new(text: Text, sweep: &Sweep, problems: &mut Problems) -> Self {
        let mut slots = Vec::new();
        for placeholder in placeholders(&text) {
            let Some(column) = sweep.column(placeholder.name) else { continue };
            let (axis, written) = (sweep.axis(column), &text[placeholder.range.clone()]);
            if let Some(value) = axis.with_nul.as_ref().filter(|_| problems.is_new("nul", written)) {
                let message = format!("{written} has the value {value:?}, which holds a NUL character");
                let problem =
                    Problem::error("invalid_parameter", problems.narrow(text.span, written), message);
                problems.add(problem.help("remove the NUL character"));
            }
            let format = placeholder.format.map_or(Some(Format::Plain), Format::parse);
            let doubt = match format {
                None => {
                    Some(("has an unknown format, which is left out", "the formats are 03d, .2f and .2e"))
                }
                Some(Format::Padded(_)) if !axis.all_integers => {
                    Some(("pads only whole numbers, and some values are none", "for decimals, use .2f"))
                }
                Some(Format::Fixed(_) | Format::Scientific(_)) if !axis.all_numbers => {
                    Some(("formats only numbers, and some values are text", "write numbers without quotes"))
                }
                _ if axis.has_gaps => {
                    Some(("stays as it is for the rows that lack it", "give every row this key"))
                }
                _ => None,
            };
            if let Some((doubt, help)) = doubt.filter(|_| problems.is_new("placeholder_format", written)) {
                let span = problems.narrow(text.span, written);
                problems.add(
                    Problem::warning("placeholder_format", span, format!("{written} {doubt}")).help(help),
                );
            }
            if problems.check(memory::take(PLACEHOLDER_BYTES)).is_none() {
                break;
            }
            slots.push(Slot { range: placeholder.range, column, format: format.unwrap_or(Format::Plain) });
        }
        Self { text: text.value.into(), span: text.span, slots: slots.into() }
    }

    pub fn is_constant(&self) -> bool {
        self.slots.is_empty()
    }

    pub fn columns(&self) -> impl Iterator<Item = usize> {
        self.slots.iter().map(|slot| slot.column)
    }

    /// About the bytes of its longest instance.
    pub fn longest(&self, sweep: &Sweep) -> u64 {
        let width = |slot: &Slot| match slot.format {
            Format::Plain => sweep.axis(slot.column).widest,
            Format::Padded(digits) | Format::Fixed(digits) | Format::Scientific(digits) => {
                sweep.axis(slot.column).widest + usize::from(digits)
            }
        };
        (self.text.len() + self.slots.iter().map(width).sum::<usize>()) as u64
    }

    /// Replaces the content of `out`. Values are never searched for further placeholders.
    pub fn render_into<'a>(&self, sweep: &Sweep, instance: u64, out: &'a mut String) -> &'a str {
        out.clear();
        let mut copied = 0;
        for slot in &self.slots {
            let value = sweep.value(slot.column, instance);
            if *value != Parameter::Missing {
                out.push_str(&self.text[copied..slot.range.start]);
                slot.format.write(&value, out).expect("writing to a string cannot fail");
                copied = slot.range.end;
            }
        }
        out.push_str(&self.text[copied..]);
        out
    }

    pub fn render(&self, sweep: &Sweep, instance: u64) -> String {
        let mut out = String::with_capacity(self.text.len() + 8 * self.slots.len());
        self.render_into(sweep, instance, &mut out);
        out
    }
}
