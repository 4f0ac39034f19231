//! The four syntaxes, and how to tell them apart.

pub(crate) mod json;
mod kdl;
pub(crate) mod yaml;

use weft_budget::blocking::with_refund;

use crate::{
    encoding::warn_of_garbled_text,
    problems::{Problem, Problems},
    tree::{Node, Span},
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Syntax {
    Yaml,
    Json,
    Json5,
    Kdl,
}

impl Syntax {
    pub const ALL: [Self; 4] = [Self::Yaml, Self::Json, Self::Json5, Self::Kdl];

    /// Its name, which is also its extension.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Yaml => "yaml",
            Self::Json => "json",
            Self::Json5 => "json5",
            Self::Kdl => "kdl",
        }
    }

    /// The syntax that a file's extension names, in any case.
    pub fn of_path(path: &str) -> Option<Self> {
        path.rsplit_once('.')?.1.parse().ok()
    }

    /// By the name's ending, else by the text.
    pub fn of(name: &str, text: &str) -> Self {
        Self::of_path(name).unwrap_or_else(|| Self::of_text(text))
    }

    /// Tells the syntax from the first line that is no comment.
    fn of_text(text: &str) -> Self {
        let mut rest = text.trim_start();
        while let Some(end) = [("//", "\n"), ("/*", "*/")].iter().find(|(start, _)| rest.starts_with(start)) {
            rest = rest.split_once(end.1).map_or("", |(_, after)| after).trim_start();
        }
        let line = rest.lines().next().unwrap_or_default();
        let first_word = line.split([' ', '\t']).next().unwrap_or_default();
        let is_yaml_key = first_word.contains(':') || line[first_word.len()..].trim_start().starts_with(':');
        if line.starts_with(['{', '[']) {
            // YAML's flow style also starts with a brace.
            let is_flow_style = with_refund(|| json::parse(text, Self::Json5).is_err())
                && with_refund(|| yaml::parse(text).is_ok_and(|root| root.get("jobs").is_some()));
            if is_flow_style { Self::Yaml } else { Self::Json5 }
        } else if is_yaml_key || line.starts_with(['#', '-', '%', '&', '!', '?']) {
            Self::Yaml
        } else {
            Self::Kdl
        }
    }
}

impl std::str::FromStr for Syntax {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        let lower = name.to_ascii_lowercase().replace("yml", "yaml");
        let found = Self::ALL.into_iter().find(|syntax| syntax.as_str() == lower);
        found.ok_or_else(|| format!("{name:?} is not one of yaml, json, json5 and kdl"))
    }
}

/// One value of any kind, if the text is valid.
pub fn read_json5(text: &str) -> Option<serde_json::Value> {
    json::parse(text, Syntax::Json5).ok().map(|node| node.to_json())
}

/// Parses the spec that `problems` is about.
pub(crate) fn parse(problems: &mut Problems) -> Option<(Node, Syntax)> {
    let text = problems.source.text;
    if text.trim().is_empty() {
        let problem = Problem::error("empty_spec", Span::WHOLE_FILE, "the spec is empty");
        problems.add(problem.help("a spec needs at least `name` and `jobs`"));
        return None;
    }
    if text.as_bytes().iter().take(1024).any(|&byte| byte == 0) {
        let problem = Problem::error("syntax", Span::WHOLE_FILE, "this is not a text file");
        problems.add(problem.help("a spec is YAML, JSON, JSON5 or KDL"));
        return None;
    }
    let syntax = Syntax::of(problems.source.name, text);
    let root = match syntax {
        Syntax::Yaml => yaml::parse(text),
        Syntax::Json | Syntax::Json5 => json::parse(text, syntax),
        Syntax::Kdl => kdl::parse(text, problems),
    };
    warn_of_garbled_text(problems.source, problems);
    Some((problems.check(root.map_err(|problem| blame_pasting(problem, text, syntax)))?, syntax))
}

/// Text from a web page or a chat brings along characters that a parser's own message would not name.
fn blame_pasting(problem: Problem, text: &str, syntax: Syntax) -> Problem {
    let start = text.len() - text.trim_start().len();
    if text[start..].starts_with("```") {
        return syntax_error(start..start + 3, "this is the fence of a Markdown code block")
            .help("remove this line, and the last");
    }
    if syntax != Syntax::Yaml || problem.code != "syntax" {
        return problem;
    }
    let offset = text.floor_char_boundary(problem.span.range().start);
    let line_start = text[..offset].rfind('\n').map_or(0, |newline| newline + 1);
    // YAML notices a missing space only on the next line.
    let from = text[..line_start].trim_end().rfind('\n').map_or(0, |newline| newline + 1);
    let to = text[offset..].find('\n').map_or(text.len(), |length| offset + length);
    let is_misplaced = |&space: &usize| {
        let before = text[from..space].trim_end_matches(' ');
        before.is_empty() || before.ends_with([':', '-', '\n'])
    };
    let first_spaces = text[from..to].match_indices('\u{a0}').take(100).map(|(index, _)| from + index);
    first_spaces.filter(is_misplaced).min().map_or(problem, |space| {
        syntax_error(space..space + 2, "this is a no-break space").help("replace each with a plain space")
    })
}

/// A position in a text, for the parsers that are written here.
struct Cursor<'a> {
    text: &'a str,
    offset: usize,
}

impl<'a> Cursor<'a> {
    fn rest(&self) -> &'a str {
        &self.text[self.offset..]
    }

    fn peek(&self) -> Option<char> {
        self.rest().chars().next()
    }

    fn advance(&mut self) -> Option<char> {
        self.peek().inspect(|character| self.offset += character.len_utf8())
    }

    fn eat(&mut self, expected: &str) -> bool {
        let is_next = self.rest().starts_with(expected);
        self.offset += if is_next { expected.len() } else { 0 };
        is_next
    }

    fn eat_while(&mut self, wanted: impl Fn(char) -> bool) -> &'a str {
        let rest = self.rest();
        let length = rest.find(|character| !wanted(character)).unwrap_or(rest.len());
        self.offset += length;
        &rest[..length]
    }

    fn span_from(&self, start: usize) -> Span {
        (start..self.offset).into()
    }

    fn expected(&self, what: &str) -> Problem {
        let found = self.peek().map_or("the end of the file".to_owned(), |found| format!("{found:?}"));
        let span = self.offset..self.offset + self.peek().map_or(0, char::len_utf8);
        let problem = syntax_error(span, format!("expected {what}, but found {found}"));
        match self.peek() {
            Some('“' | '”' | '‘' | '’') => problem.help("use straight quotes"),
            _ => problem,
        }
    }
}

fn syntax_error(span: impl Into<Span>, message: impl Into<String>) -> Problem {
    Problem::error("syntax", span, message)
}

fn never_closed(start: usize, what: &str, closer: &str) -> Problem {
    syntax_error(start..start + 1, format!("this {what} is never closed"))
        .help(format!("add {closer} at its end"))
}

/// The character that a backslash and `letter` stand for, in JSON and KDL alike.
fn simple_escape(letter: char) -> Option<char> {
    Some(match letter {
        'n' => '\n',
        't' => '\t',
        'r' => '\r',
        'b' => '\u{8}',
        'f' => '\u{c}',
        '"' | '\\' | '/' => letter,
        _ => return None,
    })
}

fn unknown_escape(span: impl Into<Span>) -> Problem {
    syntax_error(span, "this is not a valid escape").help(r"write \\ for a backslash")
}
