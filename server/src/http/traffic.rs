//! Who gets a connection when they are scarce, and the counts that the metrics report.
//!
//! A connection is a stranger's until a request on it shows a token or a password. Only those that have signed
//! in count against the limit. Strangers get what is left and a few more, and the oldest gives way to a new one.

use std::{
    collections::BTreeMap,
    sync::{
        Arc, Mutex,
        atomic::{AtomicBool, AtomicU64, Ordering},
    },
    time::Duration,
};

use axum::http::StatusCode;
use rustix::process::{Resource, getrlimit};
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;

use crate::{ApiError, ServerOptions, sync::lock};

const USUAL_MAX_CONNECTIONS: u64 = 20_000;
/// The connections beyond the limit, on which people can still sign in or be told that the server is full.
const SPARE_CONNECTIONS: u64 = 256;
/// The buffers of a busy connection, with TLS and compression.
const CONNECTION_BYTES: u64 = 512 << 10;
/// On a full server, a signed-in client that has been idle or stalled for this long gives way to another.
const EVICTION_AGE: Duration = Duration::from_secs(2);

pub(crate) struct Traffic {
    pub max_connections: usize,
    /// With those of strangers.
    max_open: usize,
    client_timeout: Duration,
    places: Mutex<Places>,
    /// By the first digit of the status, from 1.
    responses: [AtomicU64; 5],
}

/// By id, and so by age.
#[derive(Default)]
struct Places {
    last_id: u64,
    strangers: BTreeMap<u64, Arc<Place>>,
    signed_in: BTreeMap<u64, Arc<Place>>,
}

/// What one connection is doing.
pub(crate) struct Place {
    id: u64,
    client_timeout: Duration,
    is_signed_in: AtomicBool,
    /// While no request is being answered.
    idle_since: Mutex<Option<Instant>>,
    /// While the client sends no more of a body, or takes no more of a reply.
    stalled_since: Mutex<Option<Instant>>,
    evicted: CancellationToken,
    pub(super) is_websocket: AtomicBool,
    /// It stands for a client of an on-demand server, and so may be idle for any time.
    pub(crate) is_presence: AtomicBool,
}

impl Traffic {
    /// The default leaves the process some files to open, and so the means to refuse.
    pub fn new(options: &ServerOptions) -> Self {
        let files = getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX);
        let by_memory = super::memory::available() / CONNECTION_BYTES;
        let usual = USUAL_MAX_CONNECTIONS.min(files / 8 * 7).min(by_memory);
        let max_connections = options.max_connections.map_or(usual, u64::from);
        let max_open = (max_connections + SPARE_CONNECTIONS).min(files / 16 * 15);
        Self {
            max_connections: max_connections.min(files / 8 * 7) as usize,
            max_open: max_open as usize,
            client_timeout: options.client_timeout,
            places: Mutex::default(),
            responses: Default::default(),
        }
    }

    /// For a new connection, which must call [`Self::leave`] when it closes.
    pub(super) fn enter(&self) -> Arc<Place> {
        let mut places = lock(&self.places);
        if places.strangers.len() + places.signed_in.len() >= self.max_open
            && let Some((_, oldest)) = places.strangers.pop_first()
        {
            oldest.evicted.cancel();
        }
        places.last_id += 1;
        let place = Arc::new(Place {
            id: places.last_id,
            client_timeout: self.client_timeout,
            is_signed_in: false.into(),
            idle_since: Some(Instant::now()).into(),
            stalled_since: None.into(),
            evicted: CancellationToken::new(),
            is_websocket: false.into(),
            is_presence: false.into(),
        });
        places.strangers.insert(place.id, Arc::clone(&place));
        place
    }

    pub(super) fn leave(&self, place: &Place) {
        let mut places = lock(&self.places);
        places.strangers.remove(&place.id);
        places.signed_in.remove(&place.id);
    }

    /// Call this when a request has shown valid credentials. It fails if the server is full.
    pub fn sign_in(&self, place: &Place) -> Result<(), ApiError> {
        if place.is_signed_in.load(Ordering::Relaxed) {
            return Ok(());
        }
        let mut places = lock(&self.places);
        if places.signed_in.len() >= self.max_connections {
            let unused = places.signed_in.values().find(|other| other.may_give_way()).cloned();
            let unused = unused.ok_or_else(|| {
                let most = self.max_connections;
                let message = format!(
                    "the server has its {most} connections open; try again, or raise --max-connections"
                );
                ApiError::unavailable(message).with(ApiError::RETRY_AFTER, 5)
            })?;
            unused.evicted.cancel();
            places.signed_in.remove(&unused.id);
        }
        if let Some(place) = places.strangers.remove(&place.id) {
            place.is_signed_in.store(true, Ordering::Relaxed);
            places.signed_in.insert(place.id, place);
        }
        Ok(())
    }

    pub fn open_connections(&self) -> usize {
        let places = lock(&self.places);
        places.strangers.len() + places.signed_in.len()
    }

    pub fn count_response(&self, status: StatusCode) {
        if let Some(count) = self.responses.get(usize::from(status.as_u16() / 100) - 1) {
            count.fetch_add(1, Ordering::Relaxed);
        }
    }

    pub fn responses(&self) -> impl Iterator<Item = (String, u64)> {
        (1..).zip(&self.responses).map(|(class, count)| (format!("{class}xx"), count.load(Ordering::Relaxed)))
    }
}

impl Place {
    /// How long the client may keep the server waiting within a request or a reply.
    pub(super) fn stall_timeout(&self) -> Duration {
        if self.is_signed_in.load(Ordering::Relaxed) { self.client_timeout } else { self.client_timeout / 3 }
    }

    /// How long it may take until the head of its next request is whole, with any TLS handshake.
    fn idle_timeout(&self) -> Duration {
        self.stall_timeout() * if self.is_signed_in.load(Ordering::Relaxed) { 5 } else { 1 }
    }

    pub(super) fn set_idle(&self, is_idle: bool) {
        *lock(&self.idle_since) = is_idle.then(Instant::now);
    }

    pub(super) fn set_stalled(&self, is_stalled: bool) {
        *lock(&self.stalled_since) = is_stalled.then(Instant::now);
    }

    /// A reply counts as ended once it is buffered, so a client may still be reading it.
    pub(super) fn note_write(&self) {
        if let Some(since) = &mut *lock(&self.idle_since) {
            *since = Instant::now();
        }
    }

    fn may_give_way(&self) -> bool {
        let is_old =
            |since: &Mutex<Option<Instant>>| lock(since).is_some_and(|since| since.elapsed() > EVICTION_AGE);
        !self.is_websocket.load(Ordering::Relaxed)
            && (is_old(&self.idle_since) || is_old(&self.stalled_since))
    }

    /// Waits until the connection has been idle for too long, or must give way to another.
    pub(super) async fn expired(&self) {
        let timing_out = async {
            loop {
                let idle_for = lock(&self.idle_since).map(|since| since.elapsed()).unwrap_or_default();
                match self.idle_timeout().checked_sub(idle_for) {
                    Some(left) => tokio::time::sleep(left).await,
                    None if self.is_presence.load(Ordering::Relaxed) => std::future::pending().await,
                    None => return,
                }
            }
        };
        self.evicted.run_until_cancelled(timing_out).await;
    }
}
