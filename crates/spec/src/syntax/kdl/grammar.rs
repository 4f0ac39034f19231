//! KDL text to its nodes. Versions 1 and 2 never give one text two meanings, so one parser reads both.
//!
//! The `kdl` crate recurses without a limit, which would let a spec overflow the server's stack.

use super::strings::{at_string, is_newline, string};
use crate::{
    limits::{MAX_DEPTH, too_deep},
    memory::{self, KDL_ELEMENT_BYTES, NODE_BYTES},
    problems::Problem,
    syntax::{Cursor, never_closed, syntax_error},
    tree::{Node, Text, Value, parse_number},
};

/// What KDL calls a node.
pub struct Element {
    pub annotation: Option<String>,
    pub name: Text,
    pub arguments: Vec<Node>,
    /// Its properties, as children with one argument, and then its children.
    pub children: Vec<Element>,
    pub property_count: usize,
}

impl Element {
    pub fn new(name: Text, arguments: Vec<Node>) -> Self {
        Self { annotation: None, name, arguments, children: Vec::new(), property_count: 0 }
    }
}

pub fn document(text: &str) -> Result<Vec<Element>, Problem> {
    let cursor = &mut Cursor { text, offset: 0 };
    let elements = elements(cursor, 0)?;
    match cursor.peek() {
        None => Ok(elements),
        Some(_) => Err(cursor.expected("a name").help("this brace closes nothing")),
    }
}

/// Reads up to a closing brace or the end.
fn elements(cursor: &mut Cursor, depth: usize) -> Result<Vec<Element>, Problem> {
    let mut elements = Vec::new();
    loop {
        skip_lines(cursor)?;
        if matches!(cursor.peek(), None | Some('}')) {
            return Ok(elements);
        }
        if !cursor.eat(";") {
            let is_kept = !slashdash(cursor)?;
            elements.extend(Some(element(cursor, depth)?).filter(|_| is_kept));
        }
    }
}

fn element(cursor: &mut Cursor, depth: usize) -> Result<Element, Problem> {
    memory::take(KDL_ELEMENT_BYTES)?;
    let annotation = annotation(cursor)?;
    let mut element = Element { annotation, ..Element::new(name(cursor)?, Vec::new()) };
    let mut has_block = false;
    loop {
        skip_space(cursor)?;
        if cursor.peek().is_none_or(|next| matches!(next, ';' | '}') || is_newline(next)) {
            return Ok(element);
        }
        let is_kept = !slashdash(cursor)?;
        if has_block && is_kept {
            return Err(cursor.expected("a new line or ';' after the block"));
        } else if cursor.peek() == Some('{') {
            element.children.extend(block(cursor, depth + 1)?.into_iter().filter(|_| is_kept));
            has_block |= is_kept;
            continue;
        }
        let first = value(cursor)?;
        skip_space(cursor)?;
        if cursor.eat("=") {
            memory::take(KDL_ELEMENT_BYTES / 2)?;
            skip_space(cursor)?;
            let key = Text::new(first.scalar_text().unwrap_or("null"), first.span);
            element.children.extend(Some(Element::new(key, vec![value(cursor)?])).filter(|_| is_kept));
            element.property_count = element.children.len();
        } else if is_kept {
            element.arguments.push(first);
        }
    }
}

fn block(cursor: &mut Cursor, depth: usize) -> Result<Vec<Element>, Problem> {
    let start = cursor.offset;
    cursor.advance();
    if depth > MAX_DEPTH {
        return Err(too_deep(cursor.span_from(start)));
    }
    let children = elements(cursor, depth)?;
    if cursor.eat("}") { Ok(children) } else { Err(never_closed(start, "block", "}")) }
}

/// `/-` comments out whatever comes next.
fn slashdash(cursor: &mut Cursor) -> Result<bool, Problem> {
    let is_present = cursor.eat("/-");
    if is_present {
        skip_lines(cursor)?;
    }
    Ok(is_present)
}

fn annotation(cursor: &mut Cursor) -> Result<Option<String>, Problem> {
    if !cursor.eat("(") {
        return Ok(None);
    }
    skip_space(cursor)?;
    let annotation = name(cursor)?;
    skip_space(cursor)?;
    if !cursor.eat(")") {
        return Err(cursor.expected("')'"));
    }
    skip_space(cursor)?;
    Ok(Some(annotation.value))
}

fn name(cursor: &mut Cursor) -> Result<Text, Problem> {
    let start = cursor.offset;
    let name = if at_string(cursor) { string(cursor)? } else { word(cursor, "a name")?.to_owned() };
    Ok(Text::new(name, cursor.span_from(start)))
}

fn word<'a>(cursor: &mut Cursor<'a>, what: &str) -> Result<&'a str, Problem> {
    let is_special = |character: char| character.is_control() || "\\/(){};[]\"=“”".contains(character);
    match cursor.eat_while(|character| !character.is_whitespace() && !is_special(character)) {
        "" => Err(cursor.expected(what).help("put text in double quotes")),
        word => Ok(word),
    }
}

fn value(cursor: &mut Cursor) -> Result<Node, Problem> {
    memory::take(NODE_BYTES)?;
    annotation(cursor)?;
    let start = cursor.offset;
    if at_string(cursor) {
        return Ok(Node::new(Value::Text(string(cursor)?), cursor.span_from(start)));
    }
    let word = word(cursor, "a value")?;
    let invalid = |help| syntax_error(cursor.span_from(start), format!("{word} is not a value")).help(help);
    let is_numeric =
        word.trim_start_matches(['+', '-', '.']).starts_with(|first: char| first.is_ascii_digit());
    let value = match word.strip_prefix('#').unwrap_or(word) {
        "true" => Value::Bool(true),
        "false" => Value::Bool(false),
        "null" => Value::Null,
        keyword @ ("inf" | "-inf" | "nan") => Value::Text(keyword.to_owned()),
        _ if word.starts_with('#') => return Err(invalid("a comment starts with //")),
        _ if is_numeric => Value::Number(number(word).ok_or_else(|| invalid("put text in double quotes"))?),
        _ => Value::Text(word.to_owned()),
    };
    Ok(Node::new(value, cursor.span_from(start)))
}

fn number(word: &str) -> Option<String> {
    let digits = word.replace('_', "");
    if parse_number(&digits).is_some() {
        return Some(digits);
    }
    let radix = if digits.trim_start_matches(['+', '-']).starts_with("0b") { 2 } else { 10 };
    let digits = if radix == 2 { digits.replacen("0b", "", 1) } else { digits };
    i64::from_str_radix(&digits, radix).ok().map(|integer| integer.to_string())
}

fn skip_lines(cursor: &mut Cursor) -> Result<(), Problem> {
    loop {
        skip_space(cursor)?;
        if cursor.eat_while(is_newline).is_empty() {
            return Ok(());
        }
    }
}

/// Skips blanks, comments and escaped line breaks.
fn skip_space(cursor: &mut Cursor) -> Result<(), Problem> {
    let mut is_continued = false;
    loop {
        cursor.eat_while(|character| character.is_whitespace() && !is_newline(character));
        let start = cursor.offset;
        if cursor.eat("//") {
            cursor.eat_while(|character| !is_newline(character));
        } else if cursor.eat("/*") {
            skip_block_comment(cursor).ok_or_else(|| never_closed(start, "comment", "*/"))?;
        } else if is_continued {
            if cursor.peek().is_some_and(|next| !is_newline(next)) {
                return Err(cursor.expected("a new line after the backslash"));
            }
            cursor.advance();
            is_continued = false;
        } else if cursor.eat("\\") {
            is_continued = true;
        } else {
            return Ok(());
        }
    }
}

fn skip_block_comment(cursor: &mut Cursor) -> Option<()> {
    let mut depth = 1usize;
    while depth > 0 {
        if cursor.eat("/*") {
            depth += 1;
        } else if cursor.eat("*/") {
            depth -= 1;
        } else {
            cursor.advance()?;
        }
    }
    Some(())
}
