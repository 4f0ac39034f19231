//! The small formats in Slurm's output: durations, moments, sizes, counts, node lists and states.

use weft_model::{Millis, units};

/// More than any cluster has, so that a mangled list cannot fill the memory.
const MAX_NODES: usize = 1 << 20;

/// Reads a duration such as `1-02:03:04` or `00:01.250`. `UNLIMITED` and the like give `None`.
pub fn seconds(text: &str) -> Option<f64> {
    let (clock, fraction) = text.trim().split_once('.').unwrap_or((text, "0"));
    Some(units::parse_walltime(clock).ok()? as f64 + format!("0.{fraction}").parse::<f64>().ok()?)
}

/// Reads a moment that was printed as seconds since the epoch.
pub fn moment(text: &str) -> Option<Millis> {
    text.trim()
        .parse::<Millis>()
        .ok()
        .filter(|&seconds| seconds > 0)?
        .checked_mul(1000)
        .and_then(weft_model::bounds::moment)
}

/// Reads a size such as `1676K` or `0.73M`. An empty one was not measured.
pub fn bytes(text: &str) -> Option<u64> {
    let text = text.trim();
    let (number, power) = match text.chars().last().and_then(|unit| "KMGTP".find(unit)) {
        Some(position) => (&text[..text.len() - 1], position as i32 + 1),
        None => (text, 0),
    };
    let number = number.parse::<f64>().ok().filter(|number| number.is_finite() && *number >= 0.0)?;
    Some((number * 1024f64.powi(power)).round() as u64)
}

/// A field's text, unless it is one of Slurm's words for nothing.
pub fn present(text: &str) -> Option<String> {
    let text = text.trim();
    (!["", "(null)", "None", "None assigned", "N/A", "n/a"].contains(&text)).then(|| text.to_owned())
}

/// Expands `72(x2),36` to one count per node.
pub fn counts_per_node(text: &str) -> Option<Vec<u32>> {
    let mut counts = Vec::new();
    for part in text.split(',') {
        let (count, repeats) = match part.split_once("(x") {
            Some((count, repeats)) => (count, repeats.strip_suffix(')')?.parse().ok()?),
            None => (part, 1),
        };
        if repeats > MAX_NODES - counts.len() {
            return None;
        }
        counts.extend(std::iter::repeat_n(count.trim().parse::<u32>().ok()?, repeats));
    }
    Some(counts)
}

/// Expands `n[01-03,07],gpu1` to its names, in order.
pub fn node_names(list: &str) -> Option<Vec<String>> {
    let mut in_brackets = false;
    let patterns = list.trim().split(|character| {
        in_brackets = character == '[' || (in_brackets && character != ']');
        character == ',' && !in_brackets
    });
    let mut names = Vec::new();
    for pattern in patterns.filter(|pattern| !pattern.is_empty()) {
        expand("", pattern, &mut names)?;
    }
    Some(names)
}

fn expand(prefix: &str, pattern: &str, names: &mut Vec<String>) -> Option<()> {
    let Some((stem, rest)) = pattern.split_once('[') else {
        names.push(format!("{prefix}{pattern}"));
        return (names.len() <= MAX_NODES && !pattern.contains(']')).then_some(());
    };
    let (ranges, rest) = rest.split_once(']')?;
    for range in ranges.split(',') {
        let (first, last) = range.split_once('-').unwrap_or((range, range));
        let width = first.len().min(32);
        for number in first.parse::<u64>().ok()?..=last.parse().ok()? {
            expand(&format!("{prefix}{stem}{number:0width$}"), rest, names)?;
        }
    }
    Some(())
}

/// The state without its suffix: `CANCELLED by 0` and `CANCELLED+` are `CANCELLED`.
pub fn state(text: &str) -> String {
    text.split_whitespace().next().unwrap_or_default().trim_end_matches('+').to_owned()
}

/// Whether a job or step has ended for good. Any other state is alive, also one that is new to weft.
pub fn is_final(state: &str) -> bool {
    const FINAL: [&str; 9] = [
        "COMPLETED",
        "FAILED",
        "CANCELLED",
        "TIMEOUT",
        "OUT_OF_MEMORY",
        "NODE_FAIL",
        "BOOT_FAIL",
        "DEADLINE",
        "PREEMPTED",
    ];
    FINAL.contains(&state)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn durations_have_days_and_fractions() {
        assert_eq!(seconds("1:30"), Some(90.0));
        assert_eq!(seconds("00:00:00"), Some(0.0));
        assert_eq!(seconds("00:01.250"), Some(1.25));
        assert_eq!(seconds("1-02:03:04"), Some(93_784.0));
        for nothing in ["UNLIMITED", "NOT_SET", "INVALID", ""] {
            assert_eq!(seconds(nothing), None, "{nothing}");
        }
    }

    #[test]
    fn sizes_are_decimals_in_powers_of_1024() {
        assert_eq!(bytes("1676K"), Some(1676 * 1024));
        assert_eq!(bytes("0.73M"), Some(765_460));
        assert_eq!(bytes("0"), Some(0));
        assert_eq!([bytes(""), bytes("16?"), bytes("é")], [None; 3]);
    }

    #[test]
    fn lists_expand_in_order_and_keep_their_padding() {
        assert_eq!(counts_per_node("72(x2),36"), Some(vec![72, 72, 36]));
        assert_eq!(node_names("n[01-03,07],gpu1").unwrap(), ["n01", "n02", "n03", "n07", "gpu1"]);
        assert_eq!(node_names("r[1-2]n[9-10]b").unwrap(), ["r1n9b", "r1n10b", "r2n9b", "r2n10b"]);
        assert_eq!([node_names("n[1-"), node_names("n[a-b]"), node_names("n1]")], [None, None, None]);
        assert_eq!(counts_per_node("4(x99999999999)"), None);
    }

    #[test]
    fn only_known_ends_are_final() {
        assert!(is_final(&state("CANCELLED by 0")) && is_final(&state("CANCELLED+")));
        assert!(!["SUSPENDED", "REQUEUED", "COMPLETING", "BRAND_NEW", ""].into_iter().any(is_final));
    }
}
