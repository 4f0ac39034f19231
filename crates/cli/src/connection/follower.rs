//! Staying with a database while its servers come and go, and starting one when the lease is free.

use std::{
    env,
    pin::pin,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::{Duration, Instant},
};

use anyhow::{Result, bail};
use futures_util::{FutureExt, future::BoxFuture};
use rustix::process::Signal;
use tokio::{
    signal::unix::{SignalKind, signal},
    sync::watch,
    time::{sleep, timeout},
};
use tokio_util::task::AbortOnDropHandle;
use weft_client::{Client, Locator, Route, Trust};
use weft_model::{
    address::ServerKind,
    records::{Health, Message},
};
use weft_server::lease::{self, Claimant, Served, Standing, Watch};
use weft_worker::Shutdown;

use super::background::{Recipe, Started, pause};
use crate::output::note;

const PING_INTERVAL: Duration = Duration::from_secs(1);
const PING_TIMEOUT: Duration = Duration::from_secs(2);
/// How long a supervisor gets to restart a lasting server that has died, before a command takes its place.
const RESTART_TIME: Duration = Duration::from_secs(3);
/// How long an answer may still be on its way from a server that has a successor.
const LAST_ANSWER_TIME: Duration = Duration::from_secs(2);
/// How long the server may take to notice that this command's own worker has hung up.
const HANG_UP_TIME: Duration = Duration::from_millis(300);
const STOP_TIMEOUT: Duration = Duration::from_secs(120);
const MOST_STARTS: u32 = 20;

/// After which servers this command starts the next. None is started after a lasting one that was stopped.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Succession {
    AfterAny,
    /// A lasting server is waited for, as its owner may have set it up in a way that matters.
    AfterTemporary,
}

pub struct Holder {
    pub served: Served,
    /// For requests, which need connections other than the one that stands for this command's presence.
    client: Arc<Client>,
}

impl Holder {
    fn new(served: Served) -> Result<Arc<Self>> {
        let client = Arc::new(Client::new(&served.url, None, trust_of(&served)?)?);
        Ok(Arc::new(Self { served, client }))
    }

    fn is_temporary(&self) -> bool {
        let address = &self.served.address;
        address.kind == Some(ServerKind::OnDemand) || address.allocation.is_some()
    }
}

fn trust_of(served: &Served) -> Result<Trust> {
    Ok(served.fingerprint.as_deref().map_or(Ok(Trust::System), Trust::pinned)?)
}

pub fn tell(text: &str) {
    note!("{text}");
}

/// Waits for the holder, and starts a server if there is none. Also gives that server.
pub async fn join_or_start(
    recipe: &Recipe,
    is_lasting: bool,
    mut watch: Watch,
) -> Result<(Served, Option<Started>)> {
    let mut own: Option<Started> = None;
    for _ in 0..MOST_STARTS {
        match watch.settle(tell).await? {
            Standing::Served(served) => {
                let own = own.filter(|own| own.is(served.address.pid, &served.address.hostname));
                return Ok((*served, own));
            }
            Standing::Free(expired) => {
                let command = recipe.command(is_lasting, expired)?;
                own.insert(Started::spawn(&recipe.database, command)?).serves().await?;
                watch = Watch::new(&recipe.database, Claimant::Command);
            }
        }
    }
    bail!("no server keeps {}; see its log beside it", recipe.database.display())
}

pub struct Following {
    recipe: Recipe,
    succession: Succession,
    holder: watch::Sender<Arc<Holder>>,
    /// Held by whoever pings the holder or looks for the next.
    turn: tokio::sync::Mutex<()>,
    own: Mutex<Option<Started>>,
}

/// It keeps an on-demand server up until it is dropped.
pub struct Follower {
    pub following: Arc<Following>,
    tasks: [AbortOnDropHandle<()>; 2],
}

impl Follower {
    pub fn start(
        recipe: Recipe,
        served: Served,
        own: Option<Started>,
        succession: Succession,
    ) -> Result<Self> {
        let holder = watch::Sender::new(Holder::new(served)?);
        // The user takes this command for the server, and asks it for a snapshot.
        let mut snapshots = own.is_some().then(|| signal(SignalKind::user_defined1())).transpose()?;
        let following = Arc::new(Following {
            recipe,
            succession,
            holder,
            turn: Default::default(),
            own: Mutex::new(own),
        });
        let (pinging, tending) = (Arc::clone(&following), Arc::clone(&following));
        let keep_pinging = async move {
            loop {
                sleep(PING_INTERVAL).await;
                _ = pinging.answering().await;
            }
        };
        let tend_own_server = async move {
            loop {
                tokio::select! {
                    () = sleep(PING_INTERVAL / 2) => tending.own().iter_mut().for_each(Started::show_log),
                    Some(()) = async { snapshots.as_mut()?.recv().await } => {
                        tending.own().iter_mut().for_each(|own| own.signal(Signal::USR1));
                    }
                }
            }
        };
        let tasks = [tokio::spawn(keep_pinging), tokio::spawn(tend_own_server)].map(AbortOnDropHandle::new);
        Ok(Self { following, tasks })
    }

    pub fn has_started_server(&self) -> bool {
        self.following.own().is_some()
    }

    /// The last command to leave an on-demand server waits for its end, so that the database's files are closed.
    pub async fn close(self) -> Result<()> {
        let Self { following, tasks } = self;
        // A ping that is cut short would leave a connection behind, which counts as a client for a moment.
        let turn = timeout(HANG_UP_TIME, following.turn.lock()).await;
        drop(tasks);
        let (holder, mut own) = (following.holder(), following.own().take());
        // A successor on the same port answers the pings, so the holder may have changed unnoticed.
        let announced = lease::server_of(&following.recipe.database).map(|found| found.address);
        let address = announced.as_ref().unwrap_or(&holder.served.address);
        own.take_if(|own| !own.is(address.pid, &address.hostname));
        if address.kind != Some(ServerKind::OnDemand) || (turn.is_err() && own.is_none()) {
            return Ok(());
        }
        let mut is_stopping = stop_if_unused(&holder.served.presence, own.is_some()).await;
        // Slurm kills what a job leaves behind, and the others would then have to wait for the lease to end.
        if let (Some(own), false, Some(_)) = (&mut own, is_stopping, env::var_os("SLURM_JOB_ID")) {
            own.signal(Signal::TERM);
            is_stopping = true;
        }
        let start = Instant::now();
        while is_stopping && start.elapsed() < STOP_TIMEOUT {
            match own.as_mut().map(Started::outcome) {
                Some(Some(outcome)) => {
                    outcome?;
                    break;
                }
                None if !lease::is_held_by(&following.recipe.database, address) => break,
                _ => pause(start).await,
            }
        }
        own.iter_mut().for_each(Started::show_log);
        Ok(())
    }
}

/// Whether the server stops.
async fn stop_if_unused(presence: &Client, is_own: bool) -> bool {
    let start = Instant::now();
    loop {
        let route = Route::new("/shutdown").flag("if_unused", true);
        let mut asking = pin!(presence.post::<Message>(route, &()));
        let reply = match timeout(PING_INTERVAL, &mut asking).await {
            Ok(reply) => Some(reply),
            Err(_) if !is_own => None,
            Err(_) => {
                let Ok(signals) = Shutdown::on_signals() else { return false };
                note!("Waiting for hooks and notifications. Ctrl-C leaves them.");
                signals.graceful.run_until_cancelled(asking).await
            }
        };
        match reply {
            Some(Err(error)) if error.status() == Some(409) && is_own && start.elapsed() < HANG_UP_TIME => {
                pause(start).await;
            }
            reply => return matches!(reply, Some(Ok(_))),
        }
    }
}

impl Following {
    pub fn holder(&self) -> Arc<Holder> {
        Arc::clone(&self.holder.borrow())
    }

    fn own(&self) -> MutexGuard<'_, Option<Started>> {
        self.own.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The holder if it answers, or else the next one. `None` if there is none, and none is to be started.
    pub async fn answering(&self) -> Result<Option<Arc<Holder>>> {
        let _turn = self.turn.lock().await;
        let (last, asked_at) = (self.holder(), Instant::now());
        match timeout(PING_TIMEOUT, last.served.presence.get::<Health>("/ping")).await {
            Ok(Err(error)) if error.is_server_away() => {}
            Ok(_) => return Ok(Some(last)),
            Err(_) => {}
        }
        let Some(served) = self.find_next(&last, asked_at).await? else { return Ok(None) };
        let next = match served.address.is_of_same_process(&last.served.address) {
            true => Arc::new(Holder { served, client: Arc::clone(&last.client) }),
            false => Holder::new(served)?,
        };
        self.holder.send_replace(Arc::clone(&next));
        Ok(Some(next))
    }

    async fn find_next(&self, last: &Holder, since: Instant) -> Result<Option<Served>> {
        let database = &self.recipe.database;
        let mut watch = Watch::new(database, Claimant::Command).since(since);
        let has_died = match watch.settle(tell).await? {
            Standing::Served(served) => return Ok(Some(*served)),
            Standing::Free(expired) => expired.is_some(),
        };
        if !last.is_temporary() {
            if !has_died || self.succession == Succession::AfterTemporary {
                return Ok(None);
            }
            sleep(RESTART_TIME.saturating_sub(since.elapsed())).await;
        }
        if !database.exists() {
            bail!("the database {} has been removed", database.display());
        }
        let (served, own) = join_or_start(&self.recipe, false, watch).await?;
        let mut last_own = std::mem::replace(&mut *self.own(), own);
        last_own.iter_mut().for_each(|own| {
            own.show_log();
            // This reaps it.
            own.outcome();
        });
        Ok(Some(served))
    }
}

impl Locator for Following {
    fn current(&self) -> Arc<Client> {
        Arc::clone(&self.holder().client)
    }

    fn retry_at(
        &self,
        failed: Arc<Client>,
        may_be_done: bool,
    ) -> BoxFuture<'_, Result<Arc<Client>, Option<String>>> {
        let retry = async move {
            let last = self.holder();
            let was_not_done = || {
                Arc::ptr_eq(&last.client, &failed)
                    && lease::has_left_in_order(&self.recipe.database, &last.served.address)
            };
            if may_be_done && !was_not_done() {
                let problem =
                    "the server went away in the middle of a request, which may have been carried out";
                return Err(Some(format!("{problem}; check that before you try again")));
            }
            match self.answering().await {
                Ok(next) => next.map(|next| Arc::clone(&next.client)).ok_or(None),
                Err(error) => Err(Some(format!("{error:#}"))),
            }
        };
        retry.boxed()
    }

    fn given_up(&self, server: Arc<Client>) -> BoxFuture<'_, ()> {
        let replaced = async move {
            _ = self.holder.subscribe().wait_for(|holder| !Arc::ptr_eq(&holder.client, &server)).await;
            sleep(LAST_ANSWER_TIME).await;
        };
        replaced.boxed()
    }
}
