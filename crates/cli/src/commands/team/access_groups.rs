//! `weft access-groups`: who has access to which workflows.

use anyhow::{Context as _, Result};
use clap::{Args, Subcommand};
use serde_json::{Value, json};
use weft_client::{Route, Window};
use weft_model::access::{AccessGroup, WhoAmI};

use super::parse_user_name;
use crate::{
    commands::records::Kind,
    context::Context,
    output::{Column, Listing},
    selection::find_workflow,
};

const GROUP: Kind = Kind { path: "/access_groups", noun: "access group" };
const ID: Column = Column::new("ID", "id");
const NAME: Column = Column::new("Name", "name");
const DESCRIPTION: Column = Column::new("Description", "description");
const ROLE: Column = Column::new("Role", "role");
const CREATED: Column = Column::new("Created At", "created_at");
const GROUPS: Listing = Listing::new("access groups", &[ID, NAME, DESCRIPTION, CREATED]);
const GROUPS_OF_USER: Listing = Listing::new("access groups", &[ID, NAME, DESCRIPTION, ROLE]);
const GRANTS: Listing =
    Listing::new("access groups", &[ID, NAME, DESCRIPTION, Column::new("Permission", "permission")]);
const MEMBERS: Listing = Listing::new(
    "members",
    &[Column::new("User Name", "user_name"), ROLE, CREATED, Column::new("Has Account", "has_account")],
);

#[derive(Subcommand)]
pub enum Command {
    /// Make a group
    Create {
        name: String,
        /// What it is for
        #[arg(short, long)]
        description: Option<String>,
    },
    /// Show a group
    Get(GroupArg),
    /// List all groups
    List(Part),
    /// Delete a group, and with it what it was granted
    Delete(GroupArg),
    /// Add a member
    AddUser {
        #[command(flatten)]
        member: Member,
        /// A group's admin may add and remove its members
        #[arg(short, long, default_value = "member", value_parser = ["member", "admin"])]
        role: String,
    },
    /// Take a member out
    RemoveUser(Member),
    /// List a group's members
    ListMembers {
        #[command(flatten)]
        group: GroupArg,
        #[command(flatten)]
        part: Part,
    },
    /// List a user's groups
    ListUserGroups {
        #[arg(value_parser = parse_user_name)]
        user: String,
        #[command(flatten)]
        part: Part,
    },
    /// Give a group access to a workflow, or change what it may do
    AddWorkflow {
        #[command(flatten)]
        grant: Grant,
        /// To operate is also to edit the commands that you then run
        #[arg(short, long, default_value = "operate", value_parser = ["view", "operate"])]
        permission: String,
    },
    /// Take a group's access to a workflow away
    RemoveWorkflow(Grant),
    /// List the groups that have access to a workflow
    ListWorkflowGroups { workflow: String },
}

#[derive(Args)]
pub struct GroupArg {
    /// The group's id or name
    group: String,
}

#[derive(Args)]
pub struct Member {
    #[command(flatten)]
    group: GroupArg,
    #[arg(value_parser = parse_user_name)]
    user: String,
}

#[derive(Args)]
pub struct Grant {
    /// The workflow's id or name
    workflow: String,
    #[command(flatten)]
    group: GroupArg,
}

#[derive(Args, Default)]
pub struct Part {
    /// Show at most this many [default: all]
    #[arg(short, long, value_name = "N")]
    limit: Option<u64>,
    /// Skip this many
    #[arg(short, long, value_name = "N", default_value_t = 0)]
    offset: u64,
}

impl Command {
    pub async fn run(self, context: &Context) -> Result<()> {
        let (client, output) = (context.client().await?, context.output);
        let list = async |listing: Listing<'static>, route: String, Part { limit, offset }: Part| {
            output.pages(listing, client, route.into(), Window { offset, limit }).await
        };
        match self {
            Self::Create { name, description } => {
                GROUP
                    .create(context, GROUP.route(), &json!({ "name": name, "description": description }))
                    .await
            }
            Self::Get(group) => GROUP.get(context, group.id(context).await?).await,
            Self::Delete(group) => GROUP.delete(context, group.id(context).await?).await,
            Self::List(part) => list(GROUPS, GROUP.path.to_owned(), part).await,
            Self::ListMembers { group, part } => list(MEMBERS, group.members(context).await?, part).await,
            Self::ListUserGroups { user, part } => {
                list(GROUPS_OF_USER, format!("/users/{user}/groups"), part).await
            }
            Self::ListWorkflowGroups { workflow } => {
                let id = find_workflow(context, &workflow).await?;
                list(GRANTS, format!("/workflows/{id}/access_groups"), Part::default()).await
            }
            Self::AddUser { member: Member { group, user }, role } => {
                output.refuse_csv()?;
                let member = json!({ "user_name": user, "role": role });
                let added: Value = client.post(group.members(context).await?, &member).await?;
                let note = match added["has_account"] == false {
                    true => "; nobody has an account of that name yet, and the first who does is the member",
                    false => "",
                };
                output.report(&added, format!("Added {user} to access group {}{note}", group.group))
            }
            Self::RemoveUser(Member { group, user }) => {
                output.refuse_csv()?;
                let removed: Value =
                    client.delete(format!("{}/{user}", group.members(context).await?)).await?;
                output.report(&removed, format!("Removed {user} from access group {}", group.group))
            }
            Self::AddWorkflow { grant, permission } => {
                output.refuse_csv()?;
                let made: Value =
                    client.put(grant.route(context).await?.with("permission", &permission), &()).await?;
                output.report(
                    &made,
                    format!(
                        "Access group {} may {permission} workflow {}",
                        grant.group.group, grant.workflow
                    ),
                )
            }
            Self::RemoveWorkflow(grant) => {
                output.refuse_csv()?;
                let gone: Value = client.delete(grant.route(context).await?).await?;
                output.report(
                    &gone,
                    format!("Access group {} has lost workflow {}", grant.group.group, grant.workflow),
                )
            }
        }
    }
}

impl GroupArg {
    /// Only an admin may list all groups, so for others a name is looked up among their own.
    async fn id(&self, context: &Context) -> Result<i64> {
        if let Ok(id) = self.group.parse() {
            return Ok(id);
        }
        let client = context.client().await?;
        let me: WhoAmI = client.get("/whoami").await?;
        let (groups, place): (Vec<AccessGroup>, _) = match me.is_admin || me.user.is_none() {
            true => {
                (client.list(GROUP.route(), Window::default()).await?, "`weft access-groups list` shows them")
            }
            false => (me.groups, "name a group that you are not in by its id"),
        };
        let found = groups.iter().find(|group| group.name == self.group);
        found
            .map(|group| group.id)
            .with_context(|| format!("found no access group {:?}; {place}", self.group))
    }

    async fn members(&self, context: &Context) -> Result<String> {
        Ok(format!("{}/members", GROUP.one(self.id(context).await?)))
    }
}

impl Grant {
    async fn route(&self, context: &Context) -> Result<Route> {
        let (workflow, group) =
            (find_workflow(context, &self.workflow).await?, self.group.id(context).await?);
        Ok(format!("/workflows/{workflow}/access_groups/{group}").into())
    }
}
