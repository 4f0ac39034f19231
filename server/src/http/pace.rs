//! Ends a body or a reply whose client keeps the server waiting.

use std::{
    io,
    pin::Pin,
    sync::Arc,
    task::{Context, Poll, ready},
    time::Duration,
};

use axum::body::{Bytes, HttpBody};
use futures_util::future::poll_fn;
use hyper::body::{Frame, Incoming, SizeHint};
use tokio::time::{Instant, Sleep};

use super::Place;

/// Each byte makes up for this much waiting, so a client that moves under 1 kB a second runs out of time too.
const CREDIT_PER_BYTE: Duration = Duration::from_millis(1);

/// The time for which a client has kept the server waiting, in one direction.
pub(super) struct Pace {
    place: Arc<Place>,
    /// Of the earlier waits, what no bytes have made up for.
    debt: Duration,
    /// The start and the deadline of the present wait.
    wait: Option<(Instant, Pin<Box<Sleep>>)>,
}

impl Pace {
    pub fn new(place: &Arc<Place>) -> Self {
        Self { place: Arc::clone(place), debt: Duration::ZERO, wait: None }
    }

    /// Call this when the client is not ready. It gives an error once the client's time is up.
    pub fn poll_timeout(&mut self, context: &mut Context) -> Poll<io::Error> {
        let (_, deadline) = self.wait.get_or_insert_with(|| {
            self.place.set_stalled(true);
            let left = self.place.stall_timeout().saturating_sub(self.debt);
            (Instant::now(), Box::pin(tokio::time::sleep(left)))
        });
        ready!(deadline.as_mut().poll(context));
        Poll::Ready(io::Error::new(io::ErrorKind::TimedOut, "the client was too slow"))
    }

    pub fn advance(&mut self, bytes: usize) {
        if let Some((start, _)) = self.wait.take() {
            self.place.set_stalled(false);
            // One long wait may be the server's own, as when it was suspended.
            self.debt += start.elapsed().min(self.place.stall_timeout() / 2);
        }
        self.debt = self.debt.saturating_sub(CREDIT_PER_BYTE * u32::try_from(bytes).unwrap_or(u32::MAX));
    }
}

impl Drop for Pace {
    fn drop(&mut self) {
        self.advance(0);
    }
}

/// A request's body. What a handler leaves unread is discarded, since closing the connection on a client that
/// is still sending would reset it, and the client would never see why it was refused.
pub(super) struct PacedBody {
    /// `None` after its end or a failure.
    body: Option<Incoming>,
    pace: Pace,
    /// The client has sent `Expect: 100-continue`, and sends nothing until the body is first read.
    is_withheld: bool,
}

impl PacedBody {
    pub fn new(body: Incoming, place: &Arc<Place>, is_withheld: bool) -> Self {
        Self { body: Some(body), pace: Pace::new(place), is_withheld }
    }
}

impl HttpBody for PacedBody {
    type Data = Bytes;
    type Error = io::Error;

    fn poll_frame(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<Option<io::Result<Frame<Bytes>>>> {
        self.is_withheld = false;
        let Some(body) = &mut self.body else { return Poll::Ready(None) };
        let next = match Pin::new(body).poll_frame(context) {
            Poll::Ready(next) => next.map(|frame| frame.map_err(io::Error::other)),
            Poll::Pending => Some(Err(ready!(self.pace.poll_timeout(context)))),
        };
        match &next {
            Some(Ok(frame)) => self.pace.advance(frame.data_ref().map_or(0, Bytes::len)),
            _ => self.body = None,
        }
        Poll::Ready(next)
    }

    fn is_end_stream(&self) -> bool {
        self.body.as_ref().is_none_or(Incoming::is_end_stream)
    }

    fn size_hint(&self) -> SizeHint {
        self.body.as_ref().map_or(SizeHint::with_exact(0), Incoming::size_hint)
    }
}

impl Drop for PacedBody {
    fn drop(&mut self) {
        if let Some(mut body) = self.body.take().filter(|body| !body.is_end_stream() && !self.is_withheld)
            && let Ok(runtime) = tokio::runtime::Handle::try_current()
        {
            let timeout = self.pace.place.stall_timeout();
            let discarding = async move {
                while let Some(Ok(_)) = poll_fn(|context| Pin::new(&mut body).poll_frame(context)).await {}
            };
            runtime.spawn(async move { tokio::time::timeout(timeout, discarding).await });
        }
    }
}
