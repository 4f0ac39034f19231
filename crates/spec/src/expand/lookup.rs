//! Finds what a name or a regex stands for, and explains it when that is nothing.

use std::collections::HashSet;

use weft_model::ranges::Ranges;

use super::{Catalogs, Kind, names::Names, patterns::Patterns};
use crate::{
    limits::Limits,
    problems::{Problem, Problems},
    tree::{Span, Text},
};

/// Looks a name up. `subject` starts the message if it is unknown.
pub fn find(
    catalogs: &Catalogs,
    kind: Kind,
    name: &str,
    span: Span,
    subject: impl FnOnce() -> String,
    problems: &mut Problems,
) -> Option<u32> {
    let names = catalogs.names(kind);
    let position = names.position(name);
    if position.is_none() && !names.may_be_unexpanded(name) {
        let code = ["unknown_dependency", "unknown_file", "unknown_user_data"][kind as usize];
        let message = format!("{} {name:?}, but there is no such {}", subject(), kind.noun());
        let problem = Problem::error(code, span, message);
        let problem = match kind {
            _ if name.contains(['*', '^', '$']) => problem.help("a pattern belongs in the list of regexes"),
            _ if name.contains('{') => {
                problem.help("a placeholder is filled only from the job's own parameters")
            }
            Kind::File if name.contains('/') => {
                problem.help("refer to a file by its `name`, not by its path")
            }
            _ => problem
                .did_you_mean(problems.closest(name, names.iter()))
                .help(format!("add it to `{}`", kind.key())),
        };
        problems.add(problem);
    }
    position
}

/// What each pattern matches. Of the patterns written at one place, only the first bad one is reported.
pub fn match_all(
    patterns: &Patterns,
    kind: Kind,
    catalogs: &Catalogs,
    limits: &Limits,
    problems: &mut Problems,
) -> Vec<Ranges> {
    let names = catalogs.names(kind);
    let mut reported = HashSet::new();
    let matches = problems.check(patterns.matches(names, limits)).unwrap_or_default();
    let check = |(matched, (pattern, span)): (Result<Ranges, Problem>, (&str, Span))| {
        match matched {
            Ok(matched) if !matched.is_empty() => return matched,
            _ if !reported.insert(span) => {}
            Ok(_) => report_no_match(pattern, span, kind, names, problems),
            Err(problem) => problems.add(problem),
        }
        Ranges::default()
    };
    matches.into_iter().zip(patterns.iter()).map(check).collect()
}

pub fn report_no_match(pattern: &str, span: Span, kind: Kind, names: &Names, problems: &mut Problems) {
    if !names.unexpanded.is_empty() {
        return;
    }
    let start = pattern.trim_start_matches('^');
    let start = start.split(['.', '\\', '$', '[', '(', '*']).next().unwrap_or(start);
    let starts = names.iter().map(|name| &name[..name.floor_char_boundary(start.len())]);
    let problem =
        Problem::error("no_match", span, format!("the regex `{pattern}` matches no {}", kind.noun()));
    let meant = problems.closest(start, starts).filter(|meant| *meant != start);
    problems.add(match meant {
        Some(meant) => problem.help(format!("did you mean `{}`?", pattern.replacen(start, meant, 1))),
        None => problem.help("it is matched against the names after expansion"),
    });
}

/// The jobs that an action selects by name and by regex.
pub fn select(
    names: &[Text],
    regexes: &[Text],
    catalogs: &Catalogs,
    limits: &Limits,
    problems: &mut Problems,
) -> Ranges {
    let mut runs = Vec::new();
    for name in names {
        let job = find(catalogs, Kind::Job, name, name.span, || "an action watches".to_owned(), problems);
        runs.extend(job.map(|job| (job.into(), job.into())));
    }
    let mut patterns = Patterns::default();
    regexes.iter().for_each(|regex| _ = problems.check(patterns.add(regex, regex.span)));
    let jobs = &catalogs.jobs.names;
    let mut unmatched = Vec::new();
    for (matched, pattern) in
        problems.check(patterns.matches(jobs, limits)).into_iter().flatten().zip(&patterns.0)
    {
        let Some(matched) = problems.check(matched) else { continue };
        unmatched.extend(matched.is_empty().then_some(pattern));
        runs.extend(matched.runs());
    }
    for (pattern, &span) in unmatched {
        if runs.is_empty() {
            report_no_match(pattern, span, Kind::Job, jobs, problems);
        } else if jobs.unexpanded.is_empty() {
            problems.add(Problem::warning("no_match", span, format!("the regex `{pattern}` matches no job")));
        }
    }
    Ranges::from_runs(runs)
}
