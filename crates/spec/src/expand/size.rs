//! The size of an expansion, worked out before it starts.

use super::{Entry, Templates, catalog::Fields, links::FEW_LINKS, references};
use crate::{
    limits::{Limits, grouped},
    memory::{self, INSTANCE_BYTES, LINK_BYTES},
    parameters::Template,
    problems::Problem,
    tree::Span,
};

const RAISE_JOBS: &str = "shorten the sweeps, or raise the limit with --max-jobs";

/// While a plan is stored, this many copies of its longest row may be in memory.
const ROWS_ON_THEIR_WAY: u64 = 10;

pub fn check(templates: &Templates, limits: &Limits) -> Result<(), Problem> {
    let longest_path = check_entries(&templates.files, 0, limits)?;
    let longest_data = check_entries(&templates.user_data, 0, limits)?
        + templates.user_data.iter().map(|entry| entry.fields.size).max().unwrap_or(0);
    let longest_job = check_entries(&templates.jobs, longest_path.max(longest_data), limits)?;

    let mut links = 0u64;
    for Entry { sweep, fields, name, .. } in &templates.jobs {
        let shared = fields.links.iter().filter(|link| link.target.is_constant() && !link.is_pattern).count();
        let references: usize = fields.scripts().map(|script| references::find(&script.text).count()).sum();
        let each = fields.links.len() - shared + shared.min(FEW_LINKS) + references;
        links = links.saturating_add(sweep.len.saturating_mul(each as u64));
        if links > limits.max_links() {
            let limit = grouped(limits.max_links());
            let message = format!("the jobs have more than {limit} links to jobs, files and user data");
            return Err(
                Problem::error("too_large", name.span, message).help("use one regex in place of a long list")
            );
        }
    }
    // The limits come first, since more memory would not lift them.
    take_for_names(&templates.files)?;
    take_for_names(&templates.user_data)?;
    take_for_names(&templates.jobs)?;
    memory::take(LINK_BYTES * links)?;
    let widest_values = templates.jobs.iter().map(|entry| entry.sweep.widest_row()).max().unwrap_or(0);
    memory::take(ROWS_ON_THEIR_WAY * longest_path.max(longest_data).max(longest_job + widest_values))
}

fn take_for_names<F>(entries: &[Entry<F>]) -> Result<(), Problem> {
    let bytes = |entry: &Entry<F>| entry.sweep.len * (INSTANCE_BYTES + 2 * entry.name.longest(&entry.sweep));
    memory::take(entries.iter().map(bytes).sum())
}

/// Gives the bytes of the longest instance. A reference may bring in `reference_bytes`.
fn check_entries<F: Fields>(
    entries: &[Entry<F>],
    reference_bytes: u64,
    limits: &Limits,
) -> Result<u64, Problem> {
    let count = entries.iter().fold(0u64, |count, entry| count.saturating_add(entry.sweep.len));
    let largest = entries.iter().max_by_key(|entry| entry.sweep.len);
    if let Some(largest) = largest.filter(|_| count > limits.max_jobs.into()) {
        let count = if count == u64::MAX { format!("more than {}", grouped(count)) } else { grouped(count) };
        let (noun, limit) = (F::KIND.noun(), grouped(limits.max_jobs.into()));
        let message = format!("the spec expands to {count} {noun}s, and the limit is {limit}");
        return Err(Problem::error("too_large", largest.sweep.span.unwrap_or(largest.name.span), message)
            .help(RAISE_JOBS));
    }
    let (mut name_bytes, mut longest) = (0u64, 0);
    for entry in entries {
        name_bytes =
            name_bytes.saturating_add(entry.sweep.len.saturating_mul(entry.name.longest(&entry.sweep)));
        check_names(name_bytes, entry.name.span, limits)?;
        let bytes = |(_, text): (&str, &Template)| {
            text.longest(&entry.sweep) + references::find(&text.text).count() as u64 * reference_bytes
        };
        longest = longest.max(entry.fields.texts().into_iter().map(bytes).sum());
        if longest > limits.max_spec_bytes.max(Limits::default().max_spec_bytes) {
            let message =
                format!("one {} of this entry expands to more text than a spec may hold", F::KIND.noun());
            return Err(Problem::error("too_large", entry.name.span, message).help("keep long data in files"));
        }
    }
    Ok(longest)
}

pub fn check_names(bytes: u64, span: Span, limits: &Limits) -> Result<(), Problem> {
    if bytes <= limits.max_name_bytes() {
        return Ok(());
    }
    let message = format!("the names would take more than {} bytes", grouped(limits.max_name_bytes()));
    Err(Problem::error("too_large", span, message).help("use shorter names"))
}
