//! The lease's files, and what they say of the holder. Nothing here writes.
//!
//! `DB.lease` holds the holder's [`Record`]. To take a lease over, a process links its own record to
//! `DB.lease.ID`, where ID is the old holder's, and then renames that to `DB.lease`. Only one link can succeed.
//! A process that dies between the two steps is succeeded in the same way, so the records form a chain.

use std::{
    fs::{self, File, TryLockError},
    io::{self, Read},
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
    time::Duration,
};

use serde::{Deserialize, Serialize};
use weft_model::address::ServerAddress;
use weft_store::JournalMode;

use super::{
    machine::{Claimant, Liveness, Observation, Stamp},
    process::{Process, liveness_by_open_files},
};
use crate::discovery::{self, Found, beside};

/// The lock of weft 0.1.0, which knows no lease.
pub(super) const LOCK_SUFFIX: &str = ".lock";
const USUAL_TERM: Duration = Duration::from_secs(15);
/// A record keeps its length, so that a host that has cached the file's size still reads all of it.
const RECORD_BLOCK: usize = 1024;

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Record {
    pub id: u64,
    /// 1 for a lease that was vacant, and one more with each take-over.
    pub epoch: u64,
    pub renewals: u64,
    pub term_ms: u64,
    #[serde(flatten)]
    pub process: Process,
    /// The database's path and this file's inode as the holder sees them. Both differ in a copy of the folder.
    pub database: String,
    pub inode: u64,
    pub is_reserved: bool,
}

impl Record {
    pub fn stamp(&self) -> Stamp {
        Stamp { id: self.id, renewals: self.renewals }
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = serde_json::to_vec(self).expect("a record is plain data");
        bytes.resize((self.database.len() * 6 + RECORD_BLOCK).next_multiple_of(RECORD_BLOCK), b' ');
        bytes
    }

    /// A damaged file, as a power cut leaves it, stands for an unknown holder.
    pub fn read(file: &mut File) -> io::Result<Self> {
        let mut bytes = Vec::new();
        file.read_to_end(&mut bytes)?;
        Ok(serde_json::from_slice(&bytes).unwrap_or_default())
    }
}

pub(super) fn term() -> Duration {
    let seconds = std::env::var("WEFT_DATABASE_LEASE_SECONDS").ok().and_then(|text| text.parse::<u32>().ok());
    seconds.filter(|&seconds| seconds > 0).map_or(USUAL_TERM, |seconds| Duration::from_secs(seconds.into()))
}

pub(super) fn lease_path(database: &Path) -> PathBuf {
    beside(database, ".lease")
}

pub(super) fn successor_path(database: &Path, id: u64) -> PathBuf {
    beside(database, &format!(".lease.{id:016x}"))
}

pub(super) fn if_present<T>(outcome: io::Result<T>) -> io::Result<Option<T>> {
    use io::ErrorKind::{NotADirectory, NotFound, StaleNetworkFileHandle};
    match outcome {
        Err(error) if matches!(error.kind(), NotFound | NotADirectory | StaleNetworkFileHandle) => Ok(None),
        outcome => outcome.map(Some),
    }
}

/// Opening a folder makes NFS ask whether the names that it has cached are still right.
pub(super) fn refresh_folder(database: &Path) {
    _ = database.parent().map(File::open);
}

pub(super) struct Link {
    pub path: PathBuf,
    pub record: Record,
    inode: u64,
}

/// The lease, and those who have begun to take it over. The last one counts.
pub(super) fn chain(database: &Path) -> io::Result<Vec<Link>> {
    refresh_folder(database);
    let (mut links, mut path) = (Vec::<Link>::new(), lease_path(database));
    while links.iter().all(|link| link.path != path)
        && let Some(mut file) = if_present(File::open(&path))?
        && let Some((record, metadata)) =
            if_present(Record::read(&mut file).and_then(|record| Ok((record, file.metadata()?))))?
    {
        let next = successor_path(database, record.id);
        links.push(Link { path: std::mem::replace(&mut path, next), record, inode: metadata.ino() });
    }
    Ok(links)
}

/// Whoever holds a database, or did until a crash.
pub(super) struct LastHolder {
    pub observation: Observation,
    pub epoch: u64,
    /// Its process id and host.
    pub process: Option<(u32, String)>,
    /// Absent while it starts or stops.
    pub address: Option<ServerAddress>,
}

pub(super) fn look(database: &Path) -> io::Result<Option<LastHolder>> {
    Ok(last_holder(database, &chain(database)?))
}

pub(super) fn last_holder(database: &Path, chain: &[Link]) -> Option<LastHolder> {
    let address = discovery::announced(database);
    let is_of_first_release = address.as_ref().map_or(chain.is_empty(), |address| address.kind.is_none());
    if is_of_first_release && chain.is_empty() && is_locked(database) {
        return Some(by_lock(address));
    }
    let Some(Link { record, inode, .. }) = chain.last() else {
        let address = address?;
        let liveness = match address.hostname == discovery::hostname() {
            true => liveness_by_open_files(address.pid, database),
            false if !is_of_first_release || address.allocation.is_some() => Liveness::Elsewhere,
            false if is_on_local_disk(database) => Liveness::Gone,
            false => Liveness::Unwatchable,
        };
        return Some(without_lease(Some(address), liveness));
    };
    let liveness = match record.process.liveness() {
        _ if record.is_reserved => Liveness::Reserved,
        Liveness::Gone => Liveness::Gone,
        _ if record.inode != *inode && record.database != database.to_string_lossy() => Liveness::MaybeCopied,
        liveness => liveness,
    };
    let is_holders = |address: &ServerAddress| {
        (address.pid, &address.hostname) == (record.process.pid, &record.process.host)
    };
    // weft 0.1.0 may have started after the holder's crash.
    if is_of_first_release && liveness != Liveness::Alive && is_locked(database) {
        return Some(by_lock(address));
    }
    let is_damaged = record.term_ms == 0;
    let term = if is_damaged { term() } else { Duration::from_millis(record.term_ms) };
    let address = address.filter(|address| is_damaged || is_holders(address));
    let process = (!is_damaged).then(|| (record.process.pid, record.process.host.clone()));
    let liveness = if is_damaged { Liveness::Elsewhere } else { liveness };
    let observation = Observation { stamp: record.stamp(), term, liveness };
    Some(LastHolder { observation, epoch: record.epoch, process, address })
}

fn by_lock(address: Option<ServerAddress>) -> LastHolder {
    let is_out_of_reach =
        |it: &ServerAddress| it.hostname != discovery::hostname() && it.url_for_other_hosts().is_none();
    let liveness =
        if address.as_ref().is_some_and(is_out_of_reach) { Liveness::Unwatchable } else { Liveness::Alive };
    without_lease(address, liveness)
}

fn without_lease(address: Option<ServerAddress>, liveness: Liveness) -> LastHolder {
    let process = address.as_ref().map(|address| (address.pid, address.hostname.clone()));
    let stamp = Stamp { id: process.as_ref().map_or(0, |(pid, _)| (*pid).into()), renewals: 0 };
    LastHolder { observation: Observation { stamp, term: term(), liveness }, epoch: 1, process, address }
}

fn is_on_local_disk(database: &Path) -> bool {
    JournalMode::for_folder(database.parent().unwrap_or(database)) == JournalMode::Local
}

/// Whether this host sees a server's lock on the database.
fn is_locked(database: &Path) -> bool {
    let lock = File::open(beside(database, LOCK_SUFFIX));
    lock.is_ok_and(|lock| matches!(lock.try_lock_shared(), Err(TryLockError::WouldBlock)))
}

/// Every name of a database leads to one lease.
pub(super) fn resolve(database: &Path) -> PathBuf {
    let by_folder = || {
        let path = std::path::absolute(database).ok()?;
        Some(fs::canonicalize(path.parent()?).ok()?.join(path.file_name()?))
    };
    database.canonicalize().ok().or_else(by_folder).unwrap_or_else(|| database.to_owned())
}

fn possible_holder(database: &Path) -> Option<LastHolder> {
    look(&resolve(database))
        .ok()?
        .filter(|last_holder| !last_holder.observation.is_free_for(Claimant::Command))
}

/// Whether a server may hold the database. Only a [`super::Watch`] can tell if one on another host is alive.
pub fn is_held(database: &Path) -> bool {
    possible_holder(database).is_some()
}

/// Whether this very server still has the lease, as it does while it shuts down.
pub fn is_held_by(database: &Path, server: &ServerAddress) -> bool {
    let holder = possible_holder(database).filter(|holder| holder.observation.liveness != Liveness::Reserved);
    holder.is_some_and(|holder| holder.process.is_none_or(|it| it == (server.pid, server.hostname.clone())))
}

/// That server, once it listens.
pub fn server_of(database: &Path) -> Option<Found> {
    let address = possible_holder(database)?.address?;
    Some(Found { address, token: discovery::token_of(database) })
}

/// Whether the server has shut down, rather than died. It has then answered every request that it acted on.
pub fn has_left_in_order(database: &Path, server: &ServerAddress) -> bool {
    let database = resolve(database);
    // A dead server's address stays until a successor has the lease, so it is read first.
    let is_announced =
        discovery::announced(&database).is_some_and(|address| address.is_of_same_process(server));
    let is_its_own_or_fresh = |Link { record, .. }: &Link| {
        record.epoch == 1 || (record.process.pid, &record.process.host) == (server.pid, &server.hostname)
    };
    !is_announced && chain(&database).is_ok_and(|chain| chain.last().is_none_or(is_its_own_or_fresh))
}
