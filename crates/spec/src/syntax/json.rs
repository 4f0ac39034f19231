//! JSON and JSON5. The libraries for them give no positions of values.

use super::{Cursor, Syntax, never_closed, simple_escape, syntax_error, unknown_escape};
use crate::{
    limits::{MAX_DEPTH, too_deep},
    memory::{self, NODE_BYTES},
    problems::Problem,
    tree::{Node, Text, Value},
};

pub fn parse(text: &str, syntax: Syntax) -> Result<Node, Problem> {
    let mut parser = Parser { cursor: Cursor { text, offset: 0 }, is_strict: syntax == Syntax::Json };
    let root = parser.node(0)?;
    parser.skip_space()?;
    match parser.cursor.peek() {
        None => Ok(root),
        Some(_) => Err(parser.cursor.expected("the end of the file").help("check that the brackets pair up")),
    }
}

struct Parser<'a> {
    cursor: Cursor<'a>,
    is_strict: bool,
}

impl<'a> Parser<'a> {
    fn allow_json5(&self, start: usize, what: &str) -> Result<(), Problem> {
        if !self.is_strict {
            return Ok(());
        }
        Err(syntax_error(start..self.cursor.offset.max(start + 1), format!("JSON does not allow {what}"))
            .help("change this, or give the file the extension .json5"))
    }

    fn skip_space(&mut self) -> Result<(), Problem> {
        loop {
            self.cursor.eat_while(char::is_whitespace);
            let start = self.cursor.offset;
            if self.cursor.eat("//") {
                self.cursor.eat_while(|character| character != '\n');
            } else if self.cursor.eat("/*") {
                let length =
                    self.cursor.rest().find("*/").ok_or_else(|| never_closed(start, "comment", "*/"))?;
                self.cursor.offset += length + 2;
            } else {
                return Ok(());
            }
            self.allow_json5(start, "comments")?;
        }
    }

    fn node(&mut self, depth: usize) -> Result<Node, Problem> {
        self.skip_space()?;
        let start = self.cursor.offset;
        if depth > MAX_DEPTH {
            return Err(too_deep((start..start + 1).into()));
        }
        memory::take(NODE_BYTES)?;
        let value = match self.cursor.peek() {
            Some('[') => Value::List(self.items("list", "]", |parser| parser.node(depth + 1))?),
            Some('{') => {
                Value::Map(self.items("map", "}", |parser| Ok((parser.key()?, parser.node(depth + 1)?)))?)
            }
            Some(quote @ ('"' | '\'')) => Value::Text(self.string(quote)?),
            _ => self.literal()?,
        };
        Ok(Node::new(value, self.cursor.span_from(start)))
    }

    fn items<T>(
        &mut self,
        what: &str,
        closer: &str,
        item: impl Fn(&mut Self) -> Result<T, Problem>,
    ) -> Result<Vec<T>, Problem> {
        let start = self.cursor.offset;
        self.cursor.advance();
        let mut items = Vec::new();
        let mut comma = None;
        loop {
            self.skip_space()?;
            if self.cursor.eat(closer) {
                comma.map_or(Ok(()), |comma| self.allow_json5(comma, "a comma after the last item"))?;
                items.shrink_to_fit();
                return Ok(items);
            } else if self.cursor.peek().is_none() {
                return Err(never_closed(start, what, closer));
            } else if comma.is_none() && !items.is_empty() {
                let problem = self.cursor.expected(&format!("',' or '{closer}'"));
                return Err(problem.help("a comma or a closing bracket may be missing before this"));
            }
            items.push(item(self)?);
            self.skip_space()?;
            comma = self.cursor.eat(",").then(|| self.cursor.offset - 1);
        }
    }

    fn key(&mut self) -> Result<Text, Problem> {
        let start = self.cursor.offset;
        let name = match self.cursor.peek() {
            Some(quote @ ('"' | '\'')) => self.string(quote)?,
            _ => {
                let word = self.word("a key")?;
                self.allow_json5(start, "a key without quotes")?;
                word.to_owned()
            }
        };
        memory::take(NODE_BYTES)?;
        let key = Text::new(name, self.cursor.span_from(start));
        self.skip_space()?;
        if self.cursor.eat(":") { Ok(key) } else { Err(self.cursor.expected("':' after the key")) }
    }

    fn word(&mut self, what: &str) -> Result<&'a str, Problem> {
        match self.cursor.eat_while(|character| character.is_alphanumeric() || "_$+-.".contains(character)) {
            "" => Err(self.cursor.expected(what)),
            word => Ok(word),
        }
    }

    fn literal(&mut self) -> Result<Value, Problem> {
        let start = self.cursor.offset;
        Ok(match self.word("a value")? {
            "null" => Value::Null,
            "true" => Value::Bool(true),
            "false" => Value::Bool(false),
            word => match Value::number_or_text(word.to_owned()) {
                // A number that does not fit 64 bits keeps its digits as text.
                Value::Text(_) if word.parse::<f64>().is_err() => {
                    return Err(syntax_error(self.cursor.span_from(start), format!("{word} is not a value"))
                        .help("put text in double quotes, and write true, false and null in lower case"));
                }
                number => number,
            },
        })
    }

    fn string(&mut self, quote: char) -> Result<String, Problem> {
        let start = self.cursor.offset;
        if quote == '\'' {
            self.allow_json5(start, "single quotes")?;
        }
        self.cursor.advance();
        let mut text = String::new();
        loop {
            text.push_str(self.cursor.eat_while(|character| ![quote, '\\', '\n'].contains(&character)));
            match self.cursor.advance() {
                Some('\\') => text.extend(self.escape()?),
                Some('\n') | None => return Err(never_closed(start, "string", "a quote")),
                Some(_) => return Ok(text),
            }
        }
    }

    /// What follows a backslash. An escaped line break stands for nothing.
    fn escape(&mut self) -> Result<Option<char>, Problem> {
        let start = self.cursor.offset - 1;
        let character = match self.cursor.advance() {
            Some('u') => self.utf_16(),
            Some(letter) if self.is_strict => simple_escape(letter),
            Some('\n' | '\u{2028}' | '\u{2029}') => return Ok(None),
            Some('x') => self.hexadecimal(2).and_then(|unit| char::from_u32(unit.into())),
            Some('v') => Some('\u{b}'),
            Some('0') => Some('\0'),
            Some('1'..='9') | None => None,
            Some(letter) => simple_escape(letter).or(Some(letter)),
        };
        character.map(Some).ok_or_else(|| unknown_escape(self.cursor.span_from(start)))
    }

    fn utf_16(&mut self) -> Option<char> {
        let first = self.hexadecimal(4)?;
        let is_pair = (0xD800..0xDC00).contains(&first) && self.cursor.eat("\\u");
        let second = if is_pair { Some(self.hexadecimal(4)?) } else { None };
        char::decode_utf16([first].into_iter().chain(second)).next()?.ok()
    }

    fn hexadecimal(&mut self, digits: usize) -> Option<u16> {
        let unit = u16::from_str_radix(self.cursor.rest().get(..digits)?, 16).ok()?;
        self.cursor.offset += digits;
        Some(unit)
    }
}
