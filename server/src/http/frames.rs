//! Counts long WebSocket messages against the memory for requests. The library allocates for a frame as soon as
//! it has read the header, and has no hook for that, so the headers are read here first.

use std::io::{self, Cursor};

use tokio_tungstenite::tungstenite::protocol::frame::{FrameHeader, coding::OpCode};
use weft_budget::Account;

/// Shorter messages count as part of their connection.
const UNCOUNTED_BYTES: u64 = 512 << 10;
/// In the socket's buffer, joined from its frames, and parsed.
const MESSAGE_COPIES: u64 = 4;

pub(super) struct FrameMeter {
    /// A socket's buffer never shrinks, so this keeps the room for its longest message.
    account: Account,
    header: Vec<u8>,
    payload_left: u64,
    message_bytes: u64,
}

impl FrameMeter {
    pub fn new(account: Account) -> Self {
        Self { account, header: Vec::new(), payload_left: 0, message_bytes: 0 }
    }

    /// An error closes the socket. A worker then connects again, and repeats what was not acknowledged.
    pub fn observe(&mut self, mut bytes: &[u8]) -> io::Result<()> {
        while let Some((&first, rest)) = bytes.split_first() {
            if self.payload_left > 0 {
                let skipped = self.payload_left.min(bytes.len() as u64);
                self.payload_left -= skipped;
                bytes = &bytes[skipped as usize..];
                continue;
            }
            self.header.push(first);
            bytes = rest;
            let parsed = FrameHeader::parse(&mut Cursor::new(&self.header)).map_err(io::Error::other)?;
            if let Some((header, length)) = parsed {
                self.begin_frame(&header, length)?;
            }
        }
        Ok(())
    }

    fn begin_frame(&mut self, header: &FrameHeader, length: u64) -> io::Result<()> {
        self.header.clear();
        self.payload_left = length;
        let bytes = self.message_bytes.saturating_add(length);
        // A control frame may come in the middle of a message.
        if matches!(header.opcode, OpCode::Data(_)) {
            self.message_bytes = if header.is_final { 0 } else { bytes };
        }
        let needed = bytes.saturating_mul(MESSAGE_COPIES);
        if bytes <= UNCOUNTED_BYTES
            || (self.account.check(needed).is_ok() && self.account.try_reserve(needed))
        {
            return Ok(());
        }
        tracing::warn!("dropped a worker's connection: there is no memory for its message of {bytes} bytes");
        Err(io::ErrorKind::OutOfMemory.into())
    }
}
