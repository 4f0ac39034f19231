//! Matches many regular expressions against many names, without trying each on each.
//!
//! Nearly every pattern holds some literal text that a match must contain. One pass over the names finds all
//! those texts, and a pattern is then tried only on the names that hold its own.

use std::collections::HashMap;

use aho_corasick::{AhoCorasick, AhoCorasickKind};
use indexmap::IndexMap;
use regex_automata::meta::Regex;
use regex_syntax::hir::{Hir, HirKind};
use weft_budget::blocking::with_refund;
use weft_model::ranges::Ranges;

use super::names::Names;
use crate::{
    limits::Limits,
    memory::{self, PATTERN_BYTES, PATTERN_BYTES_PER_BYTE, RUN_BYTES},
    problems::Problem,
    tree::Span,
};

/// Texts of which a match contains at least one.
type Clue = Vec<Box<[u8]>>;

/// Each distinct pattern, with the place of its first use.
#[derive(Default)]
pub struct Patterns(pub IndexMap<Box<str>, Span>);

/// A pattern that is nothing but text, with or without anchors.
struct Plain<'a> {
    text: &'a str,
    at_start: bool,
    at_end: bool,
}

impl<'a> Plain<'a> {
    fn of(pattern: &'a str) -> Option<Self> {
        let text = pattern.strip_prefix('^').unwrap_or(pattern);
        let text = text.strip_suffix('$').unwrap_or(text);
        let is_plain = !text.is_empty() && !text.bytes().any(|byte| br"\.+*?()|[]{}^$".contains(&byte));
        is_plain.then(|| Self { text, at_start: pattern.starts_with('^'), at_end: pattern.ends_with('$') })
    }

    fn matches(&self, name: &str) -> bool {
        match (self.at_start, self.at_end) {
            (true, true) => name == self.text,
            (true, false) => name.starts_with(self.text),
            (false, true) => name.ends_with(self.text),
            (false, false) => name.contains(self.text),
        }
    }
}

/// The only name that a pattern such as `^a_7$` matches.
pub fn exact_name(pattern: &str) -> Option<&str> {
    Plain::of(pattern).filter(|plain| plain.at_start && plain.at_end).map(|plain| plain.text)
}

impl Patterns {
    pub fn add(&mut self, pattern: &str, span: Span) -> Result<u32, Problem> {
        if let Some(index) = self.0.get_index_of(pattern) {
            return Ok(index as u32);
        }
        memory::take(PATTERN_BYTES + PATTERN_BYTES_PER_BYTE * pattern.len() as u64)?;
        Ok(self.0.insert_full(pattern.into(), span).0 as u32)
    }

    /// What each pattern matches, or why it is invalid. It fails as a whole if that would take too long.
    pub fn matches(&self, names: &Names, limits: &Limits) -> Result<Vec<Result<Ranges, Problem>>, Problem> {
        let Some((_, &first_span)) = self.0.first() else { return Ok(Vec::new()) };
        let is_ascii = names.is_ascii();
        let candidates = candidates(&self.rarest_clues(is_ascii), names, limits.max_links()).ok_or_else(|| {
            Problem::error("too_large", first_span, "too many different regexes each fit too many names")
                .help("give each regex some fixed text that few names have, or share one regex among the jobs")
        })?;
        let matches = |((pattern, span), candidates): ((&str, Span), Option<Vec<u32>>)| {
            let candidates = candidates.unwrap_or_else(|| (0..names.len()).collect());
            let select = |is_match: &dyn Fn(&str) -> bool| -> Ranges {
                candidates
                    .iter()
                    .filter(|&&name| is_match(names.get(name)))
                    .map(|&name| i64::from(name))
                    .collect()
            };
            // The runs stay in a set, in the plan's outline and in a row.
            let keep = |matched: Ranges| memory::take_each(matched.runs().len(), RUN_BYTES).map(|()| matched);
            if let Some(plain) = Plain::of(pattern) {
                return keep(select(&|name| plain.matches(name)));
            }
            let regex = compile(pattern, is_ascii, candidates.len())
                .map_err(|cause| invalid(pattern, span, &cause))?;
            keep(select(&|name| regex.is_match(name)))
        };
        Ok(self.iter().zip(candidates).map(matches).collect())
    }

    pub fn iter(&self) -> impl Iterator<Item = (&str, Span)> {
        self.0.iter().map(|(pattern, &span)| (&**pattern, span))
    }

    /// For each pattern, the clue that it shares with the fewest others. `None` if it has no clue.
    fn rarest_clues(&self, is_ascii: bool) -> Vec<Option<Clue>> {
        let clues_of = |pattern: &str| match Plain::of(pattern) {
            Some(plain) => vec![vec![plain.text.as_bytes().into()]],
            // An invalid pattern gets a clue that nothing contains.
            None => parse(pattern, is_ascii).map_or(vec![Clue::new()], |syntax| clues(&syntax)),
        };
        let all: Vec<Vec<Clue>> = self.0.keys().map(|pattern| clues_of(pattern)).collect();
        let mut uses: HashMap<&[u8], usize> = HashMap::new();
        all.iter().flatten().flatten().for_each(|text| *uses.entry(text).or_default() += 1);
        let cost =
            |clue: &&Clue| (clue.iter().map(|text| uses[&**text]).max(), std::cmp::Reverse(shortest(clue)));
        all.iter().map(|clues| clues.iter().min_by_key(cost).cloned()).collect()
    }
}

fn shortest(clue: &Clue) -> Option<usize> {
    clue.iter().map(|text| text.len()).min()
}

fn clues(syntax: &Hir) -> Vec<Clue> {
    match syntax.kind() {
        HirKind::Literal(literal) => vec![vec![literal.0.clone()]],
        HirKind::Capture(group) => clues(&group.sub),
        HirKind::Repetition(repetition) if repetition.min > 0 => clues(&repetition.sub),
        HirKind::Concat(parts) => parts.iter().flat_map(clues).collect(),
        HirKind::Alternation(branches) => {
            let best: Option<Vec<Clue>> =
                branches.iter().map(|branch| clues(branch).into_iter().max_by_key(shortest)).collect();
            best.map(|best| best.concat()).into_iter().collect()
        }
        _ => Vec::new(),
    }
}

/// For each clue, the names that contain it, where `None` stands for all. Gives up past `budget` pairs.
fn candidates(clues: &[Option<Clue>], names: &Names, budget: u64) -> Option<Vec<Option<Vec<u32>>>> {
    let clueless = clues.iter().filter(|clue| clue.is_none()).count() as u64;
    let mut budget = budget.checked_sub(clueless * u64::from(names.len()))?;
    let mut found: Vec<Option<Vec<u32>>> =
        clues.iter().map(|clue| clue.as_ref().map(|_| Vec::new())).collect();
    let texts = clues
        .iter()
        .enumerate()
        .flat_map(|(owner, clue)| clue.iter().flatten().map(move |text| (owner, text)));
    let (owners, texts): (Vec<usize>, Vec<_>) = texts.unzip();
    let finder = AhoCorasick::builder().kind(Some(AhoCorasickKind::NoncontiguousNFA)).build(texts).ok()?;
    for (position, name) in (0..).zip(names.iter()) {
        for hit in finder.find_overlapping_iter(name) {
            budget = budget.checked_sub(1)?;
            let names = found[owners[hit.pattern().as_usize()]].get_or_insert_default();
            if names.last() != Some(&position) {
                memory::take(2 * size_of::<u32>() as u64).ok()?;
                names.push(position);
            }
        }
    }
    Some(found)
}

/// Where all is ASCII, `\d` and `\w` mean the same without Unicode's tables, and compile far faster.
fn parse(pattern: &str, is_ascii: bool) -> Result<Hir, String> {
    // Each syntax tree is dropped before the next is made.
    with_refund(|| memory::take_for_regex(pattern)).map_err(|problem| problem.message)?;
    let parse = |unicode| {
        regex_syntax::ParserBuilder::new()
            .unicode(unicode)
            .utf8(unicode)
            .build()
            .parse(pattern)
            .map_err(Box::new)
    };
    let quick = (is_ascii && pattern.is_ascii()).then(|| parse(false).ok()).flatten();
    quick.map_or_else(|| parse(true), Ok).map_err(|error| match *error {
        regex_syntax::Error::Parse(error) => error.kind().to_string(),
        regex_syntax::Error::Translate(error) => error.kind().to_string(),
        other => other.to_string(),
    })
}

fn compile(pattern: &str, is_ascii: bool, names: usize) -> Result<Regex, String> {
    // The fast engines cost more to build than they save on a few names.
    let is_fast = names > 64;
    let config = Regex::config().hybrid(is_fast).dfa(is_fast).onepass(false).auto_prefilter(is_fast);
    let regex =
        Regex::builder().configure(config.utf8_empty(false)).build_from_hir(&parse(pattern, is_ascii)?);
    regex.map_err(|_| "it is too large".to_owned())
}

fn invalid(pattern: &str, span: Span, cause: &str) -> Problem {
    Problem::error("invalid_regex", span, format!("the regex `{pattern}` is invalid: {cause}")).help(
        if pattern.starts_with('*') {
            "this is a regex, not a glob: write .* for any text"
        } else {
            "put a backslash before a bracket that is meant literally; look-around is not supported"
        },
    )
}
