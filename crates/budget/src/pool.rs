//! How much memory is given out, and who must wait.

use std::{
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use tokio::sync::Notify;
use weft_model::units::human_bytes;

/// An account up to this size is not counted. The limit on connections bounds the sum of those.
const UNCOUNTED_BYTES: u64 = 64 << 10;
/// An account up to this size draws on an eighth of the budget that larger ones cannot take.
const SMALL_BYTES: u64 = 1 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Shortage {
    /// Waiting would not help.
    #[error(
        "this request would take more than the {} of memory that the server has for one; split it, keep long \
         data in files, or start the server with a higher --max-request-memory",
        human_bytes(*limit)
    )]
    TooLarge { limit: u64 },
    #[error("other requests are using the server's memory; try again shortly")]
    Busy,
}

pub struct Budget {
    capacity: u64,
    max_wait: Duration,
    usage: Mutex<Usage>,
    released: Notify,
}

#[derive(Default)]
struct Usage {
    small: u64,
    large: u64,
    /// An account that holds much waits for more. A second one could hold what the first waits for.
    is_holder_waiting: bool,
}

/// What an account of this size counts as: its small and its large part.
fn parts(bytes: u64) -> (u64, u64) {
    match bytes {
        _ if bytes <= UNCOUNTED_BYTES => (0, 0),
        _ if bytes <= SMALL_BYTES => (bytes, 0),
        _ => (0, bytes),
    }
}

impl Budget {
    /// A request that has waited `max_wait` for memory is refused.
    pub fn new(capacity: u64, max_wait: Duration) -> Arc<Self> {
        Arc::new(Self { capacity, max_wait, usage: Mutex::default(), released: Notify::new() })
    }

    pub fn capacity(&self) -> u64 {
        self.capacity
    }

    pub fn used(&self) -> u64 {
        let usage = self.usage();
        usage.small + usage.large
    }

    /// The most that one account may hold.
    pub(crate) fn limit(&self) -> u64 {
        self.capacity - self.capacity / 8
    }

    fn usage(&self) -> MutexGuard<'_, Usage> {
        self.usage.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Changes what an account holds, if there is room. Shrinking always succeeds.
    pub(crate) fn resize(&self, old: u64, new: u64) -> bool {
        let ((old_small, old_large), (new_small, new_large)) = (parts(old), parts(new));
        if (old_small, old_large) == (new_small, new_large) {
            return true;
        }
        let mut usage = self.usage();
        let (small, large) = (usage.small - old_small + new_small, usage.large - old_large + new_large);
        let is_full = (new_small > 0 && small > self.capacity / 8) || (new_large > 0 && large > self.limit());
        if new > old && is_full {
            return false;
        }
        let has_freed = small < usage.small || large < usage.large;
        (usage.small, usage.large) = (small, large);
        drop(usage);
        if has_freed {
            self.released.notify_waiters();
        }
        true
    }

    /// Tries `grow` whenever memory is released, for an account that holds `held` meanwhile.
    pub(crate) async fn wait_for(&self, held: u64, grow: impl Fn() -> bool) -> Result<(), Shortage> {
        let _turn = if held > SMALL_BYTES { Some(WaitingHolder::enter(self)?) } else { None };
        let growing = async {
            loop {
                // Made before the attempt, so that no release falls between the two.
                let released = self.released.notified();
                if grow() {
                    return;
                }
                released.await;
            }
        };
        tokio::time::timeout(self.max_wait, growing).await.map_err(|_| Shortage::Busy)
    }
}

struct WaitingHolder<'a>(&'a Budget);

impl<'a> WaitingHolder<'a> {
    fn enter(budget: &'a Budget) -> Result<Self, Shortage> {
        let is_taken = std::mem::replace(&mut budget.usage().is_holder_waiting, true);
        if is_taken { Err(Shortage::Busy) } else { Ok(Self(budget)) }
    }
}

impl Drop for WaitingHolder<'_> {
    fn drop(&mut self) {
        self.0.usage().is_holder_waiting = false;
    }
}
