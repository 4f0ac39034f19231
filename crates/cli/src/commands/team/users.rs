//! `weft users`: the accounts of a server.

use anyhow::Result;
use clap::{Subcommand, builder::BoolishValueParser};
use serde_json::json;
use weft_model::access::{CallerKind, NewUser, User, UserChange, WhoAmI};

use super::parse_user_name;
use crate::{
    commands::records::given,
    connection::Purpose,
    context::Context,
    output::{Column, Listing},
    prompt::{self, Prompts},
    selection::Paging,
};

const USERS: Listing = Listing::new(
    "users",
    &[
        Column::new("Name", "name"),
        Column::new("Source", "source"),
        Column::new("Admin", "is_admin"),
        Column::new("May Use Server", "may_use_server"),
        Column::new("Disabled", "is_disabled"),
    ],
);

#[derive(Subcommand)]
pub enum Command {
    /// Add a user; the password is asked for, or read from a pipe
    Add {
        #[arg(value_parser = parse_user_name)]
        name: String,
        /// Let them see and do everything
        #[arg(long)]
        admin: bool,
        /// Let them run any command under the server's account
        #[arg(long)]
        may_use_server: bool,
        /// For someone who signs in through the proxy or the password file
        #[arg(long)]
        no_password: bool,
    },
    /// List the users
    List(Paging),
    /// Grant or withdraw a user's rights, or lock them out
    Update {
        #[arg(value_parser = parse_user_name)]
        name: String,
        /// Whether they see and do everything
        #[arg(long, value_name = "BOOL", value_parser = BoolishValueParser::new())]
        admin: Option<bool>,
        /// Whether they may run any command under the server's account
        #[arg(long, value_name = "BOOL", value_parser = BoolishValueParser::new())]
        may_use_server: Option<bool>,
        /// Whether their password, tokens and links are refused
        #[arg(long, value_name = "BOOL", value_parser = BoolishValueParser::new())]
        disabled: Option<bool>,
    },
    /// Change your password, or as an admin another's
    Passwd {
        #[arg(value_parser = parse_user_name)]
        name: Option<String>,
    },
    /// Delete a user with their tokens, links and boards; their workflows stay
    Delete {
        #[arg(value_parser = parse_user_name)]
        name: String,
        #[command(flatten)]
        prompts: Prompts,
    },
}

impl Command {
    pub async fn run(self, context: &Context) -> Result<()> {
        if !matches!(self, Self::List(_)) {
            context.output.refuse_csv()?;
        }
        let purpose = if matches!(self, Self::Add { .. }) { Purpose::Create } else { Purpose::Existing };
        let client = &context.connect(purpose).await?.client;
        let (verb, user): (&str, User) = match self {
            Self::List(paging) => return context.output.pages(USERS, client, "/users".into(), paging).await,
            Self::Add { name, admin: is_admin, may_use_server, no_password } => {
                let password = (!no_password).then(|| prompt::new_password(&name)).transpose()?;
                ("Added", client.post("/users", &NewUser { name, password, is_admin, may_use_server }).await?)
            }
            Self::Update { name, admin, may_use_server, disabled } => {
                let change =
                    json!({ "is_admin": admin, "may_use_server": may_use_server, "is_disabled": disabled });
                ("Updated", client.put(format!("/users/{name}"), &given(change)?).await?)
            }
            Self::Passwd { name } => {
                let me: WhoAmI = client.get("/whoami").await?;
                let name = name.or(me.user.clone()).unwrap_or_else(crate::connection::credentials::user_name);
                let route = format!("/users/{name}");
                client.get::<User>(route.as_str()).await?;
                let is_own = me.kind == CallerKind::User && me.user.as_ref() == Some(&name);
                let current_password = is_own.then(|| prompt::secret("Current password:")).transpose()?;
                let password = Some(prompt::new_password(&name)?);
                let change = UserChange { password, current_password, ..UserChange::default() };
                ("Changed the password of", client.put(route, &change).await?)
            }
            Self::Delete { name, prompts } => {
                if !prompts
                    .confirm(context, &format!("Delete {name}, with their tokens, links and boards?"))?
                {
                    return Ok(());
                }
                ("Deleted", client.delete(format!("/users/{name}")).await?)
            }
        };
        context.output.report(&user, format!("{verb} user {}", user.name))
    }
}
