//! Commands for a server that several people use.

pub mod access_groups;

pub mod dispatch;
pub mod htpasswd;
mod kept_files;
pub mod login;

pub mod shares;
pub mod tokens;
pub mod users;

use anyhow::Result;
use clap::Subcommand;
use weft_model::{
    Millis,
    access::{AuthReloaded, check_user_name},
    records::rfc3339,
};

use crate::{context::Context, output::warning};

#[derive(Subcommand)]
pub enum Admin {
    /// Have the server read its password file again
    ReloadAuth,
}

impl Admin {
    pub async fn run(self, context: &Context) -> Result<()> {
        context.output.refuse_csv()?;
        let reloaded = reload_auth(context).await?;
        context
            .output
            .report(&reloaded, format!("{}; it has {} users.", reloaded.message, reloaded.user_count))
    }
}

async fn reload_auth(context: &Context) -> Result<AuthReloaded> {
    Ok(context.client().await?.post("/admin/reload-auth", &()).await?)
}

/// For an argument that goes into a path.
pub fn parse_user_name(text: &str) -> Result<String, String> {
    check_user_name(text).map(|()| text.to_owned())
}

/// A token or a link never outlives the token that it was made with.
fn warn_if_cut_short(asked_seconds: Option<u64>, created_at: Millis, expires_at: Option<Millis>) {
    let Some(end) = expires_at else { return };
    // The server takes the two times a moment apart.
    let granted_seconds = end.abs_diff(created_at) / 1000 + 60;
    if asked_seconds.is_none_or(|asked| granted_seconds < asked) {
        warning!(
            "it expires with your own token, at {}; for a longer life, make it on the dashboard",
            rfc3339(end)
        );
    }
}

/// In seconds.
fn parse_lifetime(text: &str) -> Result<u64, String> {
    let seconds = weft_model::units::parse_runtime(text).map_err(|error| error.to_string())?;
    (seconds > 0).then_some(seconds).ok_or_else(|| "give at least 1s, or leave the option out".to_owned())
}
