//! What the stages of loading take in memory. A server grants each amount before it is allocated, and the
//! command line sets no limit. The spec's own text is counted with the request's body.

use weft_budget::{blocking, json::TREE_COPIES};

use crate::{
    problems::Problem,
    tree::{Node, Span, Value},
};

/// A node of the tree, in a vector that may be half empty, with its shortest text.
pub const NODE_BYTES: u64 = 112;
/// One of KDL's nodes, with room for its first arguments and children, and what the tree makes of it.
pub const KDL_ELEMENT_BYTES: u64 = 800;
/// A value in a list or a table of parameters.
pub const CELL_BYTES: u64 = 80;
pub const COLUMN_BYTES: u64 = 500;
/// A job, a file or a user data record of the plan, without its name.
pub const INSTANCE_BYTES: u64 = 64;
/// A link, and the dependency that it may imply.
pub const LINK_BYTES: u64 = 40;
/// A run of consecutive names that a regex matches.
pub const RUN_BYTES: u64 = 64;
pub const PATTERN_BYTES: u64 = 400;
/// A placeholder in a text, in a vector that may be half empty.
pub const PLACEHOLDER_BYTES: u64 = 64;
/// For each byte of a regex: its share of the automaton that finds candidates.
pub const PATTERN_BYTES_PER_BYTE: u64 = 60;

/// An item of `jobs`, `files` or another of the spec's lists, as it is read and bound to its sweep.
const ENTRY_BYTES: u64 = 1400;
/// A value that becomes a template, a link or a setting.
const FIELD_BYTES: u64 = 100;
/// A value of `metadata` or of user data, which becomes a JSON tree.
const DATA_BYTES: u64 = 144 * TREE_COPIES;

pub fn take(bytes: u64) -> Result<(), Problem> {
    blocking::spend(bytes)
        .map_err(|shortage| Problem::error("too_large", Span::WHOLE_FILE, shortage.to_string()))
}

/// Takes `bytes` for each of `count` things.
pub fn take_each(count: usize, bytes: u64) -> Result<(), Problem> {
    take((count as u64).saturating_mul(bytes))
}

/// For reading the tree as a spec.
pub fn take_for_reading(root: &Node) -> Result<(), Problem> {
    let Value::Map(sections) = &root.value else { return Ok(()) };
    sections.iter().try_for_each(|(key, node)| {
        let is_data = matches!(key.as_str(), "metadata" | "user_data");
        take_each(count_nodes(node), if is_data { DATA_BYTES } else { FIELD_BYTES })?;
        match &node.value {
            Value::List(entries) => take_each(entries.len(), ENTRY_BYTES),
            _ => Ok(()),
        }
    })
}

/// For parsing a regex, in which a class such as `\pL` becomes a table of Unicode's ranges.
pub fn take_for_regex(pattern: &str) -> Result<(), Problem> {
    const SYNTAX_BYTES_PER_BYTE: u64 = 400;
    const CLASS_BYTES: u64 = 16 << 10;
    take_each(pattern.len(), SYNTAX_BYTES_PER_BYTE)?;
    take_each(pattern.matches(['\\', '[']).count(), CLASS_BYTES)
}

/// For turning the whole tree into JSON.
pub fn take_for_json(root: &Node) -> Result<(), Problem> {
    take_each(count_nodes(root), DATA_BYTES)
}

/// An entry of a map counts as two.
fn count_nodes(node: &Node) -> usize {
    1 + match &node.value {
        Value::List(items) => items.iter().map(count_nodes).sum(),
        Value::Map(entries) => entries.iter().map(|(_, node)| 1 + count_nodes(node)).sum(),
        _ => 0,
    }
}
