//! A spec from one syntax to another, with its sweeps and variables as they are.

mod json5;
mod kdl;
mod yaml;

use serde_json::Value as Json;
use weft_model::diagnostics::SpecReport;

use crate::{
    encoding::decode,
    language::{Read, Shape, Spec},
    limits::Limits,
    load, memory,
    problems::Problems,
    syntax::Syntax,
    tree::Value,
};

pub struct Converted {
    /// In today's spellings, and in the order of the file.
    pub spec: Json,
    /// Its warnings.
    pub report: SpecReport,
}

/// Reads a spec as plain data. Its keys and types are checked, but its names are not resolved.
pub fn convert(name: &str, bytes: &[u8], limits: &Limits) -> Result<Converted, Box<SpecReport>> {
    limits.check_size(bytes.len() as u64).map_err(|problem| load::refusal(name, problem))?;
    let text = decode(bytes);
    let mut problems = Problems::new(name, &text);
    let root =
        load::parse(&mut problems).filter(|root| problems.check(memory::take_for_json(root)).is_some());
    let Some(root) = root else { return Err(problems.into_report()) };
    let spec = plain(&root, &Spec::shape());
    load::read(root, limits, &mut problems);
    let report = problems.into_report();
    if report.valid { Ok(Converted { spec, report: *report }) } else { Err(report) }
}

/// Like [`convert`], without the warnings.
pub fn to_value(name: &str, bytes: &[u8], limits: &Limits) -> Result<Json, Box<SpecReport>> {
    convert(name, bytes, limits).map(|converted| converted.spec)
}

/// Writes a spec that is in today's spellings.
pub fn write(spec: &Json, syntax: Syntax) -> String {
    match syntax {
        Syntax::Yaml => yaml::write(spec),
        Syntax::Json => format!("{spec:#}\n"),
        Syntax::Json5 => json5::write(spec),
        Syntax::Kdl => kdl::write(spec),
    }
}

/// Numbers become text where text is meant, since JSON would turn `1.10` into `1.1`. Null fields are dropped.
fn plain(value: &Value, shape: &Shape) -> Json {
    match (shape, value) {
        (Shape::Text, _) => value.scalar_text().into(),
        (Shape::List(item), Value::List(items)) => items.iter().map(|node| plain(node, item)).collect(),
        (Shape::Map(item), Value::Map(entries)) => {
            entries.iter().map(|(key, node)| (key.as_str(), plain(node, item))).collect()
        }
        (Shape::Section(section), Value::Map(entries)) => {
            let given = entries.iter().filter(|(_, node)| !matches!(node.value, Value::Null));
            given
                .filter_map(|(key, node)| Some((key.as_str(), plain(node, &section.field(key)?.shape))))
                .collect()
        }
        _ => value.to_json(),
    }
}

/// Text in double quotes. `escape` writes each character that some reader would not take literally.
fn quoted(text: &str, escape: fn(u32) -> String) -> String {
    let mut quoted = String::from('"');
    for character in text.chars() {
        match character {
            '"' | '\\' => quoted.extend(['\\', character]),
            '\n' => quoted.push_str("\\n"),
            '\t' => quoted.push_str("\\t"),
            _ if is_invisible(character) => quoted.push_str(&escape(character.into())),
            _ => quoted.push(character),
        }
    }
    quoted + "\""
}

/// The escape of YAML and JSON5.
fn four_digits(character: u32) -> String {
    format!("\\u{character:04x}")
}

fn is_invisible(character: char) -> bool {
    character.is_control()
        || (character.is_whitespace() && character != ' ')
        || matches!(character, '\u{200e}' | '\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
        || matches!(character, '\u{feff}' | '\u{fffe}' | '\u{ffff}')
}

/// Whether a text has several lines, and would come back whole from a block of indented lines.
fn suits_a_block(text: &str) -> bool {
    let is_sound = |line: &str| !line.contains(is_invisible) && (line.is_empty() || !line.trim().is_empty());
    text.trim().contains('\n') && !text.starts_with([' ', '\n']) && text.split('\n').all(is_sound)
}

/// Each line of `text` after a line break and `indent` spaces.
fn indented_lines(text: &str, indent: usize) -> String {
    text.split('\n')
        .map(|line| format!("\n{:1$}{line}", "", if line.is_empty() { 0 } else { indent }))
        .collect()
}

fn is_scalar(value: &Json) -> bool {
    !value.is_array() && !value.is_object()
}

/// `[a, b]`, if the items are scalars and that is short.
fn short_list(items: &[Json], scalar: impl Fn(&Json) -> String) -> Option<String> {
    const LONGEST: usize = 80;
    let texts = (items.len() < LONGEST && items.iter().all(is_scalar))
        .then(|| items.iter().map(scalar).collect::<Vec<_>>());
    texts.map(|texts| format!("[{}]", texts.join(", "))).filter(|line| line.len() <= LONGEST)
}
