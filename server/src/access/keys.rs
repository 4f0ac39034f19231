//! The server's secrets, and the tokens that it makes from them.

use std::{
    io,
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
    sync::{Mutex, PoisonError},
};

use hmac::{Hmac, KeyInit, Mac};
use serde::{Deserialize, Serialize};
use sha2::Sha256;
use weft_model::{
    ActionId, JobId, WorkerId, WorkflowId, access::Share, address::ServerAddress, attempts::Attempt,
};

use crate::discovery::{beside, write_whole};

/// The file of the [`Identity`] is the database's path plus this.
pub(crate) const KEYS_SUFFIX: &str = ".keys";
const SIGNATURE_BYTES: usize = 16;

/// What a signed token stands for. Making one costs no write.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Grant {
    /// A worker of the workflow, for as long as the store says of the token with this number.
    Worker(WorkflowId, i64),
    /// The same under a user's own account, while they may operate the workflow. Their id precedes the number.
    UsersWorker(WorkflowId, i64, i64),
    /// Ends with the attempt. On a worker under a user's own account, it has their id and at most their rights.
    Job(Attempt, Option<i64>),
    /// Ends when the worker has run the action. The id is as for a job.
    Action(WorkflowId, ActionId, WorkerId, Option<i64>),
}

impl Grant {
    pub fn workflow(self) -> WorkflowId {
        match self {
            Self::Worker(workflow, _) | Self::UsersWorker(workflow, ..) | Self::Action(workflow, ..) => {
                workflow
            }
            Self::Job(attempt, _) => attempt.workflow_id,
        }
    }

    pub fn worker_token(self) -> Option<i64> {
        match self {
            Self::Worker(_, number) | Self::UsersWorker(_, _, number) => Some(number),
            Self::Job(..) | Self::Action(..) => None,
        }
    }

    /// The user under whose own account the token's holder runs.
    pub fn user(self) -> Option<i64> {
        match self {
            Self::Worker(..) => None,
            Self::UsersWorker(_, user, _) => Some(user),
            Self::Job(_, user) | Self::Action(.., user) => user,
        }
    }

    fn claim(self) -> String {
        let user = self.user().map(|user| format!(".{user}")).unwrap_or_default();
        match self {
            // The tokens of release 0.1.0 have no number.
            Self::Worker(workflow, 0) => format!("w{workflow}"),
            Self::UsersWorker(workflow, user, 0) => format!("u{workflow}.{user}"),
            Self::Worker(workflow, number) => format!("w{workflow}.{number}"),
            Self::UsersWorker(workflow, user, number) => format!("u{workflow}.{user}.{number}"),
            Self::Job(of, _) => {
                format!("j{}.{}.{}.{}{user}", of.workflow_id, of.job_id, of.run_id, of.attempt_id)
            }
            Self::Action(workflow, action, worker, _) => format!("a{workflow}.{action}.{worker}{user}"),
        }
    }

    fn from_claim(claim: &str) -> Option<Self> {
        let (kind, numbers) = claim.split_at_checked(1)?;
        let numbers: Vec<i64> =
            numbers.split('.').map(|number| number.parse().ok()).collect::<Option<_>>()?;
        match (kind, numbers.as_slice()) {
            ("w", &[workflow]) => Some(Self::Worker(WorkflowId(workflow), 0)),
            ("w", &[workflow, number]) => Some(Self::Worker(WorkflowId(workflow), number)),
            ("u", &[workflow, user]) => Some(Self::UsersWorker(WorkflowId(workflow), user, 0)),
            ("u", &[workflow, user, number]) => Some(Self::UsersWorker(WorkflowId(workflow), user, number)),
            ("j", &[workflow, job, run, attempt, ref user @ ..]) => Some(Self::Job(
                Attempt {
                    workflow_id: WorkflowId(workflow),
                    job_id: JobId(job),
                    run_id: run.try_into().ok()?,
                    attempt_id: attempt.try_into().ok()?,
                },
                user.first().copied(),
            )),
            ("a", &[workflow, action, worker, ref user @ ..]) => Some(Self::Action(
                WorkflowId(workflow),
                ActionId(action),
                WorkerId(worker),
                user.first().copied(),
            )),
            _ => None,
        }
    }
}

/// What must stay the same across a restart, so that workers and browsers find their way back.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Identity {
    signing_key: String,
    pub port: u16,
    /// Of the plain listener on loopback that stands beside one with TLS.
    pub local_port: u16,
    /// Of the database that these keys were made for.
    pub database_id: Option<String>,
    pub worker_host: Option<String>,
    /// The host that `worker_host` is a name of.
    pub hostname: Option<String>,
    pub worker_port: u16,
    /// The certificate and its private key, as DER in hex.
    pub tls: Option<(String, String)>,
}

pub struct Keys {
    owner_token: String,
    signer: Hmac<Sha256>,
    identity: Mutex<Identity>,
    identity_path: PathBuf,
}

impl Keys {
    /// Reads the secrets beside the database, or makes them. A new database gets new ones, since it
    /// gives out the old ids again.
    pub(crate) fn load(database: &Path, is_new_database: bool) -> io::Result<Self> {
        let read = |path: &Path| if is_new_database { Ok(None) } else { read_private(path) };
        let token_path = beside(database, ServerAddress::TOKEN_SUFFIX);
        let stored_token = read(&token_path)?.map(|text| text.trim().to_owned());
        let owner_token = match stored_token.filter(|token| !token.is_empty()) {
            Some(token) => token,
            None => {
                let token = random_secret()?;
                write_whole(&token_path, &format!("{token}\n"), 0o600)?;
                token
            }
        };
        let identity_path = beside(database, KEYS_SUFFIX);
        let stored: Identity =
            read(&identity_path)?.and_then(|text| serde_json::from_str(&text).ok()).unwrap_or_default();
        let signing_key =
            if stored.signing_key.is_empty() { random_secret()? } else { stored.signing_key.clone() };
        let signer = Hmac::new_from_slice(signing_key.as_bytes()).expect("HMAC takes a key of any length");
        let keys = Self { owner_token, signer, identity: Mutex::new(stored), identity_path };
        keys.remember(|identity| identity.signing_key = signing_key)?;
        Ok(keys)
    }

    pub(crate) fn identity(&self) -> Identity {
        self.identity.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    pub(crate) fn remember(&self, change: impl FnOnce(&mut Identity)) -> io::Result<()> {
        let mut identity = self.identity.lock().unwrap_or_else(PoisonError::into_inner);
        let mut changed = identity.clone();
        change(&mut changed);
        if changed != *identity {
            write_whole(&self.identity_path, &serde_json::to_string(&changed)?, 0o600)?;
            *identity = changed;
        }
        Ok(())
    }

    pub fn owner_token(&self) -> &str {
        &self.owner_token
    }

    pub fn token(&self, grant: Grant) -> String {
        let claim = grant.claim();
        format!("{claim}.{}", self.digest(&claim))
    }

    /// Has the token of a job or an action count as this user's.
    pub(crate) fn bind_to_user(&self, token: &mut String, user: i64) {
        let bound = match self.verify(token) {
            Some(Grant::Job(attempt, _)) => Grant::Job(attempt, Some(user)),
            Some(Grant::Action(workflow, action, worker, _)) => {
                Grant::Action(workflow, action, worker, Some(user))
            }
            _ => return,
        };
        *token = self.token(bound);
    }

    /// It covers the time too, since a restored database gives out ids again.
    pub(crate) fn link_token(&self, share: &Share) -> String {
        format!("{}.{}", share.id, self.digest(&format!("link {} {}", share.id, share.created_at)))
    }

    pub(super) fn is_link_token(&self, token: &str, share: &Share) -> bool {
        self.mac(token).finalize() == self.mac(&self.link_token(share)).finalize()
    }

    pub(super) fn digest(&self, text: &str) -> String {
        hex::encode(&self.mac(text).finalize().into_bytes()[..SIGNATURE_BYTES])
    }

    pub(crate) fn verify(&self, token: &str) -> Option<Grant> {
        let (claim, signature) = token.rsplit_once('.')?;
        let signature = hex::decode(signature).ok().filter(|bytes| bytes.len() == SIGNATURE_BYTES)?;
        self.mac(claim).verify_truncated_left(&signature).ok()?;
        Grant::from_claim(claim)
    }

    pub(crate) fn service_token(&self, service: &str) -> String {
        self.digest(&format!("portal service {service}"))
    }

    pub(crate) fn is_owner_token(&self, token: &str) -> bool {
        self.are_equal(token, &self.owner_token)
    }

    /// Compares digests, so that the time it takes tells nothing of the token.
    pub(crate) fn are_equal(&self, given: &str, token: &str) -> bool {
        self.mac(given).finalize() == self.mac(token).finalize()
    }

    /// Browsers share cookies among the ports of a host, so each server needs a name of its own.
    pub(crate) fn cookie_name(&self) -> String {
        format!("weft_{}", hex::encode(&self.mac("cookie").finalize().into_bytes()[..4]))
    }

    fn mac(&self, text: &str) -> Hmac<Sha256> {
        self.signer.clone().chain_update(text)
    }
}

pub(super) fn random_secret() -> io::Result<String> {
    let mut bytes = [0; 24];
    getrandom::fill(&mut bytes).map_err(|error| io::Error::other(error.to_string()))?;
    Ok(hex::encode(bytes))
}

/// A file that others could read holds no secret any more. One that this account cannot read must not be
/// replaced, which would end every link and every worker's token.
fn read_private(path: &Path) -> io::Result<Option<String>> {
    let read = |file: std::fs::Metadata| (file.mode() & 0o077 == 0).then(|| std::fs::read(path)).transpose();
    match std::fs::metadata(path).and_then(read) {
        Ok(bytes) => Ok(bytes.and_then(|bytes| String::from_utf8(bytes).ok())),
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        Err(error) => Err(io::Error::other(format!(
            "cannot read {}: {error}; give it to this account, or remove it to have new keys made",
            path.display()
        ))),
    }
}
