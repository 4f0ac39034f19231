//! Watching a lease until its holder answers or it is free.

use std::{
    io,
    path::{Path, PathBuf},
    time::{Duration, Instant},
};

use tokio::time::{sleep, timeout};
use tokio_util::task::AbortOnDropHandle;
use weft_client::{Client, Trust};
use weft_model::{address::ServerAddress, records::Health};

use super::{
    files::{self, LastHolder},
    machine::{Answer, Claimant, Liveness, Stamp, Verdict, Watcher},
};
use crate::discovery::{self, beside};

/// After this long, the user hears what the command waits for.
const NOTICE_TIME: Duration = Duration::from_secs(3);
/// How many terms a holder that shows no sign of life, and cannot be taken over from, is waited for.
const TERMS_TO_WAIT: u32 = 4;
const SHORTEST_WAIT: Duration = Duration::from_secs(60);
/// A holder that renews may be migrating or copying a large database.
const LONGEST_WAIT: Duration = Duration::from_secs(600);
const PING_TIMEOUT: Duration = Duration::from_secs(10);

pub enum Standing {
    Served(Box<Served>),
    /// With the stamp that a claim must name, if there was a lease.
    Free(Option<Stamp>),
}

/// A holder that has answered.
pub struct Served {
    pub address: ServerAddress,
    /// Where this host reaches it, and the fingerprint of its certificate there.
    pub url: String,
    pub fingerprint: Option<String>,
    /// Whether it took the database over from a holder that died.
    pub is_successor: bool,
    /// Its connection keeps an on-demand server up. Use it for one request at a time.
    pub presence: Client,
}

#[derive(Debug, thiserror::Error)]
pub enum WaitError {
    #[error("cannot read the lease on {}: {cause}", database.display())]
    Unreadable { database: PathBuf, cause: io::Error },
    #[error("{0}")]
    OutOfReach(String),
    #[error("{holder} holds {} and does not answer; resume or end that process", database.display())]
    Silent { database: PathBuf, holder: String },
}

type Ping = AbortOnDropHandle<Result<Served, String>>;

pub struct Watch {
    database: PathBuf,
    watcher: Watcher,
    began: Instant,
    has_told: bool,
    ping: Option<(ServerAddress, Ping)>,
}

impl Watch {
    pub fn new(database: &Path, claimant: Claimant) -> Self {
        let (database, watcher) = (files::resolve(database), Watcher::new(claimant));
        Self { database, watcher, began: Instant::now(), has_told: false, ping: None }
    }

    /// For a caller that has been waiting already.
    pub fn since(self, began: Instant) -> Self {
        Self { began, ..self }
    }

    /// `tell` is given one sentence for the user, if this takes a while.
    pub async fn settle(&mut self, tell: impl Fn(&str)) -> Result<Standing, WaitError> {
        let start = Instant::now();
        let mut last_change = (None, start);
        loop {
            let last_holder = files::look(&self.database)
                .map_err(|cause| WaitError::Unreadable { database: self.database.clone(), cause })?;
            let observation = last_holder.as_ref().map(|last_holder| last_holder.observation);
            let pause = (start.elapsed() / 10).clamp(Duration::from_millis(5), Duration::from_millis(200));
            let reply = self.ask(last_holder.as_ref(), pause).await;
            let answer = match &reply {
                None => Answer::Pending,
                Some(Ok(_)) => Answer::Given,
                Some(Err(_)) => Answer::Failed,
            };
            let verdict = self.watcher.step(observation, answer, self.began.elapsed());
            let (Some(last_holder), false) = (last_holder, verdict == Verdict::Free) else {
                return Ok(Standing::Free(observation.map(|observation| observation.stamp)));
            };
            match (verdict, reply) {
                (Verdict::Join, Some(Ok(served))) => return Ok(Standing::Served(Box::new(served))),
                (Verdict::OutOfReach, reply) => {
                    let reason = reply.and_then(Result::err).unwrap_or_default();
                    return Err(WaitError::OutOfReach(self.explain_distance(&last_holder, &reason)));
                }
                _ => {}
            }
            if last_change.0 != observation {
                last_change = (observation, Instant::now());
            }
            let most_silence = SHORTEST_WAIT.max(last_holder.observation.term * TERMS_TO_WAIT);
            if last_change.1.elapsed() > most_silence || start.elapsed() > LONGEST_WAIT.max(most_silence) {
                return Err(WaitError::Silent {
                    database: self.database.clone(),
                    holder: name(&last_holder),
                });
            }
            if !self.has_told && self.began.elapsed() >= NOTICE_TIME {
                self.has_told = true;
                tell(&self.explain_wait(&last_holder));
            }
            if self.ping.is_none() {
                sleep(pause).await;
            }
        }
    }

    /// A ping stays under way across calls, so that a slow holder is heard while the lease is being watched.
    async fn ask(
        &mut self,
        last_holder: Option<&LastHolder>,
        pause: Duration,
    ) -> Option<Result<Served, String>> {
        let ping = self.ping.take();
        let last_holder =
            last_holder.filter(|last_holder| last_holder.observation.liveness != Liveness::Gone)?;
        let address = last_holder.address.clone()?;
        let mut ping = match ping {
            Some((asked, ping)) if asked == address => ping,
            _ => {
                let asking =
                    ping_holder(address.clone(), discovery::token_of(&self.database), last_holder.epoch > 1);
                AbortOnDropHandle::new(tokio::spawn(asking))
            }
        };
        match timeout(pause, &mut ping).await {
            Ok(reply) => Some(reply.unwrap_or_else(|error| Err(error.to_string()))),
            Err(_) => {
                self.ping = Some((address, ping));
                None
            }
        }
    }

    fn explain_wait(&self, last_holder: &LastHolder) -> String {
        let (holder, database) = (name(last_holder), self.database.display());
        let seconds = last_holder.observation.term.as_secs();
        match last_holder.observation.liveness {
            Liveness::Reserved => format!("Waiting for an allocation that is about to serve {database}."),
            Liveness::Alive => format!("Waiting for {holder}, which holds {database} and does not answer."),
            _ => format!(
                "Waiting for {holder}, which holds {database} and does not answer. Its lease ends after \
                 {seconds} s without a renewal."
            ),
        }
    }

    fn explain_distance(&self, last_holder: &LastHolder, reason: &str) -> String {
        let (holder, database) = (name(last_holder), self.database.display());
        let host = last_holder.process.as_ref().map_or("its host", |(_, host)| host);
        match last_holder.address.as_ref().and_then(|address| address.allocation.as_ref()) {
            Some(allocation) => format!(
                "the server runs in Slurm job {job} on {host}, which this host cannot reach: {reason}\n\
                 Run the command on that node: put `srun --overlap --jobid={job} --nodes=1 --ntasks=1` before it.",
                job = allocation.slurm_job_id,
            ),
            None if last_holder.observation.liveness == Liveness::Unwatchable => format!(
                "{holder} holds {database}, and is an older weft that takes commands only there\n\
                 Log in to {host}. If that process has ended, remove {}.",
                beside(&self.database, ServerAddress::SUFFIX).display()
            ),
            None => format!(
                "{holder} holds {database}, and this host cannot reach it: {reason}\n\
                 Log in to {host}, or restart that server with WEFT_WORKER_HOST set to an address that this \
                 host reaches."
            ),
        }
    }
}

fn name(last_holder: &LastHolder) -> String {
    let named = last_holder.process.as_ref().map(|(pid, host)| format!("process {pid} on {host}"));
    named.unwrap_or_else(|| "another process".to_owned())
}

async fn ping_holder(
    address: ServerAddress,
    token: Option<String>,
    is_successor: bool,
) -> Result<Served, String> {
    let (url, fingerprint) = match (address.url_for_other_hosts(), &address.fingerprint) {
        _ if address.hostname == discovery::hostname() => (address.url.clone(), None),
        (Some(url), Some(fingerprint)) => (url.to_owned(), Some(fingerprint.clone())),
        _ => return Err("it listens only on its own host".to_owned()),
    };
    let trust = fingerprint.as_deref().map_or(Ok(Trust::System), Trust::pinned);
    let trust = trust.map_err(|error| error.to_string())?;
    let presence = Client::new(&url, token, trust).map_err(|error| error.to_string())?;
    match timeout(PING_TIMEOUT, presence.get::<Health>("/ping")).await {
        Err(_) => Err(format!("{url} does not answer")),
        Ok(Err(weft_client::Error::Unreachable { reason, .. })) => Err(format!("{url}: {reason}")),
        // A refusal is an answer too: the user may have another way to sign in.
        Ok(_) => Ok(Served { address, url, fingerprint, is_successor, presence }),
    }
}
