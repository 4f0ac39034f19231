//! Dials the server's WebSocket, carries messages over it, and dials again.

use std::{
    net::{IpAddr, Ipv4Addr},
    path::{Path, PathBuf},
    time::{Duration, Instant},
};

use futures_util::{SinkExt, StreamExt};
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};
use tokio_tungstenite::{
    WebSocketStream, client_async_with_config,
    tungstenite::{
        self, Message,
        client::IntoClientRequest,
        http::{HeaderMap, HeaderValue, StatusCode},
        protocol::WebSocketConfig,
    },
};
use weft_model::{
    address::ServerAddress,
    protocol::{CONNECT_PATH, DATABASE_HEADER, FromWorker, TOKEN_ENDED, ToWorker},
};

use super::{
    Dial, Wire,
    endpoint::{Endpoint, Stream},
    relay::{self, Relay},
};
use crate::{Error, log_folder};

const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(15);
const FIRST_PAUSE: Duration = Duration::from_millis(100);
/// The pause between tries is a tenth of the outage so far, up to this. A restarted server renews every
/// lease once, and the worker must be back before that runs out.
const LONGEST_PAUSE: Duration = Duration::from_secs(5);
/// Longer than a server usually takes to answer a heartbeat. After it, the worker looks for a successor.
const SILENCE: Duration = Duration::from_secs(20);

type Socket = WebSocketStream<Stream>;

struct Opened {
    socket: Socket,
    own_address: IpAddr,
    database_id: Option<String>,
}

pub struct Dialer {
    /// Where the server last answered.
    server: Endpoint,
    credentials: HeaderMap,
    address_file: Option<PathBuf>,
    has_remote_jobs: bool,
    relay: Option<Relay>,
    /// Of the first server that has answered. Another database's is not this worker's server.
    database_id: Option<String>,
    /// The address file as it was when `server` answered.
    note: Option<ServerAddress>,
}

impl Dialer {
    pub fn new(
        server: Endpoint,
        headers: &[(&'static str, String)],
        address_file: Option<PathBuf>,
        has_remote_jobs: bool,
    ) -> Result<Self, Error> {
        let mut credentials = HeaderMap::new();
        for (name, value) in headers {
            let mut value = HeaderValue::try_from(value).map_err(|_| {
                Error::BadOption("a token or cookie must be one line of plain text".to_owned())
            })?;
            value.set_sensitive(true);
            credentials.insert(*name, value);
        }
        Ok(Self {
            server,
            credentials,
            address_file,
            has_remote_jobs,
            relay: None,
            database_id: None,
            note: None,
        })
    }

    pub async fn keep_dialling(mut self, results: UnboundedSender<Dial>) {
        let mut away_since = Instant::now();
        while !results.is_closed() {
            match self.dial().await {
                Ok((socket, api_url)) => {
                    let (to_server, outgoing) = unbounded_channel();
                    let (incoming, from_server) = unbounded_channel();
                    let (wire, database_id) = (Wire { to_server, from_server }, self.database_id.clone());
                    _ = results.send(Dial::Open { wire, api_url, database_id });
                    carry(socket, outgoing, incoming, &self).await;
                    away_since = Instant::now();
                }
                Err(failure) => _ = results.send(failure),
            }
            // Chance keeps the workers of a cluster from all returning in the same instant.
            let pause = (away_since.elapsed() / 10).clamp(FIRST_PAUSE, LONGEST_PAUSE);
            tokio::time::sleep(pause.mul_f64(0.5 + fastrand::f64() / 2.0)).await;
        }
    }

    async fn dial(&mut self) -> Result<(Socket, String), Dial> {
        let note = read_note(self.address_file.as_deref()).await;
        let mut servers = note.as_ref().map(|note| self.announced_addresses(note)).unwrap_or_default();
        // A server that was suspended still takes connections, and never answers.
        let position = if self.is_successor(note.as_ref()) { servers.len() } else { 0 };
        servers.insert(position, self.server.clone());
        let mut failure = None;
        for server in servers {
            match self.open(&server).await {
                Ok(Opened { socket, own_address, database_id }) => {
                    (self.server, self.note) = (server, note);
                    self.database_id = self.database_id.take().or(database_id);
                    return Ok((socket, self.api_url(own_address).await?));
                }
                Err(problem) => _ = failure.get_or_insert(problem),
            }
        }
        Err(failure.expect("the last server is always tried"))
    }

    fn is_successor(&self, note: Option<&ServerAddress>) -> bool {
        note.zip(self.note.as_ref()).is_some_and(|(now, then)| !now.is_of_same_process(then))
    }

    /// Where else the server says that it listens, as it may after a restart.
    fn announced_addresses(&self, note: &ServerAddress) -> Vec<Endpoint> {
        // A relay that other nodes can reach must not lead to a listener meant for this host alone.
        let is_local = note.hostname == crate::options::hostname() && !self.has_remote_jobs;
        let local = is_local.then(|| Endpoint::parse(&note.url, None));
        // The workers' listener refuses the owner's token, with which `weft run` comes.
        let remote = note.worker_url.iter().chain(&note.command_url);
        let remote = remote.map(|url| Endpoint::parse(url, note.fingerprint.as_deref()));
        let is_new = |other: &Endpoint| {
            other.url() != self.server.url() || other.fingerprint != self.server.fingerprint
        };
        local.into_iter().chain(remote).flatten().filter(is_new).collect()
    }

    async fn open(&self, server: &Endpoint) -> Result<Opened, Dial> {
        let handshake = async {
            let url = format!("ws://{}{}/api/v1{CONNECT_PATH}", server.authority, server.prefix);
            let mut request = url.into_client_request()?;
            request.headers_mut().extend(self.credentials.clone());
            let (stream, own_address) = server.connect().await?;
            // The buffer is cleared for each read, so a large one costs time for every small message.
            let config = WebSocketConfig::default().read_buffer_size(16 << 10);
            let config = config.max_message_size(None).max_frame_size(None);
            let (socket, reply) = client_async_with_config(request, stream, Some(config)).await?;
            let database_id = reply.headers().get(DATABASE_HEADER).and_then(|id| id.to_str().ok());
            let database_id = database_id.filter(|id| log_folder::is_id(id)).map(str::to_owned);
            Ok(Opened { socket, own_address, database_id })
        };
        match tokio::time::timeout(HANDSHAKE_TIMEOUT, handshake).await {
            Ok(Ok(Opened { database_id: Some(id), .. }))
                if self.database_id.as_ref().is_some_and(|own| *own != id) =>
            {
                Err(Dial::Refused(format!("{} now serves another database", server.url())))
            }
            Ok(outcome) => outcome.map_err(|error| explain(&server.url(), error)),
            Err(_) => Err(Dial::Unreachable(format!("{} does not answer", server.url()))),
        }
    }

    async fn api_url(&mut self, own_address: IpAddr) -> Result<String, Dial> {
        if let Some(relay) = &self.relay {
            relay.server.send_replace(self.server.clone());
            return Ok(relay.url.clone());
        }
        if self.server.is_publicly_trusted() {
            return Ok(self.server.url());
        }
        let address = match self.has_remote_jobs {
            true => relay::node_address(Some(own_address)).await,
            false => Ipv4Addr::LOCALHOST.into(),
        };
        match Relay::start(address, self.server.clone()).await {
            Ok(relay) => Ok(self.relay.insert(relay).url.clone()),
            Err(error) => {
                Err(Dial::Unreachable(format!("cannot open the jobs' relay on {address}: {error}")))
            }
        }
    }
}

async fn read_note(path: Option<&Path>) -> Option<ServerAddress> {
    serde_json::from_slice(&tokio::fs::read(path?).await.ok()?).ok()
}

fn explain(url: &str, error: tungstenite::Error) -> Dial {
    match error {
        tungstenite::Error::Http(response) => match response.status() {
            StatusCode::UNAUTHORIZED
                if String::from_utf8_lossy(response.body().as_deref().unwrap_or_default())
                    .contains(TOKEN_ENDED) =>
            {
                Dial::Refused(TOKEN_ENDED.to_owned())
            }
            StatusCode::UNAUTHORIZED => {
                Dial::Refused(format!("{url} does not accept its token; check --token-file or WEFT_TOKEN"))
            }
            status if status.is_client_error() && status != StatusCode::TOO_MANY_REQUESTS => {
                let body = String::from_utf8_lossy(response.body().as_deref().unwrap_or_default());
                let detail = crate::logs::last_line(body.lines()).unwrap_or_default();
                Dial::Refused(format!("{url} answered {status} {detail}").trim_end().to_owned())
            }
            status => Dial::Unreachable(format!("{url} answered {status}")),
        },
        tungstenite::Error::Io(error) => Dial::Unreachable(format!("{url}: {error}")),
        error => Dial::Unreachable(format!("{url}: {error}")),
    }
}

/// Ends when the server closes the socket, or the worker stops listening.
async fn carry(
    socket: Socket,
    mut outgoing: UnboundedReceiver<FromWorker>,
    incoming: UnboundedSender<ToWorker>,
    dialer: &Dialer,
) {
    let (mut sink, mut stream) = socket.split();
    let send = async {
        while let Some(message) = outgoing.recv().await {
            sink.feed(Message::text(serde_json::to_string(&message).expect("messages are plain data")))
                .await?;
            if outgoing.is_empty() {
                sink.flush().await?;
            }
        }
        sink.close().await
    };
    let receive = async {
        loop {
            let frame = match tokio::time::timeout(SILENCE, stream.next()).await {
                Ok(Some(Ok(frame))) => frame,
                Err(_) if !dialer.is_successor(read_note(dialer.address_file.as_deref()).await.as_ref()) => {
                    continue;
                }
                _ => return,
            };
            let Message::Text(text) = frame else { continue };
            match serde_json::from_str(&text) {
                Ok(message) => _ = incoming.send(message),
                Err(error) => return tracing::warn!("cannot read the server's message: {error}"),
            }
        }
    };
    tokio::select! {
        Err(_) = send => {}
        () = receive => {}
        () = incoming.closed() => {}
    }
}
