//! Hashing and checking passwords.

use std::{
    collections::{BTreeMap, HashMap},
    net::IpAddr,
    path::Path,
    sync::{
        Mutex,
        atomic::{AtomicU64, Ordering},
    },
    time::Instant,
};

use argon2::{
    Argon2,
    password_hash::{PasswordHasher, PasswordVerifier, phc::PasswordHash},
};
use axum::http::StatusCode;
use weft_model::access::{MIN_PASSWORD_CHARACTERS, UserSource, check_user_name};

use super::{credentials::digest, htpasswd, lock, throttle::Throttle};
use crate::{ApiError, AppState};

const MAX_PASSWORD_BYTES: usize = 1024;

#[derive(Default)]
pub(crate) struct Passwords {
    file: Mutex<BTreeMap<String, String>>,
    /// Until when each is taken, by a keyed digest of the password and its hash.
    verified: Mutex<HashMap<String, Instant>>,
    throttle: Mutex<Throttle>,
    /// One hash at a time: it bounds the memory, and guesses sent together are counted in turn.
    turn: tokio::sync::Mutex<()>,
    pub checks: AtomicU64,
    pub failures: AtomicU64,
}

impl Passwords {
    /// Each user's hash by name.
    pub(super) fn read_file(path: &Path) -> Result<BTreeMap<String, String>, String> {
        let text = std::fs::read_to_string(path).map_err(|error| error.to_string());
        text.and_then(|text| htpasswd::parse(&text))
            .map_err(|problem| format!("cannot use the password file {}: {problem}", path.display()))
    }

    /// Gives the number of users.
    pub(super) fn use_file(&self, file: BTreeMap<String, String>) -> usize {
        let count = file.len();
        *lock(&self.file) = file;
        count
    }

    /// Digests of the hashes, which tell one entry from another and are no help in guessing a password.
    pub(super) fn entries(file: &BTreeMap<String, String>) -> BTreeMap<String, String> {
        file.iter().map(|(name, hash)| (name.clone(), digest(hash))).collect()
    }

    pub(super) fn entry_of(&self, name: &str) -> Option<String> {
        lock(&self.file).get(name).map(|hash| digest(hash))
    }

    pub fn is_in_file(&self, name: &str) -> bool {
        lock(&self.file).contains_key(name)
    }

    /// Whether `key` was verified lately. Fails, whatever the password, while the caller must wait.
    fn recall(&self, key: &str, name: &str, address: Option<IpAddr>) -> Result<bool, ApiError> {
        if let Some(wait) = lock(&self.throttle).wait(name, address, Instant::now()) {
            let seconds = wait.as_secs() + 1;
            let message = format!("too many wrong passwords; try again in {seconds} s");
            let refusal = ApiError::new(StatusCode::TOO_MANY_REQUESTS, "TooManyAttempts", message);
            return Err(refusal.with(ApiError::RETRY_AFTER, seconds));
        }
        Ok(lock(&self.verified).get(key).is_some_and(|until| Instant::now() < *until))
    }
}

pub(crate) async fn hash(app: &AppState, password: String) -> Result<String, ApiError> {
    if password.chars().count() < MIN_PASSWORD_CHARACTERS || password.len() > MAX_PASSWORD_BYTES {
        return Err(ApiError::invalid(format!(
            "a password needs at least {MIN_PASSWORD_CHARACTERS} characters, and at most {MAX_PASSWORD_BYTES} bytes"
        )));
    }
    let _turn = app.access.passwords.turn.lock().await;
    tokio::task::spawn_blocking(move || argon2_hash(&password)).await?.map_err(ApiError::internal)
}

fn argon2_hash(password: &str) -> Result<String, argon2::password_hash::Error> {
    Argon2::default().hash_password(password.as_bytes()).map(|hash| hash.to_string())
}

/// Gives the user's id. The refusal is the same for a wrong password and for an unknown or disabled user.
pub(crate) async fn check(
    app: &AppState,
    name: &str,
    password: &str,
    address: Option<IpAddr>,
) -> Result<i64, ApiError> {
    let wrong = || ApiError::unauthorized("wrong user name or password");
    check_user_name(name).map_err(|_| wrong())?;
    let passwords = &app.access.passwords;
    let account = app.store.account_named(name).await?;
    let stored = match &account {
        Some(account) if account.user.is_disabled => Stored::Nowhere,
        Some(weft_store::Account { password_hash: Some(hash), .. }) => Stored::Argon2(hash.clone()),
        _ => lock(&passwords.file).get(name).cloned().map_or(Stored::Nowhere, Stored::Bcrypt),
    };
    let key = app.keys.digest(&format!("password {name} {stored:?} {password}"));
    let source = if matches!(stored, Stored::Bcrypt(_)) { UserSource::Htpasswd } else { UserSource::Local };
    if !passwords.recall(&key, name, address)? {
        // On a task of its own, so that hanging up neither frees the turn nor escapes the count.
        let attempt = Attempt { key, name: name.to_owned(), password: password.to_owned(), address, stored };
        if !tokio::spawn(attempt.judge(app.clone())).await?? {
            return Err(wrong());
        }
    }
    match account {
        Some(account) if account.user.source == source => Ok(account.user.id),
        _ => app.vouched_for(name, source).await,
    }
}

#[derive(Debug)]
enum Stored {
    Argon2(String),
    Bcrypt(String),
    Nowhere,
}

struct Attempt {
    key: String,
    name: String,
    password: String,
    address: Option<IpAddr>,
    stored: Stored,
}

impl Attempt {
    async fn judge(self, app: AppState) -> Result<bool, ApiError> {
        let Self { key, name, password, address, stored } = self;
        let passwords = &app.access.passwords;
        let _turn = passwords.turn.lock().await;
        if passwords.recall(&key, &name, address)? {
            return Ok(true);
        }
        let some_bcrypt = lock(&passwords.file).values().next().cloned();
        let is_right = tokio::task::spawn_blocking(move || verify(&password, &stored, some_bcrypt)).await?;
        passwords.checks.fetch_add(1, Ordering::Relaxed);
        let now = Instant::now();
        if is_right {
            let mut verified = lock(&passwords.verified);
            verified.retain(|_, until| now < *until);
            verified.insert(key, now + app.options.access.credential_cache);
        } else {
            passwords.failures.fetch_add(1, Ordering::Relaxed);
            lock(&passwords.throttle).count_failure(&name, address, now);
        }
        Ok(is_right)
    }
}

/// A failure costs one hash of each kind in use, so that its time does not tell whether the user exists.
fn verify(password: &str, stored: &Stored, some_bcrypt: Option<String>) -> bool {
    let is_right = match stored {
        Stored::Argon2(hash) => PasswordHash::new(hash)
            .is_ok_and(|hash| Argon2::default().verify_password(password.as_bytes(), &hash).is_ok()),
        Stored::Bcrypt(hash) => htpasswd::verify(password, hash),
        Stored::Nowhere => false,
    };
    if !is_right && !matches!(stored, Stored::Argon2(_)) {
        std::hint::black_box(argon2_hash(password).is_ok());
    }
    if !is_right && !matches!(stored, Stored::Bcrypt(_)) {
        std::hint::black_box(some_bcrypt.map(|hash| htpasswd::verify(password, &hash)));
    }
    is_right
}
