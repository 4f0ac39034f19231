//! `weft tokens`: personal tokens for scripts.

use anyhow::Result;
use clap::Subcommand;
use weft_model::access::{ApiToken, NewToken};

use super::{parse_lifetime, warn_if_cut_short};
use crate::{
    commands::records::Kind,
    context::Context,
    output::{Column, Listing, cell, note},
    selection::{Paging, find_workflow},
};

const TOKEN: Kind = Kind { path: "/tokens", noun: "token" };
const TOKENS: Listing = Listing::new(
    "tokens",
    &[
        Column::new("ID", "id"),
        Column::new("User", "user"),
        Column::new("Name", "name"),
        Column::new("Workflow", "workflow_id"),
        Column::new("Read Only", "is_read_only"),
        Column::new("Expires", "expires_at").shown_as(cell::epoch_millis),
        Column::new("Last Used", "last_used_at").shown_as(cell::epoch_millis),
    ],
);

#[derive(Subcommand)]
pub enum Command {
    /// Make a token that stands for you, and print it
    Create {
        /// What it is for
        name: String,
        /// Such as 12h or 30d [default: when your token does]
        #[arg(long, value_name = "DURATION", value_parser = parse_lifetime)]
        expires_in: Option<u64>,
        /// Let it open only this workflow
        #[arg(short, long)]
        workflow: Option<String>,
        /// Let it change nothing
        #[arg(long)]
        read_only: bool,
    },
    /// List your tokens
    List {
        /// Everyone's, for an admin
        #[arg(short, long)]
        all_users: bool,
        #[command(flatten)]
        paging: Paging,
    },
    /// End a token, and the streams and workers that use it
    #[command(alias = "delete")]
    Revoke { id: i64 },
}

impl Command {
    pub async fn run(self, context: &Context) -> Result<()> {
        let client = context.client().await?;
        match self {
            Self::Create { name, expires_in, workflow, read_only } => {
                context.output.refuse_csv()?;
                let workflow_id = match workflow {
                    Some(workflow) => Some(find_workflow(context, &workflow).await?),
                    None => None,
                };
                let request =
                    NewToken { name, workflow_id, is_read_only: read_only, expires_in_seconds: expires_in };
                let made: ApiToken = client.post(TOKEN.route(), &request).await?;
                warn_if_cut_short(expires_in, made.created_at, made.expires_at);
                note!("Made token {}. It is shown only now; commands take it from WEFT_TOKEN.", made.id);
                context.output.report(&made, made.token.as_deref().unwrap_or_default())
            }
            Self::List { all_users, paging } => {
                context.output.pages(TOKENS, client, TOKEN.route().flag("all_users", all_users), paging).await
            }
            Self::Revoke { id } => TOKEN.delete(context, id).await,
        }
    }
}
