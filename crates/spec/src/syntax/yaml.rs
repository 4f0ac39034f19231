//! YAML 1.2, with anchors and merge keys.

use std::{
    borrow::Cow,
    collections::{HashMap, HashSet},
};

use granit_parser::{ErrorKind, Event, Parser, ScalarStyle, ScanError};
use weft_budget::json::TEXT_COPIES;

use super::syntax_error;
use crate::{
    limits::{MAX_DEPTH, too_deep},
    memory::{self, NODE_BYTES},
    problems::Problem,
    tree::{Located, Node, Span, Text, Value},
};

/// The document as a flat list, so that its size with all aliases is known before any is copied.
enum Step<'a> {
    Bare(Cow<'a, str>),
    Quoted(Cow<'a, str>),
    List,
    Map,
    End,
    /// The index of the anchored step.
    Alias(usize),
}

pub fn parse(text: &str) -> Result<Node, Problem> {
    let steps = steps(text)?;
    if steps.is_empty() { Ok(Node::default()) } else { build(&steps, &mut 0, 0) }
}

fn steps(text: &str) -> Result<Vec<Located<Step<'_>>>, Problem> {
    let max_copied_bytes = ((128 << 20) + 32 * text.len()).min(1 << 30);
    let mut steps = Vec::new();
    // Sizes are estimates of the tree's bytes. An anchor gets its size when its node ends.
    let (mut size, mut copied) = (0, 0);
    let mut open = Vec::new();
    let mut anchors = HashMap::new();
    for event in Parser::new_from_str(text) {
        let (event, span) = event.map_err(|error| explain(&error, text))?;
        let span = Span::from(span.byte_range().unwrap_or_default());
        if let Some(tag) = event.tag().filter(|tag| tag.is_custom()) {
            return Err(syntax_error(span, format!("the tag {} has no meaning in a spec", tag.original()))
                .help("if the ! is part of the value, put the value in quotes"));
        }
        let (anchor, first_step, size_before) = (event.anchor_id(), steps.len(), size);
        let step = match event {
            Event::Scalar { value, style, tag, .. } => {
                size += size_of::<Node>() + value.len();
                anchors.extend(anchor.map(|anchor| (anchor, (first_step, size - size_before))));
                let is_text = tag.is_some_and(|tag| tag.is_yaml_core_schema_tag("str"));
                match style {
                    ScalarStyle::Plain { .. } if !is_text => Step::Bare(value),
                    _ => Step::Quoted(value),
                }
            }
            Event::SequenceStart { .. } | Event::MappingStart { .. } => {
                size += size_of::<Node>();
                open.push((anchor, first_step, size_before));
                if matches!(event, Event::SequenceStart { .. }) { Step::List } else { Step::Map }
            }
            Event::SequenceEnd { .. } | Event::MappingEnd { .. } => {
                if let Some((Some(anchor), first_step, size_before)) = open.pop() {
                    anchors.insert(anchor, (first_step, size - size_before));
                }
                Step::End
            }
            Event::Alias { anchor_id, .. } => {
                let inside = || syntax_error(span, "this alias stands inside the value that it names");
                let &(target, target_size) = anchors.get(&anchor_id).ok_or_else(inside)?;
                (size, copied) = (size + target_size, copied + target_size);
                if copied > max_copied_bytes {
                    return Err(Problem::error("too_large", span, "the aliases expand to too much data")
                        .help("use fewer aliases of aliases; to make many jobs, use `parameters`"));
                }
                memory::take_each(target_size, TEXT_COPIES)?;
                Step::Alias(target)
            }
            Event::DocumentStart { .. } if !steps.is_empty() => {
                return Err(syntax_error(span, "a second YAML document starts here")
                    .help("a spec is one document: remove this line, or split the file"));
            }
            _ => continue,
        };
        // The step, in a vector that may be half empty, and its anchor.
        memory::take_each(if anchor.is_some() { 4 } else { 2 }, size_of::<Located<Step>>() as u64)?;
        steps.push(Located::new(step, span));
    }
    Ok(steps)
}

/// Builds the node whose first step is at `next`, and moves `next` past it.
fn build(steps: &[Located<Step>], next: &mut usize, depth: usize) -> Result<Node, Problem> {
    let step = &steps[*next];
    *next += 1;
    if depth > MAX_DEPTH {
        return Err(too_deep(step.span));
    }
    memory::take(NODE_BYTES)?;
    let value = match &step.value {
        Step::Alias(target) => return build(steps, &mut target.clone(), depth),
        Step::Bare(word) => bare_scalar(word),
        Step::Quoted(text) => Value::Text(text.to_string()),
        Step::End => Value::Null,
        Step::List | Step::Map => {
            let mut children = Vec::new();
            while !matches!(steps[*next].value, Step::End) {
                children.push(build(steps, next, depth + 1)?);
            }
            children.shrink_to_fit();
            let span = Span { start: step.span.start, end: steps[*next].span.end };
            *next += 1;
            let value = if matches!(step.value, Step::List) { Value::List(children) } else { map(children)? };
            return Ok(Node { value, span });
        }
    };
    Ok(Node { value, span: step.span })
}

pub fn bare_scalar(word: &str) -> Value {
    match word {
        "" | "~" | "null" | "Null" | "NULL" => Value::Null,
        "true" | "True" | "TRUE" => Value::Bool(true),
        "false" | "False" | "FALSE" => Value::Bool(false),
        _ => Value::number_or_text(word.to_owned()),
    }
}

/// Pairs keys with values. A map's own keys win over merged ones, and an earlier merged map over a later.
fn map(children: Vec<Node>) -> Result<Value, Problem> {
    let mut entries = Vec::with_capacity(children.len() / 2);
    let mut merged = Vec::new();
    let mut children = children.into_iter();
    while let (Some(key), Some(node)) = (children.next(), children.next()) {
        let is_merge = key.scalar_text() == Some("<<") && key.span.range().len() == 2;
        match (key.value, node) {
            (_, Node { value: Value::List(maps), .. }) if is_merge => merged.extend(maps),
            (_, node) if is_merge => merged.push(node),
            (Value::Text(name), node) => entries.push((Text::new(name, key.span), node)),
            (other, node) => {
                let not_text = || syntax_error(key.span, "a key must be text").help(QUOTE_BRACES);
                entries.push((Text::new(other.scalar_text().ok_or_else(not_text)?, key.span), node));
            }
        }
    }
    if !merged.is_empty() {
        let mut taken: HashSet<String> = entries.iter().map(|(key, _)| key.value.clone()).collect();
        for source in merged {
            let Value::Map(inherited) = source.value else {
                return Err(syntax_error(source.span, "`<<` merges maps, and this is none"));
            };
            entries.extend(inherited.into_iter().filter(|(key, _)| taken.insert(key.value.clone())));
        }
    }
    Ok(Value::Map(entries))
}

const QUOTE_BRACES: &str = "put a value that holds { or [ in quotes";

fn explain(error: &ScanError, text: &str) -> Problem {
    let offset = text.floor_char_boundary(error.marker().byte_offset().unwrap_or_default());
    if matches!(error.kind(), ErrorKind::RecursionLimitExceeded) {
        return too_deep((offset..offset + 1).into());
    }
    let line =
        text[text[..offset].rfind('\n').map_or(0, |newline| newline + 1)..].lines().next().unwrap_or("");
    let message = error.info();
    let help = if line.trim_start_matches(' ').starts_with('\t') {
        "indent with spaces, not tabs"
    } else if message.contains("escape") {
        r"write \\ for a backslash, or use single quotes"
    } else if message.contains("anchor") {
        "define the anchor with &NAME above, or put a value that starts with * in quotes"
    } else if message.contains("quote") {
        "check that each quote is closed"
    } else if text[offset..].starts_with(['@', '`', '%']) {
        "put the value in quotes"
    } else if message.contains("bracket") || message.contains("flow") {
        "close each bracket, and put a value that holds { or [ in quotes"
    } else if line.contains(": {") || line.contains(": [") || line.contains("- {") {
        QUOTE_BRACES
    } else if line.matches(": ").count() > 1 {
        "put a value that holds \": \" in quotes"
    } else {
        "check the indentation here, and that each key ends in a colon"
    };
    syntax_error(offset..offset + 1, format!("invalid YAML: {message}")).help(help)
}
