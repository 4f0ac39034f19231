//! Value files: lists of lines, and tables in CSV or JSON, as spreadsheets and scripts save them.

use std::{collections::HashSet, sync::Arc};

use indexmap::IndexMap;
use weft_budget::blocking::with_refund;

use super::{
    placeholders, stray_rows,
    values::{Axis, Parameter},
};
use crate::{
    encoding::warn_of_garbled_text,
    memory::{self, CELL_BYTES, COLUMN_BYTES},
    problems::{Problem, Problems, Source},
    syntax::{Syntax, json},
    tree::{Node, Span, Value},
};

type Columns = IndexMap<String, Vec<Parameter>>;

const DECIMAL_COMMA: &str = "save the file with decimal points and without separators of thousands";

/// One value on each line. Blank lines and comments are skipped.
pub fn lines(file: Source, problems: &mut Problems) -> Result<Axis, Problem> {
    // One file can be named by many paths, so its text counts each time.
    memory::take(file.text.len() as u64 + CELL_BYTES * file.text.lines().count() as u64)?;
    warn_of_garbled_text(file, problems);
    let is_value = |(_, line): &(usize, &str)| !line.is_empty() && !line.starts_with('#');
    let values = || lines_with_offsets(file.text).map(|(start, line)| (start, line.trim())).filter(is_value);
    if let Some((start, line)) = values().find(|(_, line)| has_decimal_comma(line)) {
        let problem = Problem::warning("decimal_comma", start..start + line.len(), comma_message(line));
        problems
            .add_in(file, problem.help(format!("it is taken as text; if it is a number, {DECIMAL_COMMA}")));
    }
    Ok(Axis::of_list(values().map(|(_, line)| Parameter::infer(line)).collect()))
}

/// The columns of a table, which the spec names at `span`.
pub fn read(file: Source, span: Span, problems: &mut Problems) -> Option<Vec<(String, Arc<Axis>)>> {
    problems.check(memory::take(file.text.len() as u64))?;
    let columns = match file.name.rsplit('.').next().unwrap_or_default().to_ascii_lowercase().as_str() {
        "csv" | "tsv" => separated(file, problems),
        "json" => json_array(file.text).and_then(|rows| json_rows(rows.into_iter().map(Ok), file.text.len())),
        "jsonl" | "ndjson" => json_rows(json_lines(file.text), file.text.len()),
        _ => {
            let problem =
                Problem::error("invalid_table", span, format!("{:?} is no known kind of table", file.name));
            return problems.check(Err(problem.help("save it as .csv, .tsv, .json, .jsonl or .ndjson")));
        }
    };
    warn_of_garbled_text(file, problems);
    let columns = columns.map_err(|problem| problems.add_in(file, problem)).ok()?;
    if columns.values().all(Vec::is_empty) {
        let problem = Problem::error("invalid_table", span, format!("the table {:?} has no rows", file.name));
        return problems.check(Err(problem.help("it needs the names of its columns and at least one row")));
    }
    Some(columns.into_iter().map(|(name, values)| (name, Arc::new(Axis::of_list(values)))).collect())
}

fn invalid(span: impl Into<Span>, message: impl Into<String>) -> Problem {
    Problem::error("invalid_table", span, message)
}

fn lines_with_offsets(text: &str) -> impl Iterator<Item = (usize, &str)> {
    text.split_inclusive('\n').scan(0, |next, line| Some((std::mem::replace(next, *next + line.len()), line)))
}

fn has_decimal_comma(cell: &str) -> bool {
    let parts =
        cell.split_once(',').filter(|(_, after)| after.starts_with(|first: char| first.is_ascii_digit()));
    parts.is_some_and(|(before, after)| {
        !before.is_empty()
            && format!("{}.{}", before.replace('.', ""), after.replace('.', "")).parse::<f64>().is_ok()
    })
}

/// Such as `35.000`, which is how the spreadsheets that separate cells by semicolons write 35000.
fn may_be_thousands(cell: &str) -> bool {
    cell.trim_start_matches('-').split_once('.').is_some_and(|(before, after)| {
        let is_digits = before.bytes().chain(after.bytes()).all(|byte| byte.is_ascii_digit());
        is_digits && (1..=3).contains(&before.len()) && !before.starts_with('0') && after.len() == 3
    })
}

fn comma_message(cell: &str) -> String {
    format!("{cell:?} could be text, or a number with a decimal comma")
}

struct Row {
    cells: csv::StringRecord,
    span: Span,
}

impl Row {
    /// Spreadsheets pad rows with empty cells.
    fn filled_width(&self) -> usize {
        self.cells.len() - self.cells.iter().rev().take_while(|cell| cell.is_empty()).count()
    }
}

/// The rows from `start` on that are not empty.
fn rows(text: &str, start: usize, separator: u8) -> impl Iterator<Item = Row> {
    let mut builder = csv::ReaderBuilder::new();
    builder.has_headers(false).flexible(true).trim(csv::Trim::All).delimiter(separator);
    let row = move |cells: csv::StringRecord| {
        let offset = text.floor_char_boundary(start + cells.position().map_or(0, |at| at.byte() as usize));
        let offset = text.len() - text[offset..].trim_start_matches('\n').len();
        Row { cells, span: (offset..text.len()).into() }
    };
    let records = builder.from_reader(&text.as_bytes()[start..]).into_records();
    records.map_while(Result::ok).map(row).filter(|row| row.filled_width() > 0)
}

/// The separator, and the number of rows above the header. The header is the row that names the most of the
/// spec's placeholders, which tells it from a title more surely than its looks could.
fn find_header(text: &str, start: usize, separators: &[u8], spec: &str) -> (u8, usize) {
    const SEARCHED_ROWS: usize = 20;
    let used: HashSet<&str> = placeholders(spec).map(|placeholder| placeholder.name).collect();
    let mut best = (separators[0], 0, (0, 0));
    for &separator in separators {
        for (index, row) in rows(text, start, separator).take(SEARCHED_ROWS).enumerate() {
            let named: HashSet<&str> =
                row.cells.iter().filter(|cell| !cell.is_empty() && used.contains(cell)).collect();
            let is_wider = row.filled_width() > best.2.1 && index == best.1;
            if named.len() > best.2.0 || (named.len() == best.2.0 && is_wider) {
                best = (separator, index, (named.len(), row.filled_width()));
            }
        }
    }
    (best.0, best.1)
}

fn separated(file: Source, problems: &mut Problems) -> Result<Columns, Problem> {
    let first_line = file.text.lines().next().unwrap_or_default();
    let (start, separators) = match first_line.trim_matches('"').as_bytes() {
        [b's' | b'S', b'e' | b'E', b'p' | b'P', b'=', separator, ..] if separator.is_ascii() => {
            (first_line.len(), vec![*separator])
        }
        _ => (0, b",;\t|".to_vec()),
    };
    let cells = file.text.bytes().filter(|byte| b"\n\r".contains(byte) || separators.contains(byte)).count();
    memory::take_each(cells, CELL_BYTES)?;
    let (separator, titles) = find_header(file.text, start, &separators, problems.source.text);
    let mut rows = rows(file.text, start, separator).skip(titles).peekable();
    let Some(header) = rows.next() else { return Ok(Columns::new()) };
    let mut columns = Columns::new();
    memory::take_each(header.filled_width(), COLUMN_BYTES)?;
    for (index, name) in header.cells.iter().take(header.filled_width()).enumerate() {
        if name.is_empty() || columns.insert(name.to_owned(), Vec::new()).is_some() {
            let fault =
                if name.is_empty() { "has no name".to_owned() } else { format!("repeats the name {name:?}") };
            let problem = invalid(header.span, format!("column {} {fault}", index + 1));
            return Err(problem.help("give each column a name of its own"));
        }
    }
    let mut ends = None;
    while let Some(row) = rows.next() {
        if rows.peek().is_none() {
            check_quotes(&row, file.text)?;
        }
        check_width(&row, columns.len(), separator)?;
        ends.get_or_insert((row.span, row.span)).1 = row.span;
        for ((name, column), cell) in columns.iter_mut().zip(&row.cells) {
            if has_decimal_comma(cell) {
                // Where commas separate cells, a quoted comma is more likely part of a text such as "0,1".
                if separator != b',' {
                    return Err(
                        Problem::error("decimal_comma", row.span, comma_message(cell)).help(DECIMAL_COMMA)
                    );
                } else if problems.is_new("decimal_comma", name) {
                    let problem = Problem::warning("decimal_comma", row.span, comma_message(cell));
                    problems.add_in(
                        file,
                        problem.help(format!("it is taken as text; if it is a number, {DECIMAL_COMMA}")),
                    );
                }
            } else if separator == b';' && may_be_thousands(cell) && problems.is_new("thousands", name) {
                let message =
                    format!("{cell:?} is read as a fraction, but its point could separate thousands");
                problems.add_in(
                    file,
                    Problem::warning("thousands", row.span, message)
                        .help(format!("if it does, {DECIMAL_COMMA}")),
                );
            }
            column.push(Parameter::infer(cell));
        }
    }
    if let Some((first, last)) = ends {
        let cells: Vec<_> = columns.values().map(Vec::as_slice).collect();
        stray_rows::warnings(&cells, first, last)
            .into_iter()
            .for_each(|problem| problems.add_in(file, problem));
    }
    Ok(columns)
}

/// A quote that is never closed makes one cell of the rest of the file.
fn check_quotes(last: &Row, text: &str) -> Result<(), Problem> {
    let quotes = text[last.span.start as usize..].matches('"').count();
    if quotes % 2 == 1 && last.cells.iter().any(|cell| cell.contains('\n')) {
        let problem = invalid(last.span, "a quote in this row is never closed");
        return Err(problem.help("close it; within quotes, a quote is written twice"));
    }
    Ok(())
}

fn check_width(row: &Row, width: usize, separator: u8) -> Result<(), Problem> {
    let help = match row.filled_width() > width {
        true if separator == b',' => {
            "put a cell that holds a comma in quotes; a decimal comma must become a point"
        }
        true => "put a cell that holds the separator in quotes",
        false if row.cells.len() < width => "give the row a cell for each column, or remove it",
        false => return Ok(()),
    };
    Err(invalid(row.span, format!("this row has {} cells, but the header has {width}", row.cells.len()))
        .help(help))
}

fn json_array(text: &str) -> Result<Vec<Node>, Problem> {
    match json::parse(text, Syntax::Json5)? {
        Node { value: Value::List(rows), .. } => Ok(rows),
        other => {
            Err(invalid(other.span, "a JSON table must be a list of maps")
                .help("write [{\"a\": 1}, {\"a\": 2}]"))
        }
    }
}

fn json_lines(text: &str) -> impl Iterator<Item = Result<Node, Problem>> {
    lines_with_offsets(text).filter(|(_, line)| !line.trim().is_empty()).map(|(start, line)| {
        let span = Span::from(start..start + line.len());
        // Each row is dropped before the next is parsed.
        let row = with_refund(|| json::parse(line, Syntax::Json5)).map(|row| Node { span, ..row });
        row.map_err(|problem| invalid(span, problem.message).help("write one JSON map on each line"))
    })
}

fn json_rows(
    rows: impl Iterator<Item = Result<Node, Problem>>,
    file_bytes: usize,
) -> Result<Columns, Problem> {
    let mut columns = Columns::new();
    for (index, row) in rows.enumerate() {
        let row = row?;
        let Value::Map(cells) = row.value else {
            return Err(
                invalid(row.span, "each row of a JSON table must be a map").help("write it as {\"a\": 1}")
            );
        };
        // Rows that share no keys would take memory by the square of their number.
        if columns.len().max(cells.len()).saturating_mul(index) > 1_000_000 + 2 * file_bytes {
            return Err(invalid(row.span, "the rows have too many different keys")
                .help("give all rows the same keys"));
        }
        memory::take_each(columns.len(), CELL_BYTES)?;
        for (key, cell) in cells {
            if !columns.contains_key(&key.value) {
                memory::take(COLUMN_BYTES + CELL_BYTES * index as u64)?;
            }
            if matches!(cell.value, Value::List(_) | Value::Map(_)) {
                with_refund(|| memory::take_for_json(&cell))?;
            }
            let column = columns.entry(key.value).or_default();
            column.resize(index, Parameter::Missing);
            column.push(Parameter::of_tree(&cell));
        }
        columns.values_mut().for_each(|column| column.resize(index + 1, Parameter::Missing));
    }
    Ok(columns)
}
