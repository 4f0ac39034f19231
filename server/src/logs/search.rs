//! Finding text in a log.

use std::time::{Duration, Instant};

use memchr::{memchr, memmem::Finder, memrchr};
use weft_model::views::{LogMatch, LogMatches, LogSearch};

use super::Log;
use crate::ApiError;

const CHUNK_BYTES: u64 = 1 << 20;
const MAX_TEXT_BYTES: usize = 1000;
const MAX_MATCHES: usize = 100;
/// Of a long line, this many bytes are shown on each side of the match.
const CONTEXT_BYTES: usize = 200;
/// After this long the search answers with what it has, and says where to go on.
const TIMEOUT: Duration = Duration::from_secs(2);

impl Log {
    pub async fn search(&self, search: &LogSearch) -> Result<LogMatches, ApiError> {
        if !(1..=MAX_TEXT_BYTES).contains(&search.text.len()) || search.text.contains('\n') {
            return Err(ApiError::invalid(format!("`text` must be one line of 1 to {MAX_TEXT_BYTES} bytes")));
        }
        let finder = Finder::new(&search.text.to_ascii_lowercase()).into_owned();
        let (mut offset, mut matches, began) = (search.offset.unwrap_or(0), Vec::new(), Instant::now());
        while offset < self.size && matches.len() < MAX_MATCHES && began.elapsed() < TIMEOUT {
            let chunk = self.read(offset, CHUNK_BYTES).await?;
            let is_last = offset + CHUNK_BYTES >= self.size;
            offset += search_chunk(&finder, &chunk, is_last, offset, &mut matches) as u64;
        }
        Ok(LogMatches { matches, next_offset: (offset < self.size).then_some(offset), size: self.size })
    }
}

/// Says how many bytes are done with. The rest may be the start of a match, and comes again in the next chunk.
fn search_chunk(
    finder: &Finder,
    chunk: &[u8],
    is_last: bool,
    offset: u64,
    matches: &mut Vec<LogMatch>,
) -> usize {
    let (searched, done) = match memrchr(b'\n', chunk) {
        _ if is_last => (chunk, chunk.len()),
        Some(newline) => (&chunk[..=newline], newline + 1),
        None => (chunk, chunk.len() + 1 - finder.needle().len()),
    };
    let folded = searched.to_ascii_lowercase();
    let mut position = 0;
    while let Some(found) = finder.find(&folded[position..]).map(|distance| position + distance) {
        let line_start = memrchr(b'\n', &searched[..found]).map_or(0, |newline| newline + 1);
        let line_end = memchr(b'\n', &searched[found..]).map_or(searched.len(), |distance| found + distance);
        let start = line_start.max(found.saturating_sub(CONTEXT_BYTES));
        let end = line_end.min(found + finder.needle().len() + CONTEXT_BYTES);
        let line = String::from_utf8_lossy(&searched[start..end]).into_owned();
        matches.push(LogMatch { offset: offset + start as u64, line });
        position = (line_end + 1).min(searched.len());
        if matches.len() == MAX_MATCHES {
            return position;
        }
    }
    done
}
