//! What a JSON text will take as a `serde_json::Value`, worked out without parsing it.

/// The deepest nesting in a request's body. Lists and exports wrap a record in a few more levels, and serde_json
/// reads no more than 127.
pub const MAX_DEPTH: usize = 120;
/// The deepest nesting in a record of an export, which may wrap what a body held.
pub const MAX_RECORD_DEPTH: usize = MAX_DEPTH + 4;

/// The copies of a text that a request holds at its peak: in its record, its row, SQLite and the reply.
pub const TEXT_COPIES: u64 = 6;
/// The same for a tree. An edit holds the record, the patched tree and the new record.
pub const TREE_COPIES: u64 = 3;

/// A `Value` has 72 bytes, and its vector may be half empty.
const ITEM_BYTES: u64 = 144;
/// What an entry of an object takes beyond an item.
const KEY_BYTES: u64 = 128;
/// The first allocation of an array or an object.
const CONTAINER_BYTES: u64 = 352;
/// The least that an allocation takes.
const STRING_BYTES: u64 = 32;

/// The most that a byte of text can take as a tree, which it does in `[[[0]]]`.
pub const MAX_TREE_BYTES_PER_BYTE: u64 = CONTAINER_BYTES / 2;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Measure {
    pub depth: usize,
    /// Without the contents of its strings.
    pub tree_bytes: u64,
}

/// The text need not be valid.
pub fn measure(text: &[u8]) -> Measure {
    let (mut measure, mut depth, mut offset) = (Measure::default(), 0usize, 0);
    while let Some(&byte) = text.get(offset) {
        offset += 1;
        match byte {
            b'"' => {
                measure.tree_bytes += STRING_BYTES;
                offset = end_of_string(text, offset);
            }
            b'[' | b'{' => {
                let is_empty = matches!(text.get(offset), Some(b']' | b'}'));
                measure.tree_bytes += if is_empty { 0 } else { CONTAINER_BYTES };
                depth += 1;
                measure.depth = measure.depth.max(depth);
            }
            b']' | b'}' => depth = depth.saturating_sub(1),
            b',' => measure.tree_bytes += ITEM_BYTES,
            b':' => measure.tree_bytes += KEY_BYTES,
            _ => {}
        }
    }
    measure
}

/// The offset after the closing quote.
fn end_of_string(text: &[u8], mut offset: usize) -> usize {
    while let Some(length) = text.get(offset..).and_then(|rest| memchr::memchr2(b'"', b'\\', rest)) {
        offset += length + 1;
        if text[offset - 1] == b'"' {
            return offset;
        }
        offset += 1;
    }
    text.len()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn brackets_and_quotes_within_strings_do_not_count() {
        assert_eq!(measure(br#"{"a":["[[\"{,:\\",[]]}"#), measure(br#"{"a":["b",[]]}"#));
        assert_eq!(measure(br#"{"a":["b",[]]}"#).depth, 3);
        assert_eq!(measure(br#"]]"never closed\"#), Measure { depth: 0, tree_bytes: STRING_BYTES });
    }
}
