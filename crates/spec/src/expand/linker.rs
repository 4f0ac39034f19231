//! Resolves the names, regexes and references of all jobs to links.

use super::{
    Catalogs, Entry, JobFields, Kind, Relation, cycles,
    entries::WrittenLink,
    implied,
    links::{FEW_LINKS, Link, LinkTable, Sets},
    lookup::{find, match_all, report_no_match},
    patterns::{Patterns, exact_name},
    references,
};
use crate::{
    limits::Limits,
    parameters::Template,
    problems::{Problem, Problems},
    tree::Span,
};

/// All links of a workflow.
#[derive(Default)]
pub struct Graph {
    /// By [`Relation`].
    pub(super) tables: [LinkTable; 5],
    /// By [`Kind`].
    pub(super) sets: [Sets; 3],
}

impl Graph {
    pub fn new(catalogs: &Catalogs, limits: &Limits, problems: &mut Problems) -> Self {
        let mut linker = Linker {
            catalogs,
            problems,
            graph: Self::default(),
            patterns: Default::default(),
            waiting: Vec::new(),
        };
        catalogs
            .jobs
            .entries
            .iter()
            .filter(|entry| !entry.positions.is_empty())
            .for_each(|entry| linker.link(entry));
        let mut graph = linker.finish(limits);
        implied::add_dependencies(&mut graph);
        cycles::report(&graph, catalogs, problems);
        for kind in Kind::ALL {
            let tables =
                graph.tables.iter_mut().zip(Relation::ALL).filter(|(_, relation)| relation.target() == kind);
            graph.sets[kind as usize].keep_used(tables.map(|(table, _)| table));
        }
        graph
    }

    pub(super) fn of(&self, relation: Relation) -> (&LinkTable, &Sets) {
        (&self.tables[relation as usize], &self.sets[relation.target() as usize])
    }
}

struct Linker<'a, 'b> {
    catalogs: &'a Catalogs,
    problems: &'a mut Problems<'b>,
    graph: Graph,
    /// By [`Kind`]. They are matched all at once, at the end.
    patterns: [Patterns; 3],
    /// Each use of a pattern: the job, the relation and the pattern.
    waiting: Vec<(u32, Relation, u32)>,
}

impl Linker<'_, '_> {
    fn link(&mut self, entry: &Entry<JobFields>) {
        // Names without placeholders are the same for all jobs of the entry, and are looked up once.
        let mut shared: [Vec<Link>; 5] = Default::default();
        for link in &entry.fields.links {
            if link.is_pattern {
                self.link_pattern(entry, link);
            } else if link.target.is_constant() {
                let target =
                    self.find(entry.positions.start, link.relation, &link.target.text, link.target.span);
                if let Some(job) =
                    target.filter(|job| link.relation == Relation::DependsOn && entry.positions.contains(job))
                {
                    self.report_waiting_for_itself(job, link.target.span);
                }
                shared[link.relation as usize].extend(target.map(Link::One));
            } else {
                self.link_name(entry, link);
            }
        }
        for (relation, mut links) in
            Relation::ALL.into_iter().zip(shared).filter(|(_, links)| !links.is_empty())
        {
            self.graph.sets[relation.target() as usize].fold(&mut links, FEW_LINKS);
            let pairs = entry.positions.clone().flat_map(|job| links.iter().map(move |&link| (job, link)));
            self.graph.tables[relation as usize].0.extend(pairs);
        }
        entry.fields.scripts().for_each(|script| self.link_references(entry, script));
    }

    /// Like the next two, it stops at the first instance with a problem: the others would say the same.
    fn link_name(&mut self, entry: &Entry<JobFields>, link: &WrittenLink) {
        let mut buffer = String::new();
        for (instance, job) in entry.instances() {
            let name = link.target.render_into(&entry.sweep, instance, &mut buffer);
            let Some(target) = self.find(job, link.relation, name, link.target.span) else { return };
            if link.relation == Relation::DependsOn && target == job {
                return self.report_waiting_for_itself(job, link.target.span);
            }
            self.graph.tables[link.relation as usize].0.push((job, Link::One(target)));
        }
    }

    fn link_pattern(&mut self, entry: &Entry<JobFields>, link: &WrittenLink) {
        let (kind, span) = (link.relation.target(), link.target.span);
        let (names, patterns) = (self.catalogs.names(kind), &mut self.patterns[kind as usize]);
        let mut buffer = String::new();
        for (instance, job) in entry.instances() {
            let pattern = link.target.render_into(&entry.sweep, instance, &mut buffer);
            match exact_name(pattern).map(|name| names.position(name)) {
                Some(Some(target)) => {
                    self.graph.tables[link.relation as usize].0.push((job, Link::One(target)))
                }
                Some(None) => return report_no_match(pattern, span, kind, names, self.problems),
                None => {
                    let Some(index) = self.problems.check(patterns.add(pattern, span)) else { return };
                    self.waiting.push((job, link.relation, index));
                }
            }
        }
    }

    fn link_references(&mut self, entry: &Entry<JobFields>, script: &Template) {
        if let Some(written) = references::misspelt(&script.text) {
            let span = self.problems.narrow(script.span, written);
            let problem =
                Problem::warning("invalid_reference", span, format!("{written} is not a reference"));
            self.problems
                .add(problem.help("write ${files.input.NAME} or ${files.output.NAME}, and so for user_data"));
        }
        if !references::may_occur(script, &entry.sweep) {
            return;
        }
        let (mut buffer, mut is_sound) = (String::new(), true);
        for (instance, job) in entry.instances() {
            let text = script.render_into(&entry.sweep, instance, &mut buffer);
            for (index, reference) in references::find(text).enumerate() {
                let kind = reference.relation.target();
                if let Some(target) = self.catalogs.names(kind).position(reference.name) {
                    self.graph.tables[reference.relation as usize].0.push((job, Link::One(target)));
                    continue;
                }
                let written = references::find(&script.text).take(MAX_NARROWED).nth(index);
                let span = written.map_or(script.span, |written| {
                    self.problems.narrow(script.span, &script.text[written.range])
                });
                is_sound &= self.find(job, reference.relation, reference.name, span).is_some();
            }
            if !is_sound {
                return;
            }
        }
    }

    fn find(&mut self, job: u32, relation: Relation, name: &str, span: Span) -> Option<u32> {
        let subject = || format!("job {:?} {}", self.catalogs.jobs.names.get(job), relation.verb());
        find(self.catalogs, relation.target(), name, span, subject, self.problems)
    }

    fn report_waiting_for_itself(&mut self, job: u32, span: Span) {
        let message = format!("job {:?} waits for itself", self.catalogs.jobs.names.get(job));
        self.problems.add(Problem::error("cycle", span, message).help("remove this dependency"));
    }

    fn finish(mut self, limits: &Limits) -> Graph {
        let links = Kind::ALL.map(|kind| {
            let matches =
                match_all(&self.patterns[kind as usize], kind, self.catalogs, limits, self.problems);
            matches
                .into_iter()
                .map(|matched| self.graph.sets[kind as usize].link_to(matched))
                .collect::<Vec<_>>()
        });
        for (job, relation, pattern) in self.waiting {
            let link = links[relation.target() as usize].get(pattern as usize).copied().flatten();
            self.graph.tables[relation as usize].0.extend(link.map(|link| (job, link)));
        }
        for relation in Relation::ALL {
            self.graph.tables[relation as usize]
                .sort(&mut self.graph.sets[relation.target() as usize], FEW_LINKS);
        }
        self.graph
    }
}

/// Only this many references of one command are pointed at singly.
const MAX_NARROWED: usize = 100;
