//! The files through which a server is found: its address, its token, and this user's pointer to it.

use std::{
    ffi::OsString,
    fs::{self, OpenOptions},
    io::{self, Write},
    os::unix::{
        ffi::{OsStrExt, OsStringExt},
        fs::{OpenOptionsExt, PermissionsExt},
    },
    path::{Path, PathBuf},
};

use weft_model::address::ServerAddress;

/// A running server.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Found {
    pub address: ServerAddress,
    /// Absent if this user may not read it.
    pub token: Option<String>,
}

/// For a database that is given secrets: password hashes, or the environment of a submitter's shell.
pub(crate) fn make_private(database: &Path) {
    for suffix in ["", "-wal"] {
        // A file that is not there needs no guarding.
        let _ = fs::set_permissions(beside(database, suffix), fs::Permissions::from_mode(0o600));
    }
}

/// The owner's token, if this user may read it.
pub fn token_of(database: &Path) -> Option<String> {
    let path = beside(&database.canonicalize().ok()?, ServerAddress::TOKEN_SUFFIX);
    Some(fs::read_to_string(path).ok()?.trim().to_owned())
}

/// It may be what a crash left behind. The lease tells.
pub(crate) fn announced(database: &Path) -> Option<ServerAddress> {
    serde_json::from_slice(&fs::read(beside(database, ServerAddress::SUFFIX)).ok()?).ok()
}

/// The database of the server that this user last started with `weft server`. Its lease tells if it runs.
pub fn users_database() -> Option<PathBuf> {
    Some(OsString::from_vec(fs::read(pointer_path()?).ok()?).into())
}

pub fn hostname() -> String {
    rustix::system::uname().nodename().to_string_lossy().into_owned()
}

/// The environment comes first, because a static binary cannot look users up in LDAP.
pub fn user_name() -> String {
    let uid = rustix::process::getuid().as_raw().to_string();
    let from_environment = |name| std::env::var(name).ok().filter(|user| !user.is_empty());
    let from_passwd = || {
        let accounts = fs::read_to_string("/etc/passwd").ok()?;
        let account = accounts.lines().find(|line| line.split(':').nth(2) == Some(&uid))?;
        account.split(':').next().map(str::to_owned)
    };
    ["USER", "LOGNAME"].into_iter().find_map(from_environment).or_else(from_passwd).unwrap_or(uid)
}

fn pointer_path() -> Option<PathBuf> {
    let folder = |name| std::env::var_os(name).map(PathBuf::from).filter(|path| path.is_absolute());
    let state = folder("XDG_STATE_HOME").or_else(|| Some(folder("HOME")?.join(".local/state")))?;
    Some(state.join("weft/server"))
}

pub(crate) fn point_user_at(database: &Path) -> io::Result<()> {
    let Some(pointer) = pointer_path() else { return Ok(()) };
    pointer.parent().map_or(Ok(()), fs::create_dir_all)?;
    write_whole(&pointer, database.as_os_str().as_bytes(), 0o600)
}

pub(crate) fn announce(database: &Path, address: &ServerAddress) -> io::Result<()> {
    write_whole(&beside(database, ServerAddress::SUFFIX), &serde_json::to_vec(address)?, 0o644)
}

/// The path with a suffix added to its name.
pub fn beside(database: &Path, suffix: &str) -> PathBuf {
    let mut name = database.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}

/// Replaces a file in one step, so that no reader sees a part of it, nor a secret under an older mode.
pub fn write_whole(path: &Path, content: &(impl AsRef<[u8]> + ?Sized), mode: u32) -> io::Result<()> {
    let draft = beside(path, &format!(".{:08x}", getrandom::u32().unwrap_or_default()));
    let mut file = OpenOptions::new().write(true).create_new(true).mode(mode).open(&draft)?;
    let written = file.write_all(content.as_ref()).and_then(|()| fs::rename(&draft, path));
    written.inspect_err(|_| drop(fs::remove_file(&draft)))
}
