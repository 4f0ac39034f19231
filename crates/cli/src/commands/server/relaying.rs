//! What `weft server` does while a server on another host holds the database: it leads there.

use std::time::Duration;

use anyhow::Result;
use serde_json::json;
use weft_server::{ServerOptions, discovery, lease::Served};
use weft_worker::Shutdown;

use crate::{
    connection::{Follower, Relay, Succession, background::Recipe},
    context::Context,
    limits::LimitFlags,
    output::note,
};

/// Long enough to paste a link into a browser.
const UNUSED_TIME: Duration = Duration::from_secs(120);

pub struct Relaying {
    /// Whether the user has named the port.
    pub has_port: bool,
    pub while_used: bool,
}

impl Relaying {
    pub async fn run(
        self,
        context: &Context,
        options: &ServerOptions,
        served: Served,
        signals: &Shutdown,
    ) -> Result<()> {
        let (host, database) = (served.address.hostname.clone(), &options.db);
        let recipe = Recipe::new(context, database.clone(), LimitFlags::default());
        let follower = Follower::start(recipe, served, None, Succession::AfterAny)?;
        let relay = match Relay::start(&follower, &options.host, options.port).await {
            Err(_) if !self.has_port => Relay::start(&follower, &options.host, 0).await?,
            started => started?,
        };
        let link = format!("{}/?token={}", relay.url, discovery::token_of(database).unwrap_or_default());
        match context.output.is_json() {
            true => context.output.line(json!({"url": relay.url, "sign_in_link": link}))?,
            false => context.output.line(link)?,
        }
        note!(
            "The database is served on {host}, and {} leads there, so only --host and --port apply. \
             Ctrl-C ends this command and leaves the workflows running.",
            relay.url
        );
        tokio::select! {
            () = signals.graceful.cancelled() => {}
            () = relay.connections.absent_for(UNUSED_TIME), if self.while_used => {}
        }
        drop(relay);
        follower.close().await
    }
}
