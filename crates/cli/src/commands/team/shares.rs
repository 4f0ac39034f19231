//! `weft shares`: read-only links for people without an account.

use anyhow::Result;
use clap::{Args, Subcommand};
use serde_json::Value;
use weft_model::access::{Includes, NewShare, Share};

use super::{parse_lifetime, warn_if_cut_short};
use crate::{
    commands::records::Kind,
    context::Context,
    output::{Column, Listing, cell, note},
    selection::{Paging, WorkflowArg, find_workflow},
};

const SHARE: Kind = Kind { path: "/shares", noun: "share link" };
const SHARES: Listing = Listing::new(
    "share links",
    &[
        Column::new("ID", "id"),
        Column::new("User", "user"),
        Column::new("Of", "title"),
        Column::new("Includes", "includes").shown_as(ticked),
        Column::new("Expires", "expires_at").shown_as(cell::epoch_millis),
        Column::new("Link", "url"),
    ],
);

fn ticked(includes: &Value) -> String {
    let names = includes.as_object().into_iter().flatten().filter(|(_, is_ticked)| **is_ticked == true);
    names.map(|(name, _)| name.as_str()).collect::<Vec<_>>().join(", ")
}

#[derive(Subcommand)]
pub enum Command {
    /// Make a live, read-only link to a workflow, and print it
    Create(Create),
    /// List the links that you may revoke
    List {
        /// Only those to this workflow
        workflow: Option<String>,
        #[command(flatten)]
        paging: Paging,
    },
    /// End a link, also for those who are watching
    #[command(alias = "delete")]
    Revoke { id: i64 },
}

#[derive(Args)]
pub struct Create {
    #[command(flatten)]
    workflow: WorkflowArg,
    /// The view below the workflow's page, such as 'jobs?status=failed'
    #[arg(long)]
    page: Option<String>,
    /// Such as 12h or 30d [default: when your token does]
    #[arg(long, value_name = "DURATION", value_parser = parse_lifetime)]
    expires_in: Option<u64>,
    /// Show jobs' output too
    #[arg(long)]
    logs: bool,
    /// Show commands too
    #[arg(long)]
    commands: bool,
    /// Show environment variables, user data and metadata too
    #[arg(long)]
    variables: bool,
}

impl Command {
    pub async fn run(self, context: &Context) -> Result<()> {
        let client = context.client().await?;
        match self {
            Self::Create(create) => create.run(context).await,
            Self::List { workflow, paging } => {
                let mut route = SHARE.route();
                if let Some(workflow) = workflow {
                    route = route.with("workflow_id", find_workflow(context, &workflow).await?);
                }
                let add_url = |share: &mut Value| {
                    if share["url"].is_null() {
                        share["url"] = format!("{}{}", client.root_url(), cell::text(&share["path"])).into();
                    }
                };
                context.output.adapted_pages(SHARES, client, route, paging.into(), add_url).await
            }
            Self::Revoke { id } => SHARE.delete(context, id).await,
        }
    }
}

impl Create {
    async fn run(self, context: &Context) -> Result<()> {
        context.output.refuse_csv()?;
        let (client, id) = (context.client().await?, self.workflow.id(context).await?);
        let request = NewShare {
            workflow_id: Some(id),
            board_id: None,
            page: self
                .page
                .map(|page| if page.starts_with('/') { page } else { format!("/workflows/{id}/{page}") }),
            includes: Includes { logs: self.logs, commands: self.commands, variables: self.variables },
            expires_in_seconds: self.expires_in,
        };
        let mut share: Share = client.post(SHARE.route(), &request).await?;
        let url = share.url.get_or_insert_with(|| format!("{}{}", client.root_url(), share.path)).clone();
        warn_if_cut_short(self.expires_in, share.created_at, share.expires_at);
        let revoke = context.command(format_args!("shares revoke {}", share.id));
        note!("Whoever has this link and can reach the server may look; `{revoke}` ends it.");
        context.output.report(&share, url)
    }
}
