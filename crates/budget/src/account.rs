//! One request's share of the budget.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::{Budget, Shortage};

tokio::task_local! {
    static CURRENT: Account;
}

/// Its memory goes back to the budget when the last clone is dropped. The default account has no limit.
#[derive(Clone, Default)]
pub struct Account(Option<Arc<Share>>);

struct Share {
    budget: Arc<Budget>,
    record_copies: u64,
    amounts: Mutex<Amounts>,
}

#[derive(Default)]
struct Amounts {
    /// Taken from the budget.
    held: u64,
    /// The part of that which stays in use until the request ends.
    spent: u64,
}

impl Share {
    fn amounts(&self) -> MutexGuard<'_, Amounts> {
        self.amounts.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn hold(&self, amounts: &mut Amounts, bytes: u64) -> bool {
        let is_held = bytes <= amounts.held || self.budget.resize(amounts.held, bytes);
        if is_held {
            amounts.held = amounts.held.max(bytes);
        }
        is_held
    }
}

impl Drop for Share {
    fn drop(&mut self) {
        self.budget.resize(self.amounts().held, 0);
    }
}

impl Account {
    /// `record_copies` is how many copies the request makes of a stored record that it reads.
    pub fn open(budget: &Arc<Budget>, record_copies: u64) -> Self {
        Self(Some(Arc::new(Share { budget: Arc::clone(budget), record_copies, amounts: Mutex::default() })))
    }

    /// That of the request which this task serves.
    pub fn current() -> Self {
        CURRENT.try_with(Self::clone).unwrap_or_default()
    }

    /// Makes this the current account during `work`.
    pub fn scope<F: Future>(self, work: F) -> impl Future<Output = F::Output> {
        CURRENT.scope(self, work)
    }

    /// 0 if the records that are read are not counted.
    pub fn record_copies(&self) -> u64 {
        self.0.as_ref().map_or(0, |share| share.record_copies)
    }

    pub fn held(&self) -> u64 {
        self.0.as_ref().map_or(0, |share| share.amounts().held)
    }

    /// The most to ask for where less would do. It is under the limit, so that it can be had beside others.
    pub fn fair_share(&self) -> u64 {
        self.0.as_ref().map_or(u64::MAX, |share| share.budget.limit() / 4 * 3)
    }

    /// Fails if this much more could never be spent.
    pub fn check(&self, bytes: u64) -> Result<(), Shortage> {
        let Some(share) = &self.0 else { return Ok(()) };
        let limit = share.budget.limit();
        let is_within = share.amounts().spent.saturating_add(bytes) <= limit;
        if is_within { Ok(()) } else { Err(Shortage::TooLarge { limit }) }
    }

    /// Makes room for `bytes` beside what is spent, or for as much as an account may hold. Each call uses the
    /// room of the calls before it, so this suits memory that is freed again.
    pub async fn reserve(&self, bytes: u64) -> Result<(), Shortage> {
        match &self.0 {
            Some(share) if !self.try_reserve(bytes) => {
                share.budget.wait_for(self.held(), || self.try_reserve(bytes)).await
            }
            _ => Ok(()),
        }
    }

    /// The same without waiting.
    pub fn try_reserve(&self, bytes: u64) -> bool {
        let Some(share) = &self.0 else { return true };
        let mut amounts = share.amounts();
        let wanted = amounts.spent.saturating_add(bytes).min(share.budget.limit());
        share.hold(&mut amounts, wanted)
    }

    /// Takes `bytes` until the request ends.
    pub async fn spend(&self, bytes: u64) -> Result<(), Shortage> {
        while !self.try_spend(bytes)? {
            self.reserve(bytes).await?;
        }
        Ok(())
    }

    /// The same without waiting. It gives `false` if it would have to.
    pub fn try_spend(&self, bytes: u64) -> Result<bool, Shortage> {
        let Some(share) = &self.0 else { return Ok(true) };
        let (mut amounts, limit) = (share.amounts(), share.budget.limit());
        let spent = amounts.spent.saturating_add(bytes);
        if spent > limit {
            return Err(Shortage::TooLarge { limit });
        }
        let is_held = share.hold(&mut amounts, spent);
        if is_held {
            amounts.spent = spent;
        }
        Ok(is_held)
    }

    pub(crate) fn spent(&self) -> u64 {
        self.0.as_ref().map_or(0, |share| share.amounts().spent)
    }

    pub(crate) fn refund_to(&self, spent: u64) {
        if let Some(share) = &self.0 {
            share.amounts().spent = spent;
        }
    }

    /// Gives back all but `bytes`.
    pub fn keep_only(&self, bytes: u64) {
        let Some(share) = &self.0 else { return };
        let mut amounts = share.amounts();
        let kept = amounts.held.min(bytes);
        share.budget.resize(amounts.held, kept);
        *amounts = Amounts { held: kept, spent: amounts.spent.min(kept) };
    }
}

#[cfg(test)]
mod tests {
    use std::{pin::pin, task::Poll, time::Duration};

    use super::*;

    const MIB: u64 = 1 << 20;

    /// It has 70 MiB for large accounts.
    fn budget() -> Arc<Budget> {
        Budget::new(80 * MIB, Duration::from_secs(3600))
    }

    async fn waits(work: impl Future + Unpin) -> bool {
        let mut work = pin!(work);
        std::future::poll_fn(|context| Poll::Ready(work.as_mut().poll(context).is_pending())).await
    }

    #[tokio::test]
    async fn a_large_request_waits_for_another_while_small_ones_pass() {
        let budget = budget();
        let [first, second, small] = [0; 3].map(|_| Account::open(&budget, 0));
        first.spend(70 * MIB).await.unwrap();
        assert_eq!(first.spend(1).await, Err(Shortage::TooLarge { limit: 70 * MIB }));
        let mut spending = pin!(second.spend(2 * MIB));
        assert!(waits(&mut spending).await);
        assert_eq!(small.try_spend(MIB), Ok(true));
        drop(first);
        assert_eq!(spending.await, Ok(()));
        assert_eq!(budget.used(), 3 * MIB);
    }

    #[tokio::test]
    async fn two_holders_never_wait_for_each_other() {
        let budget = budget();
        let [first, second] = [0; 2].map(|_| Account::open(&budget, 0));
        first.spend(30 * MIB).await.unwrap();
        second.spend(30 * MIB).await.unwrap();
        let mut growing = pin!(first.spend(30 * MIB));
        assert!(waits(&mut growing).await);
        assert_eq!(second.spend(30 * MIB).await, Err(Shortage::Busy));
        drop(second);
        assert_eq!(growing.await, Ok(()));
    }

    #[tokio::test]
    async fn a_wait_ends_in_a_refusal_and_reservations_do_not_add_up() {
        let budget = Budget::new(80 * MIB, Duration::ZERO);
        let [first, second] = [0; 2].map(|_| Account::open(&budget, 0));
        for _ in 0..3 {
            first.reserve(40 * MIB).await.unwrap();
        }
        assert_eq!(second.reserve(40 * MIB).await, Err(Shortage::Busy));
        first.keep_only(30 * MIB);
        assert_eq!(second.reserve(40 * MIB).await, Ok(()));
        drop((first, second));
        assert_eq!(budget.used(), 0);
    }
}
