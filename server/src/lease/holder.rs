//! Claiming, renewing and releasing the lease.

use std::{
    fs::{self, File, TryLockError},
    io::{self, ErrorKind, Write},
    os::unix::fs::{FileExt, MetadataExt, OpenOptionsExt},
    path::{Path, PathBuf},
    sync::{Arc, Mutex, MutexGuard, Weak},
    thread,
    time::{Duration, Instant, SystemTime},
};

use rustix::fs::{AtFlags, CWD, FlockOperation, StatxFlags};
use weft_model::address::ServerAddress;
use weft_store::{Fence, SeriesStore};

use super::{
    files::{self, LOCK_SUFFIX, Record, if_present, lease_path, successor_path},
    machine::{Claimant, Holder, Liveness, Loss, Renewal, Stamp},
    process::Process,
};
use crate::{
    copies::unless_absent,
    discovery::{self, beside},
    sync::lock,
};

/// The right to open a database, until it is dropped.
///
/// A process that loses it exits at once. Closing SQLite would checkpoint and delete files that are another
/// server's by then, while an exit is as safe as a crash.
pub(crate) struct Lease(Arc<Mutex<HeldLease>>);

struct HeldLease {
    database: PathBuf,
    record: Record,
    state: Holder,
    began: (Instant, SystemTime),
    lease_inode: Option<u64>,
    /// Known while SQLite has the file open.
    database_inode: Option<u64>,
    log_inode: Option<u64>,
    /// Keeps weft 0.1.0 off the database.
    lock: Option<File>,
    has_warned: bool,
}

impl Lease {
    /// Gives `None` if another process holds the database. `expired` is what a watch has found free.
    pub async fn claim(
        database: &Path,
        claimant: Claimant,
        expired: Option<Stamp>,
    ) -> io::Result<Option<Self>> {
        let database = database.to_owned();
        tokio::task::spawn_blocking(move || Self::claim_now(&database, claimant, expired)).await?
    }

    fn claim_now(database: &Path, claimant: Claimant, expired: Option<Stamp>) -> io::Result<Option<Self>> {
        let before = files::chain(database)?;
        let last_holder = files::last_holder(database, &before);
        let observation = last_holder.as_ref().map(|last_holder| last_holder.observation);
        if observation.is_some_and(|it| !it.is_free_for(claimant) && Some(it.stamp) != expired) {
            return Ok(None);
        }
        let predecessor =
            last_holder.filter(|last_holder| last_holder.observation.liveness != Liveness::Reserved);
        let mut held_lease = HeldLease::new(database, predecessor.as_ref().map_or(1, |it| it.epoch + 1))?;
        if !held_lease.succeed(&before)? {
            return Ok(None);
        }
        let lease = Self(Arc::new(Mutex::new(held_lease)));
        let (weak, interval) = (Arc::downgrade(&lease.0), Holder::renewal_interval(files::term()));
        // A thread of its own, so that a busy runtime does not cost the lease.
        thread::Builder::new().name("lease".to_owned()).spawn(move || keep_renewing(&weak, interval))?;

        sqlite_files(database).for_each(|file| refresh_size(&file));
        if predecessor.is_some_and(|it| it.observation.liveness != Liveness::Gone) {
            cut_off_predecessor(database)?;
        }
        match take_lock(database) {
            Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(None),
            lock => lease.held_lease().lock = lock?,
        }
        unless_absent(fs::remove_file(beside(database, ServerAddress::SUFFIX)))?;
        Ok(Some(lease))
    }

    fn held_lease(&self) -> MutexGuard<'_, HeldLease> {
        lock(&self.0)
    }

    /// What every commit asks.
    pub fn fence(&self) -> Fence {
        let held_lease = Arc::clone(&self.0);
        Fence::new(move || lock(&held_lease).may_write())
    }

    /// From now on, the lease is lost if the database's name leads to another file.
    pub fn watch_database(&self) {
        let mut held_lease = self.held_lease();
        held_lease.database_inode = inode_of(&held_lease.database);
        held_lease.log_inode = inode_of(&beside(&held_lease.database, "-wal"));
    }

    pub fn withdraw_address(&self) {
        self.held_lease().withdraw_address();
    }

    /// Keeps commands off the database for a term, so that an allocation that waits for it comes first.
    pub fn release_to_allocation(self) {
        let mut held_lease = self.held_lease();
        held_lease.withdraw_address();
        (held_lease.lock, held_lease.record.is_reserved) = (None, true);
        held_lease.renew();
        held_lease.state = Holder::Released;
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        let mut held_lease = self.held_lease();
        let is_still_own =
            held_lease.state != Holder::Released && matches!(held_lease.write_renewal(), Ok(None));
        (held_lease.lock, held_lease.state) = (None, Holder::Released);
        if is_still_own {
            held_lease.remove_own_address();
            _ = fs::remove_file(lease_path(&held_lease.database));
        }
    }
}

fn keep_renewing(held_lease: &Weak<Mutex<HeldLease>>, interval: Duration) {
    loop {
        thread::sleep(interval);
        let Some(held_lease) = held_lease.upgrade() else { return };
        lock(&held_lease).renew();
    }
}

impl HeldLease {
    fn new(database: &Path, epoch: u64) -> io::Result<Self> {
        let term = files::term();
        let record = Record {
            id: getrandom::u64().map_err(|error| io::Error::other(error.to_string()))?,
            epoch,
            term_ms: term.as_millis() as u64,
            process: Process::this(),
            database: database.to_string_lossy().into_owned(),
            ..Record::default()
        };
        Ok(Self {
            database: database.to_owned(),
            record,
            state: Holder::Holding { renewed_at: Duration::ZERO, term },
            began: (Instant::now(), SystemTime::now()),
            lease_inode: None,
            database_inode: None,
            log_inode: None,
            lock: None,
            has_warned: false,
        })
    }

    /// The monotonic clock stands still while a machine sleeps, so the wall clock counts if it has gone further.
    fn now(&self) -> Duration {
        self.began.0.elapsed().max(self.began.1.elapsed().unwrap_or_default())
    }

    /// Becomes the holder, unless the chain has changed since it was read.
    fn succeed(&mut self, before: &[files::Link]) -> io::Result<bool> {
        let lease = lease_path(&self.database);
        let place =
            before.last().map_or(lease.clone(), |last| successor_path(&self.database, last.record.id));
        self.publish(&place)?;
        // The old holder renews and then looks for a successor, so one of the two sees the other.
        let after = files::chain(&self.database)?;
        let expected = before.iter().map(|link| &link.record).chain([&self.record]);
        if !after.iter().map(|link| &link.record).eq(expected) {
            let published = File::open(&place).and_then(|mut file| Record::read(&mut file));
            if published.is_ok_and(|record| record.id == self.record.id) {
                _ = fs::remove_file(&place);
            }
            return Ok(false);
        }
        if place != lease && if_present(fs::rename(&place, &lease))?.is_none() {
            return Ok(false);
        }
        // Without its file, a process that stalled in the middle of a take-over cannot finish it.
        before.iter().skip(1).try_for_each(|link| unless_absent(fs::remove_file(&link.path)))?;
        self.lease_inode = inode_of(&lease);
        Ok(self.write_renewal()?.is_none())
    }

    /// Gives the record this name, unless the name is taken. NFS may misreport a link, so the caller reads it back.
    fn publish(&mut self, path: &Path) -> io::Result<()> {
        let mut write = |path: &Path| {
            let mut file = File::options().write(true).create_new(true).mode(0o644).open(path)?;
            let written = file.metadata().and_then(|metadata| {
                self.record.inode = metadata.ino();
                file.write_all(&self.record.to_bytes())
            });
            written.inspect_err(|_| drop(fs::remove_file(path)))
        };
        let draft = beside(path, &format!(".new{:08x}", getrandom::u32().unwrap_or_default()));
        write(&draft)?;
        let linked = fs::hard_link(&draft, path);
        _ = fs::remove_file(&draft);
        // Some file systems have no hard links.
        match linked
            .or_else(|error| if error.kind() == ErrorKind::AlreadyExists { Ok(()) } else { write(path) })
        {
            Err(error) if error.kind() == ErrorKind::AlreadyExists => Ok(()),
            outcome => outcome,
        }
    }

    fn may_write(&mut self) -> bool {
        let is_in_place = |path: &Path, inode: Option<u64>| inode.is_none() || inode_of(path) == inode;
        if !self.state.may_write(self.now())
            || !is_in_place(&lease_path(&self.database), self.lease_inode)
            || !is_in_place(&self.database, self.database_inode)
        {
            self.renew();
        }
        self.state.may_write(self.now())
    }

    fn renew(&mut self) {
        if self.state == Holder::Released {
            return;
        }
        let began_at = self.now();
        let renewal = match self.write_renewal().and_then(|loss| self.mend_or_confirm(loss)) {
            Ok(loss) => loss.map_or(Renewal::Done, Renewal::Lost),
            Err(error) => {
                if !self.has_warned {
                    let database = self.database.display();
                    tracing::warn!(
                        "cannot renew the lease on {database}, so changes will be refused: {error}"
                    );
                }
                Renewal::Failed
            }
        };
        self.has_warned = renewal == Renewal::Failed;
        self.state = self.state.step(renewal, began_at);
        if let Holder::Lost(loss) = self.state {
            if loss == Loss::Replaced && matches!(self.write_renewal(), Ok(None)) {
                self.set_log_aside();
                self.remove_own_address();
                _ = fs::remove_file(lease_path(&self.database));
            }
            let database = self.database.display();
            _ = writeln!(io::stderr(), "error: this server has lost {database}, and writes no more: {loss}");
            std::process::exit(1);
        }
    }

    /// It writes in place, and so can never put its record over a successor's.
    fn write_renewal(&mut self) -> io::Result<Option<Loss>> {
        let opened = File::options().read(true).write(true).open(lease_path(&self.database));
        let Some(mut file) = if_present(opened)? else { return Ok(Some(Loss::Removed)) };
        let found = Record::read(&mut file)?;
        let is_own_but_damaged =
            found == Record::default() && Some(file.metadata()?.ino()) == self.lease_inode;
        if found.id != self.record.id && !is_own_but_damaged {
            return Ok(Some(Loss::TakenOver));
        }
        self.record.renewals += 1;
        file.write_all_at(&self.record.to_bytes(), 0)?;
        // NFS sends the bytes when the file is closed.
        drop(file);
        let last = files::chain(&self.database)?.pop();
        match last.map(|link| link.record) {
            None => Ok(Some(Loss::Removed)),
            Some(record) if record == self.record => Ok(None),
            Some(record) if record.id == self.record.id => Err(io::Error::other("the disk did not keep it")),
            Some(_) => Ok(Some(Loss::TakenOver)),
        }
    }

    fn mend_or_confirm(&mut self, mut loss: Option<Loss>) -> io::Result<Option<Loss>> {
        // A successor would have removed the address, so it shows that a clean-up took the lease file.
        if loss == Some(Loss::Removed) && self.has_own_address() {
            let lease = lease_path(&self.database);
            self.publish(&lease)?;
            loss = self.write_renewal()?;
            self.lease_inode = inode_of(&lease);
        }
        if loss.is_none() && self.database_inode.is_some() {
            let inode = if_present(self.database.metadata())?.map(|metadata| metadata.ino());
            loss = (inode != self.database_inode).then_some(Loss::Replaced);
        }
        Ok(loss)
    }

    /// SQLite would apply it to the file that has taken the database's place.
    fn set_log_aside(&self) {
        let log = beside(&self.database, "-wal");
        if inode_of(&log) == self.log_inode {
            _ = fs::rename(log, beside(&self.database, ".other-wal"));
            _ = fs::remove_file(beside(&self.database, "-shm"));
        }
    }

    fn has_own_address(&self) -> bool {
        let Process { pid, host, .. } = &self.record.process;
        discovery::announced(&self.database).is_some_and(|it| (&it.pid, &it.hostname) == (pid, host))
    }

    fn remove_own_address(&self) {
        if self.has_own_address() {
            _ = fs::remove_file(beside(&self.database, ServerAddress::SUFFIX));
        }
    }

    fn withdraw_address(&mut self) {
        self.renew();
        self.remove_own_address();
    }
}

fn inode_of(path: &Path) -> Option<u64> {
    path.metadata().ok().map(|metadata| metadata.ino())
}

fn sqlite_files(database: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    let databases = [database.to_owned(), SeriesStore::path_beside(database)];
    databases.into_iter().flat_map(|file| ["", "-wal"].map(|suffix| beside(&file, suffix)))
}

/// This host may have cached a size from before the last holder's last write, which SQLite would take for damage.
fn refresh_size(file: &Path) {
    _ = rustix::fs::statx(CWD, file, AtFlags::STATX_FORCE_SYNC, StatxFlags::BASIC_STATS);
}

/// A holder on another host may be only suspended, perhaps in the middle of a write, and it keeps its locks.
/// So each file is replaced by a copy, and what that process has open is no longer the database.
fn cut_off_predecessor(database: &Path) -> io::Result<()> {
    let draft = beside(database, &format!(".copy{:08x}", getrandom::u32().unwrap_or_default()));
    for file in sqlite_files(database).filter(|file| file.exists()) {
        let copied = fs::copy(&file, &draft)
            .and_then(|_| File::open(&draft)?.sync_all())
            .and_then(|()| fs::rename(&draft, &file));
        if let Err(error) = copied {
            _ = fs::remove_file(&draft);
            let problem = format!("taking it over from another host needs room for a copy: {error}");
            return Err(io::Error::new(error.kind(), problem));
        }
        unless_absent(fs::remove_file(beside(&file, "-shm")))?;
    }
    unless_absent(fs::remove_file(beside(database, LOCK_SUFFIX)))
}

/// Gives `None` where the file system has no `flock`, and fails with `WouldBlock` if another process has it.
fn take_lock(database: &Path) -> io::Result<Option<File>> {
    let file = File::options().create(true).read(true).append(true).open(beside(database, LOCK_SUFFIX))?;
    // A command that only looks for a server holds the lock for a moment.
    for _ in 0..10 {
        match file.try_lock() {
            Ok(()) => return Ok(Some(file)),
            Err(TryLockError::WouldBlock) => thread::sleep(Duration::from_millis(20)),
            Err(TryLockError::Error(_)) => {
                return match rustix::fs::fcntl_lock(&file, FlockOperation::NonBlockingLockShared) {
                    Ok(()) => Ok(None),
                    Err(cause) => Err(io::Error::other(format!(
                        "its file system has no file locks at all ({cause}), and SQLite needs some; name a \
                         database on another with --db, or have it mounted with the option localflock"
                    ))),
                };
            }
        }
    }
    Err(ErrorKind::WouldBlock.into())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn claim(database: &Path, expired: Option<Stamp>) -> Option<Lease> {
        Lease::claim_now(database, Claimant::Command, expired).unwrap()
    }

    /// Leaves the record of a process on another host at `path`.
    fn leave_record(database: &Path, path: &Path) -> HeldLease {
        let mut held_lease = HeldLease::new(database, 1).unwrap();
        held_lease.record.process.host = "login2".to_owned();
        held_lease.publish(path).unwrap();
        held_lease
    }

    #[test]
    fn of_many_that_find_a_lease_expired_one_takes_it() {
        let folder = tempfile::tempdir().unwrap();
        let database = folder.path().join("weft.db");
        let mut old = leave_record(&database, &lease_path(&database));
        assert!(claim(&database, None).is_none());
        let expired = Some(old.record.stamp());
        let leases: Vec<_> = thread::scope(|scope| {
            let claims: Vec<_> = (0..8).map(|_| scope.spawn(|| claim(&database, expired))).collect();
            claims.into_iter().filter_map(|claim| claim.join().unwrap()).collect()
        });
        assert_eq!(leases.len(), 1);
        assert_eq!(leases[0].held_lease().record.epoch, 2);
        assert_eq!(old.write_renewal().unwrap(), Some(Loss::TakenOver));
    }

    #[test]
    fn a_renewal_at_the_last_moment_keeps_the_lease() {
        let folder = tempfile::tempdir().unwrap();
        let database = folder.path().join("weft.db");
        let mut old = leave_record(&database, &lease_path(&database));
        let seen = files::chain(&database).unwrap();
        assert_eq!(old.write_renewal().unwrap(), None);
        assert!(!HeldLease::new(&database, 2).unwrap().succeed(&seen).unwrap());
        assert_eq!(old.write_renewal().unwrap(), None);
    }

    #[test]
    fn a_take_over_that_broke_off_is_taken_over_and_leaves_no_file() {
        let folder = tempfile::tempdir().unwrap();
        let database = folder.path().join("weft.db");
        let first = leave_record(&database, &lease_path(&database));
        let second = leave_record(&database, &successor_path(&database, first.record.id));
        assert!(claim(&database, Some(first.record.stamp())).is_none());
        let lease = claim(&database, Some(second.record.stamp())).unwrap();
        let fence = lease.fence();
        assert!(fence.is_open());
        drop(lease);
        assert!(!fence.is_open());
        let names: Vec<_> =
            folder.path().read_dir().unwrap().map(|entry| entry.unwrap().file_name()).collect();
        assert_eq!(names, ["weft.db.lock"]);
    }

    #[test]
    fn what_a_suspended_holder_still_writes_misses_the_database() {
        let folder = tempfile::tempdir().unwrap();
        let database = folder.path().join("weft.db");
        let mut open_log = File::create(beside(&database, "-wal")).unwrap();
        open_log.write_all(b"committed").unwrap();
        let old = leave_record(&database, &lease_path(&database));
        let _lease = claim(&database, Some(old.record.stamp())).unwrap();
        open_log.write_all(b" and late").unwrap();
        assert_eq!(fs::read(beside(&database, "-wal")).unwrap(), b"committed");
    }
}
