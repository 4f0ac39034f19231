//! Which database a folder of logs belongs to.
//!
//! Logs are named by ids that every database gives out, so a folder belongs to the first database that uses it.
//! Any other gets a folder of its own within it.

use std::{
    fs::{self, File},
    io::{Read, Write},
    os::unix::fs::OpenOptionsExt,
    path::{Path, PathBuf},
};

const MARKER: &str = ".weft-database";
const ID_DIGITS: usize = 32;

pub(crate) fn is_id(text: &str) -> bool {
    text.len() == ID_DIGITS && text.bytes().all(|byte| byte.is_ascii_hexdigit())
}

/// The id of the folder's database. weft 0.1.0 marked no folder.
pub fn owner(folder: &Path) -> Option<String> {
    // A job can put a link or a pipe in the marker's place.
    let flags = libc::O_NOFOLLOW | libc::O_NONBLOCK;
    let mut id = String::new();
    let file = File::options().read(true).custom_flags(flags).open(folder.join(MARKER)).ok()?;
    file.take(ID_DIGITS as u64).read_to_string(&mut id).ok()?;
    Some(id).filter(|id| is_id(id))
}

/// Where that database's logs are, if they were sent to `folder`.
pub fn find(folder: &Path, database_id: &str) -> PathBuf {
    match owner(folder) {
        Some(owner) if owner != database_id && is_id(database_id) => {
            folder.join(format!("database_{}", &database_id[ID_DIGITS - 8..]))
        }
        _ => folder.to_owned(),
    }
}

/// The same, for writing. A folder that cannot be marked is used as it is: its logs will say what is wrong.
pub fn claim(folder: &Path, database_id: &str) -> PathBuf {
    mark(folder, database_id);
    let own = find(folder, database_id);
    mark(&own, database_id);
    own
}

fn mark(folder: &Path, database_id: &str) {
    if owner(folder).is_some() || fs::create_dir_all(folder).is_err() {
        return;
    }
    // A link appears with its content, so of two databases that come at once the second sees the first.
    let (marker, line) = (folder.join(MARKER), format!("{database_id}\n"));
    let draft = folder.join(format!("{MARKER}.{:016x}", fastrand::u64(..)));
    if fs::write(&draft, &line).is_ok() && fs::hard_link(&draft, &marker).is_err() {
        _ = File::create_new(&marker).and_then(|mut file| file.write_all(line.as_bytes()));
    }
    _ = fs::remove_file(draft);
}
