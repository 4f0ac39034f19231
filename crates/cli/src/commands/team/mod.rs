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
use weft_model::access::{AuthReloaded, check_user_name};

use crate::context::Context;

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

/// In seconds.
fn parse_lifetime(text: &str) -> Result<u64, String> {
    let seconds = weft_model::units::parse_runtime(text).map_err(|error| error.to_string())?;
    (seconds > 0).then_some(seconds).ok_or_else(|| "give at least 1s, or leave the option out".to_owned())
}
