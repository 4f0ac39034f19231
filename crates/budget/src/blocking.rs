//! Spending from a request's account in synchronous code, such as a parser, on a thread of its own.

use std::cell::RefCell;

use tokio::{runtime::Handle, task::JoinHandle};

use crate::{Account, Shortage};

thread_local! {
    /// The account that this thread works for, or the shortage that has ended that work.
    static ACCOUNT: RefCell<Result<Account, Shortage>> = RefCell::new(Ok(Account::default()));
}

/// Also resets the thread after a panic.
struct Entered;

impl Drop for Entered {
    fn drop(&mut self) {
        ACCOUNT.set(Ok(Account::default()));
    }
}

/// Runs `work` on a blocking thread, for the current account. If it ran short of memory, that is the outcome,
/// whatever it returned. So `work` need only give up when [`spend`] fails.
pub fn spawn<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> JoinHandle<Result<T, Shortage>> {
    let account = Account::current();
    tokio::task::spawn_blocking(move || {
        let _entered = Entered;
        ACCOUNT.set(Ok(account));
        let outcome = work();
        ACCOUNT.with_borrow(Clone::clone).map(|_| outcome)
    })
}

/// Like [`Account::spend`]. After one failure, every call fails.
pub fn spend(bytes: u64) -> Result<(), Shortage> {
    ACCOUNT.with_borrow_mut(|state| {
        let account = state.as_ref().map_err(|shortage| *shortage)?;
        let outcome = match account.try_spend(bytes) {
            Ok(false) => Handle::current().block_on(account.spend(bytes)),
            other => other.map(drop),
        };
        outcome.inspect_err(|shortage| *state = Err(*shortage))
    })
}

/// For work that frees what it allocates: what it has spent can then be spent again.
pub fn with_refund<T>(work: impl FnOnce() -> T) -> T {
    let account = ACCOUNT.with_borrow(Clone::clone).unwrap_or_default();
    let spent = account.spent();
    let outcome = work();
    account.refund_to(spent);
    outcome
}
