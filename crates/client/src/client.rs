//! Requests to one server, as one caller.

use std::{net::IpAddr, sync::Arc, time::Duration};

use base64::{Engine, prelude::BASE64_STANDARD};
use reqwest::{ClientBuilder, Method, Request, RequestBuilder, Response, StatusCode, Url};
use serde::{Serialize, de::DeserializeOwned};
use weft_model::records::{API_PATH, TORC_API_PATH};

use crate::{Error, Locator, Route, error::root_cause};

const RETRIES_WHEN_BUSY: u32 = 5;
const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// How many servers of one database a request is sent to.
const MOST_TRIES: u32 = 8;
const STOPPING_PAUSE: Duration = Duration::from_millis(100);

/// Which certificates an HTTPS server may show.
#[derive(Clone, Debug, Default)]
pub enum Trust {
    #[default]
    System,
    /// Those in this PEM text, and those that they have signed.
    Authority(Vec<u8>),
    /// Those that this configuration accepts, such as one pinned by its fingerprint.
    Custom(Box<rustls::ClientConfig>),
    Any,
}

#[derive(Clone)]
pub struct Client {
    http: reqwest::Client,
    root: String,
    pub(crate) origin: String,
    token: Option<String>,
    credentials: Vec<(&'static str, String)>,
    trust: Trust,
    locator: Option<Arc<dyn Locator>>,
}

impl Client {
    /// `url` is the server's address, with or without the API's path.
    pub fn new(url: &str, token: Option<String>, trust: Trust) -> Result<Self, Error> {
        let parsed = parse_url(url)?;
        let mut builder = reqwest::Client::builder().connect_timeout(CONNECT_TIMEOUT).pool_idle_timeout(None);
        // A site's proxy reaches neither this host nor a listener that only the cluster sees.
        if is_loopback(&parsed) || matches!(trust, Trust::Custom(_)) {
            builder = builder.no_proxy();
        }
        let http = with_trust(builder, &parsed, &trust)?.build();
        let bearer = token.as_ref().map(|token| ("authorization", format!("Bearer {token}")));
        Ok(Self {
            http: http.map_err(|error| Error::Tls(root_cause(error)))?,
            root: root_of(&parsed),
            origin: parsed.origin().ascii_serialization(),
            token,
            credentials: Vec::from_iter(bearer),
            trust,
            locator: None,
        })
    }

    /// Signs in with a password, in place of any token.
    pub fn with_password(mut self, user: &str, password: &str) -> Self {
        let basic = format!("Basic {}", BASE64_STANDARD.encode(format!("{user}:{password}")));
        self.credentials.retain(|(name, _)| *name != "authorization");
        self.credentials.insert(0, ("authorization", basic));
        Self { token: None, ..self }
    }

    /// For a proxy in front of the server.
    pub fn with_cookie(mut self, cookie: String) -> Self {
        self.credentials.push(("cookie", cookie));
        self
    }

    /// Calls as the client that gave these.
    pub fn with_credentials(self, credentials: Vec<(&'static str, String)>) -> Self {
        Self { credentials, ..self }
    }

    /// Sends each request to whichever server holds the database by then.
    pub fn following(self, locator: Arc<dyn Locator>) -> Self {
        Self { locator: Some(locator), ..self }
    }

    /// The headers that say who is calling.
    pub fn credentials(&self) -> &[(&'static str, String)] {
        &self.credentials
    }

    pub fn trust(&self) -> &Trust {
        &self.trust
    }

    /// The server's address without the API's path, which is also the dashboard's.
    pub fn root_url(&self) -> &str {
        &self.root
    }

    pub fn token(&self) -> Option<&str> {
        self.token.as_deref()
    }

    pub async fn get<T: DeserializeOwned>(&self, route: impl Into<Route>) -> Result<T, Error> {
        self.fetch(self.request(Method::GET, route.into())).await
    }

    /// Pass `&()` where the route takes no body.
    pub async fn post<T: DeserializeOwned>(
        &self,
        route: impl Into<Route>,
        body: &impl Serialize,
    ) -> Result<T, Error> {
        self.fetch(self.request(Method::POST, route.into()).json(body)).await
    }

    pub async fn put<T: DeserializeOwned>(
        &self,
        route: impl Into<Route>,
        body: &impl Serialize,
    ) -> Result<T, Error> {
        self.fetch(self.request(Method::PUT, route.into()).json(body)).await
    }

    pub async fn delete<T: DeserializeOwned>(&self, route: impl Into<Route>) -> Result<T, Error> {
        self.fetch(self.request(Method::DELETE, route.into())).await
    }

    pub(crate) fn request(&self, method: Method, route: Route) -> RequestBuilder {
        let url = format!("{}{API_PATH}{}", self.root, route.path);
        let request = self.http.request(method, url).query(&route.query);
        self.credentials.iter().fold(request, |request, (name, value)| request.header(*name, value))
    }

    /// A server that is short of memory has done nothing yet, so it is asked again a few times.
    pub(crate) async fn send(&self, request: RequestBuilder) -> Result<Response, Error> {
        for _ in 0..RETRIES_WHEN_BUSY {
            let Some(copy) = request.try_clone() else { break };
            match self.send_to_holder(copy).await {
                Err(Error::Refused { details, .. }) if details["error"] == "Busy" => {
                    let seconds = details["retry_after_seconds"].as_u64().unwrap_or(1);
                    tokio::time::sleep(Duration::from_secs(seconds)).await;
                }
                outcome => return outcome,
            }
        }
        self.send_to_holder(request).await
    }

    async fn send_to_holder(&self, request: RequestBuilder) -> Result<Response, Error> {
        let mut request = request.build().map_err(|error| self.unreachable(error))?;
        let Some(locator) = &self.locator else {
            return self.judge(self.http.execute(request).await).await;
        };
        let (mut server, mut tries) = (locator.current(), 1);
        loop {
            let (spare, only_reads) = (request.try_clone(), request.method() == Method::GET);
            let sent = tokio::select! {
                biased;
                sent = server.http.execute(self.readdress(request, &server)) => Some(sent),
                () = locator.given_up(Arc::clone(&server)) => None,
            };
            let may_be_done =
                sent.as_ref().is_none_or(|sent| sent.as_ref().is_err_and(|it| !it.is_connect()));
            let away = |reason| Error::Unreachable { origin: server.origin.clone(), reason };
            let outcome = match sent {
                Some(sent) => server.judge(sent).await,
                None => Err(away("it has stopped answering".to_owned())),
            };
            let (error, spare) = match (outcome, spare) {
                (Err(error), Some(spare)) if error.is_server_away() && tries < MOST_TRIES => (error, spare),
                (outcome, _) => return outcome,
            };
            // A server that is stopping says so for a while before it has a successor.
            if error.status().is_some() {
                tokio::time::sleep(STOPPING_PAUSE).await;
            } else {
                tries += 1;
            }
            let next = locator.retry_at(Arc::clone(&server), may_be_done && !only_reads).await;
            server = next.map_err(|reason| reason.map_or(error, Error::NoHolder))?;
            request = spare;
        }
    }

    fn readdress(&self, mut request: Request, server: &Self) -> Request {
        let below_root = request.url().as_str().strip_prefix(&self.root);
        if let Some(url) = below_root.and_then(|rest| Url::parse(&format!("{}{rest}", server.root)).ok()) {
            *request.url_mut() = url;
        }
        request
    }

    async fn judge(&self, sent: reqwest::Result<Response>) -> Result<Response, Error> {
        let response = sent.map_err(|error| self.unreachable(error))?;
        match response.status() {
            status if status.is_success() => Ok(response),
            StatusCode::UNAUTHORIZED => {
                let problem = match self.credentials.first() {
                    _ if self.token.is_some() => "does not accept this token",
                    Some(("authorization", _)) => "does not accept this user name and password",
                    _ => "wants a token or a password",
                };
                Err(Error::Unauthorized { origin: self.origin.clone(), problem })
            }
            _ => Err(Error::from_refusal(response, &self.origin).await),
        }
    }

    pub(crate) fn unreachable(&self, error: reqwest::Error) -> Error {
        Error::Unreachable { origin: self.origin.clone(), reason: root_cause(error) }
    }

    async fn body(&self, request: RequestBuilder) -> Result<Vec<u8>, Error> {
        let bytes = self.send(request).await?.bytes().await;
        bytes.map(Vec::from).map_err(|error| self.unreachable(error))
    }

    pub(crate) async fn fetch<T: DeserializeOwned>(&self, request: RequestBuilder) -> Result<T, Error> {
        serde_json::from_slice(&self.body(request).await?)
            .map_err(|error| Error::BadReply { origin: self.origin.clone(), reason: error.to_string() })
    }
}

/// A server's address without the API's path.
pub fn root_url(url: &str) -> Result<String, Error> {
    parse_url(url).map(|url| root_of(&url))
}

fn parse_url(url: &str) -> Result<Url, Error> {
    let bad_url = |reason: String| Error::BadUrl { url: url.to_owned(), reason };
    let with_scheme = if url.contains("://") { url.to_owned() } else { format!("http://{url}") };
    let parsed = Url::parse(&with_scheme).map_err(|error| bad_url(error.to_string()))?;
    match parsed.scheme() {
        "http" | "https" => Ok(parsed),
        other => Err(bad_url(format!("weft does not speak {other}"))),
    }
}

fn root_of(url: &Url) -> String {
    let path = url.path().trim_end_matches('/');
    let prefix = [API_PATH, TORC_API_PATH].iter().find_map(|api| path.strip_suffix(api)).unwrap_or(path);
    format!("{}{prefix}", url.origin().ascii_serialization())
}

pub(crate) fn is_loopback(url: &Url) -> bool {
    let host = url.host_str().unwrap_or_default().trim_matches(['[', ']']);
    host == "localhost" || host.parse::<IpAddr>().is_ok_and(|ip| ip.is_loopback() || ip.is_unspecified())
}

pub(crate) fn with_trust(builder: ClientBuilder, url: &Url, trust: &Trust) -> Result<ClientBuilder, Error> {
    // It fails only when a provider is installed already.
    let _ = crate::tls::provider().install_default();
    // Reading the system's certificates takes longer than most commands, and fails where it has none.
    if url.scheme() == "http" {
        return Ok(builder.tls_certs_only([]));
    }
    Ok(match trust.config()? {
        Some(config) => builder.tls_backend_preconfigured(config),
        None => builder,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_of_an_address_gives_its_root() {
        for (url, root) in [
            ("localhost:8080", "http://localhost:8080"),
            ("http://localhost:8080/api/v1/", "http://localhost:8080"),
            ("http://127.0.0.1:9/t/abc/torc-service/v1", "http://127.0.0.1:9/t/abc"),
            ("https://example.org/weft/?token=abc", "https://example.org/weft"),
        ] {
            assert_eq!(root_url(url).unwrap(), root);
        }
    }

    #[test]
    fn only_this_host_counts_as_loopback() {
        let loopback = |url| is_loopback(&parse_url(url).unwrap());
        assert!(loopback("localhost:1") && loopback("127.0.0.2:1") && loopback("[::1]:1"));
        assert!(!loopback("localhost.example.org"));
    }
}
