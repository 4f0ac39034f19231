//! Dials the server's WebSocket, carries messages over it, and dials again.

use std::{
    net::{IpAddr, Ipv4Addr},
    path::PathBuf,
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
    protocol::{CONNECT_PATH, FromWorker, TOKEN_ENDED, ToWorker},
};

use super::{
    Dial, Wire,
    endpoint::{Endpoint, Stream},
    relay::{self, Relay},
};
use crate::Error;

const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(15);
const FIRST_PAUSE: Duration = Duration::from_millis(100);
/// The pause between tries is a tenth of the outage so far, up to this. A restarted server renews every
/// lease once, and the worker must be back before that runs out.
const LONGEST_PAUSE: Duration = Duration::from_secs(5);

type Socket = WebSocketStream<Stream>;

pub struct Dialer {
    /// Where the server last answered.
    server: Endpoint,
    credentials: HeaderMap,
    address_file: Option<PathBuf>,
    has_remote_jobs: bool,
    relay: Option<Relay>,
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
        Ok(Self { server, credentials, address_file, has_remote_jobs, relay: None })
    }

    pub async fn keep_dialling(mut self, results: UnboundedSender<Dial>) {
        let mut away_since = Instant::now();
        while !results.is_closed() {
            match self.dial().await {
                Ok((socket, api_url)) => {
                    let (to_server, outgoing) = unbounded_channel();
                    let (incoming, from_server) = unbounded_channel();
                    _ = results.send(Dial::Open { wire: Wire { to_server, from_server }, api_url });
                    carry(socket, outgoing, incoming).await;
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
        let mut outcome = self.open(&self.server).await;
        if outcome.is_err() {
            for server in self.announced_addresses().await {
                if let Ok(opened) = self.open(&server).await {
                    (outcome, self.server) = (Ok(opened), server);
                    break;
                }
            }
        }
        let (socket, own_address) = outcome?;
        Ok((socket, self.api_url(own_address).await?))
    }

    /// Where else the server says that it listens, as it may after a restart.
    async fn announced_addresses(&self) -> Vec<Endpoint> {
        let Some(path) = &self.address_file else { return Vec::new() };
        let note = tokio::fs::read(path).await.unwrap_or_default();
        let Ok(note) = serde_json::from_slice::<ServerAddress>(&note) else { return Vec::new() };
        // A relay that other nodes can reach must not lead to a listener meant for this host alone.
        let is_local = note.hostname == crate::options::hostname() && !self.has_remote_jobs;
        let local = is_local.then(|| Endpoint::parse(&note.url, None));
        let remote = note.worker_url.map(|url| Endpoint::parse(&url, note.fingerprint.as_deref()));
        let is_new = |other: &Endpoint| {
            other.url() != self.server.url() || other.fingerprint != self.server.fingerprint
        };
        local.into_iter().chain(remote).flatten().filter(is_new).collect()
    }

    async fn open(&self, server: &Endpoint) -> Result<(Socket, IpAddr), Dial> {
        let handshake = async {
            let url = format!("ws://{}{}/api/v1{CONNECT_PATH}", server.authority, server.prefix);
            let mut request = url.into_client_request()?;
            request.headers_mut().extend(self.credentials.clone());
            let (stream, own_address) = server.connect().await?;
            // The buffer is cleared for each read, so a large one costs time for every small message.
            let config = WebSocketConfig::default().read_buffer_size(16 << 10);
            let config = config.max_message_size(None).max_frame_size(None);
            let (socket, _) = client_async_with_config(request, stream, Some(config)).await?;
            Ok((socket, own_address))
        };
        match tokio::time::timeout(HANDSHAKE_TIMEOUT, handshake).await {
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
        while let Some(Ok(frame)) = stream.next().await {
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
