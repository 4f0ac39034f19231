//! `weft htpasswd`: the password files that `weft server --auth-file` reads.

use std::{collections::BTreeMap, fs, io, os::unix::fs::PermissionsExt, path::PathBuf};

use anyhow::{Context as _, Result, anyhow, bail};
use clap::{Args, Subcommand};
use serde_json::json;
use weft_server::{access::htpasswd, discovery};

use super::{parse_user_name, reload_auth};
use crate::{
    connection::credentials,
    context::Context,
    output::{Column, Listing},
    prompt,
};

#[derive(Subcommand)]
pub enum Command {
    /// Add a user, or change their password
    Add {
        #[command(flatten)]
        entry: Entry,
        #[command(flatten)]
        hashing: Hashing,
        #[command(flatten)]
        reload: Reload,
    },
    /// Take a user out
    Remove {
        #[command(flatten)]
        entry: Entry,
        #[command(flatten)]
        reload: Reload,
    },
    /// List the users
    List(PasswordFile),
    /// Check a password; the exit code is 1 if it is wrong
    Verify {
        #[command(flatten)]
        entry: Entry,
        #[command(flatten)]
        secret: Secret,
    },
    /// Print a line for a file that someone else keeps
    Hash {
        /// [default: you]
        #[arg(value_parser = parse_user_name)]
        user: Option<String>,
        #[command(flatten)]
        hashing: Hashing,
    },
}

#[derive(Args)]
pub struct PasswordFile {
    /// The password file
    #[arg(short, long)]
    file: PathBuf,
}

#[derive(Args)]
pub struct Entry {
    #[arg(value_parser = parse_user_name)]
    user: String,
    #[command(flatten)]
    file: PasswordFile,
}

#[derive(Args)]
pub struct Secret {
    /// In place of the prompt or a pipe; other users can read it in the process list
    #[arg(short, long)]
    password: Option<String>,
}

#[derive(Args)]
pub struct Hashing {
    #[command(flatten)]
    secret: Secret,
    /// bcrypt's cost, from 4 to 31
    #[arg(short, long, default_value_t = 12, value_parser = clap::value_parser!(u32).range(4..=31))]
    cost: u32,
}

#[derive(Args)]
pub struct Reload {
    /// Have the server read the file again
    #[arg(long)]
    reload_auth: bool,
    /// For scripts that were written for Torc: an admin's password for that.
    #[arg(long, hide = true, requires = "reload_auth")]
    server_password: Option<String>,
}

impl Command {
    pub async fn run(self, context: &Context) -> Result<()> {
        let output = context.output;
        if !matches!(self, Self::List(_)) {
            output.refuse_csv()?;
        }
        let (user, verb, reload) = match self {
            Self::Add { entry: Entry { user, file }, hashing, reload } => {
                let text = file.read(true)?.0;
                file.replace(&text, &user, Some(hashing.line(&user)?))?;
                (user, "Set the password of", reload)
            }
            Self::Remove { entry, reload } => {
                entry.hash()?;
                entry.file.replace(&entry.file.read(false)?.0, &entry.user, None)?;
                (entry.user, "Removed", reload)
            }
            Self::List(file) => {
                let users = file.read(false)?.1.into_keys().map(|name| json!({ "name": name }));
                return output.list(Listing::new("users", &[Column::new("User", "name")]), users);
            }
            Self::Verify { entry, secret } => {
                let hash = entry.hash()?;
                if !htpasswd::verify(&secret.password.map_or_else(|| prompt::secret("Password:"), Ok)?, &hash)
                {
                    bail!("the password of {} is wrong", entry.user);
                }
                return output.report(&json!({ "user": entry.user }), "The password is right.");
            }
            Self::Hash { user, hashing } => {
                let line = hashing.line(&user.unwrap_or_else(credentials::user_name))?;
                return output.report(&json!({ "line": line }), &line);
            }
        };
        output.report(&json!({ "user": user }), format!("{verb} {user}."))?;
        reload.run(context).await
    }
}

impl Hashing {
    fn line(self, user: &str) -> Result<String> {
        let password = self.secret.password.map_or_else(|| prompt::new_password(user), Ok)?;
        if password.is_empty() {
            bail!("a password cannot be empty");
        }
        htpasswd::line(user, &password, self.cost).map_err(|problem| anyhow!(problem))
    }
}

impl Entry {
    fn hash(&self) -> Result<String> {
        let found = self.file.read(false)?.1.remove(&self.user);
        found.with_context(|| format!("{} has no user {}", self.file.file.display(), self.user))
    }
}

impl PasswordFile {
    /// Its text and its entries.
    fn read(&self, may_be_new: bool) -> Result<(String, BTreeMap<String, String>)> {
        let text = match fs::read_to_string(&self.file) {
            Err(error) if may_be_new && error.kind() == io::ErrorKind::NotFound => String::new(),
            text => text.with_context(|| format!("cannot read {}", self.file.display()))?,
        };
        let entries =
            htpasswd::parse(&text).map_err(|problem| anyhow!("{}, {problem}", self.file.display()))?;
        Ok((text, entries))
    }

    /// The other lines stay as they are, and so do the file's mode and owner.
    fn replace(&self, text: &str, user: &str, line: Option<String>) -> Result<()> {
        let others = text.lines().filter(|line| line.trim().split(':').next() != Some(user));
        let text: String = others.chain(line.as_deref()).flat_map(|line| [line, "\n"]).collect();
        let path = self.file.canonicalize().unwrap_or_else(|_| self.file.clone());
        let before = fs::metadata(&path).ok();
        let written = discovery::write_whole(&path, &text, 0o600).and_then(|()| {
            use std::os::unix::fs::{MetadataExt, chown};
            let Some(before) = before else { return Ok(()) };
            // Only root can give a file away, and for anyone else it is theirs already.
            let _ = chown(&path, Some(before.uid()), Some(before.gid()));
            fs::set_permissions(&path, fs::Permissions::from_mode(before.mode()))
        });
        written.with_context(|| format!("cannot write {}", path.display()))
    }
}

impl Reload {
    async fn run(self, context: &Context) -> Result<()> {
        if !self.reload_auth {
            return Ok(());
        }
        // Here --password is the new entry's, and not the caller's.
        let mut context = context.unconnected();
        context.flags.credentials.password = self.server_password;
        let outcome =
            reload_auth(&context).await.context("the file is changed, but the server has not read it");
        outcome.and(context.close().await)
    }
}
