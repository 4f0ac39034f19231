//! Who is calling, and what they may do.

mod audit;
mod caller;
mod credentials;
mod disclosure;
mod files;
mod front_door;
mod gate;
pub mod htpasswd;
mod identity;
mod keys;
pub(crate) mod passwords;
mod principal;
mod server_account;
mod throttle;
pub(crate) mod withdrawal;

use std::{
    net::IpAddr,
    path::PathBuf,
    sync::atomic::{AtomicBool, Ordering},
    time::Duration,
};

pub use caller::{Caller, Right};
pub(crate) use credentials::{SESSION_SECONDS, client_address, new_token, session_cookie};
pub(crate) use files::FileAccess;
pub use front_door::BasePath;
pub(crate) use front_door::{Connection, Entrance, PathToken, admit, normal_base_path};
pub(crate) use gate::authenticate;
pub use identity::NewOwner;
pub(crate) use identity::load_password_file;
pub(crate) use keys::KEYS_SUFFIX;
pub use keys::{Grant, Keys};
pub(crate) use principal::{Person, Principal};
pub(crate) use server_account::no_grant;
pub use server_account::{Actor, ServerAccount};
use tokio::sync::watch;
use weft_store::Store;

use crate::{StartError, sync::lock};

/// Where users come from, beside the server's own accounts.
#[derive(Clone, Debug)]
pub struct AccessOptions {
    /// An htpasswd file.
    pub auth_file: Option<PathBuf>,
    pub admin_users: Vec<String>,
    /// How long a password that was right is taken without hashing it again.
    pub credential_cache: Duration,
    /// The peers whose `X-Forwarded-For` and `user_header` are believed.
    pub trusted_proxies: Vec<IpAddr>,
    pub user_header: Option<String>,
}

impl Default for AccessOptions {
    fn default() -> Self {
        Self {
            auth_file: None,
            admin_users: Vec::new(),
            credential_cache: Duration::from_secs(60),
            trusted_proxies: Vec::new(),
            user_header: None,
        }
    }
}

/// What the checks remember between requests.
pub(crate) struct Access {
    pub passwords: passwords::Passwords,
    recent_actions: audit::Recent,
    changes: watch::Sender<()>,
    has_accounts: AtomicBool,
    server_workers: server_account::ServerWorkers,
    /// Held while lapsed grants of the server's account are withdrawn.
    withdrawing: tokio::sync::Mutex<()>,
}

impl Access {
    pub async fn start(options: &AccessOptions, store: &Store) -> Result<Self, StartError> {
        store.upgrade_rights(&crate::discovery::user_name()).await?;
        let passwords = passwords::Passwords::default();
        if let Some(path) = &options.auth_file {
            let loaded = load_password_file(path, &passwords, store).await;
            loaded.map_err(|error| StartError::Option(error.to_string()))?;
        }
        store.configure_admins(&options.admin_users).await?;
        let has_accounts =
            options.auth_file.is_some() || options.user_header.is_some() || store.has_users().await?;
        Ok(Self {
            passwords,
            recent_actions: Default::default(),
            changes: Default::default(),
            has_accounts: has_accounts.into(),
            server_workers: Default::default(),
            withdrawing: Default::default(),
        })
    }

    /// Call this after anyone may have lost a right. Open streams and sockets are then checked again.
    pub fn changed(&self) {
        self.changes.send_replace(());
    }

    pub fn changes(&self) -> watch::Receiver<()> {
        self.changes.subscribe()
    }

    pub fn has_accounts(&self) -> bool {
        self.has_accounts.load(Ordering::Relaxed)
    }

    pub fn note_account(&self) {
        self.has_accounts.store(true, Ordering::Relaxed);
    }
}
