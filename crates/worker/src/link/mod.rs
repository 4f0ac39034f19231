//! The way to the server: a channel within the process, or a WebSocket that is dialled again when it breaks.

mod endpoint;
mod relay;
mod socket;

use std::{path::PathBuf, time::Duration};

use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};
use tokio_util::task::AbortOnDropHandle;
use weft_client::Trust;
use weft_model::protocol::{FromWorker, ToWorker};

pub use self::relay::{Relay, relay_to, relay_trusting};
use self::{endpoint::Endpoint, socket::Dialer};
use crate::Error;

const FAREWELL: Duration = Duration::from_secs(2);

pub enum Link {
    Channel {
        to_server: UnboundedSender<FromWorker>,
        from_server: UnboundedReceiver<ToWorker>,
        /// The server's address, without the API's path.
        api_url: String,
    },
    Socket {
        url: String,
        /// The headers that say who is calling.
        credentials: Vec<(&'static str, String)>,
        trust: Trust,
        /// Of the certificate that an `https` server must show, whatever `trust` says.
        fingerprint: Option<String>,
        /// The server's [`weft_model::address::ServerAddress`], read again whenever it does not answer.
        address_file: Option<PathBuf>,
    },
}

/// What an attempt to reach the server led to.
enum Dial {
    Open { wire: Wire, api_url: String, database_id: Option<String> },
    Unreachable(String),
    Refused(String),
}

/// One connection, which lasts until either side drops its ends.
struct Wire {
    to_server: UnboundedSender<FromWorker>,
    from_server: UnboundedReceiver<ToWorker>,
}

pub enum News {
    /// Jobs reach the server at `api_url`, which stays the same for the worker's life.
    Opened {
        api_url: String,
        /// Absent on a channel, and from weft 0.1.0.
        database_id: Option<String>,
    },
    Message(ToWorker),
    Closed,
    Unreachable(String),
    Refused(String),
    /// No connection will ever open again.
    Gone,
}

pub struct Connection {
    wire: Option<Wire>,
    dials: UnboundedReceiver<Dial>,
    dialer: Option<AbortOnDropHandle<()>>,
    relay: Option<Relay>,
}

impl Connection {
    /// `has_remote_jobs` says that jobs on other nodes must reach the server through this worker.
    pub async fn open(link: Link, has_remote_jobs: bool) -> Result<Self, Error> {
        let (results, dials) = unbounded_channel();
        let mut connection = Self { wire: None, dials, dialer: None, relay: None };
        match link {
            Link::Channel { to_server, from_server, mut api_url } => {
                if has_remote_jobs {
                    let server = Endpoint::parse(&api_url, None)?;
                    let relay = Relay::start(relay::node_address(None).await, server).await;
                    let relay = relay.map_err(Error::cannot("open the jobs' relay to the server"))?;
                    api_url = connection.relay.insert(relay).url.clone();
                }
                _ = results.send(Dial::Open {
                    wire: Wire { to_server, from_server },
                    api_url,
                    database_id: None,
                });
            }
            Link::Socket { url, credentials, trust, fingerprint, address_file } => {
                let server = Endpoint::trusting(&url, fingerprint.as_deref(), &trust)?;
                let dialer = Dialer::new(server, &credentials, address_file, has_remote_jobs)?;
                connection.dialer = Some(AbortOnDropHandle::new(tokio::spawn(dialer.keep_dialling(results))));
            }
        }
        Ok(connection)
    }

    /// Safe to cancel.
    pub async fn next(&mut self) -> News {
        if let Some(wire) = &mut self.wire {
            let message = wire.from_server.recv().await;
            return message.map(News::Message).unwrap_or_else(|| {
                self.wire = None;
                News::Closed
            });
        }
        match self.dials.recv().await {
            Some(Dial::Open { wire, api_url, database_id }) => {
                self.wire = Some(wire);
                News::Opened { api_url, database_id }
            }
            Some(Dial::Unreachable(reason)) => News::Unreachable(reason),
            Some(Dial::Refused(reason)) => News::Refused(reason),
            None => News::Gone,
        }
    }

    /// The message is lost if no connection is open.
    pub fn send(&self, message: FromWorker) {
        if let Some(wire) = &self.wire {
            _ = wire.to_server.send(message);
        }
    }

    /// Gives up on a silent connection, if another can take its place.
    pub fn redial(&mut self) {
        if let (Some(wire), Some(_)) = (&mut self.wire, &self.dialer) {
            wire.from_server.close();
        }
    }

    /// Waits until the server has what was sent.
    pub async fn close(self) {
        if let (Some(Wire { to_server, mut from_server }), Some(_)) = (self.wire, &self.dialer) {
            drop(to_server);
            _ = tokio::time::timeout(FAREWELL, async { while from_server.recv().await.is_some() {} }).await;
        }
    }
}
