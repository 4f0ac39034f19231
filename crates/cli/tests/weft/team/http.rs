//! Requests with exactly the headers that a test names, to a server that it has started.

use std::{
    io::{self, BufRead, BufReader, Read, Write},
    net::TcpStream,
    time::Duration,
};

use serde_json::Value;

#[derive(Clone)]
pub struct Http {
    authority: String,
    /// What stands before every route.
    pub prefix: String,
    headers: Vec<(String, String)>,
}

impl Http {
    pub fn new(url: &str) -> Self {
        let rest = url.strip_prefix("http://").unwrap();
        let (authority, path) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
        let prefix = format!("{}/api/v1", path.trim_end_matches("/torc-service/v1"));
        Self {
            authority: authority.to_owned(),
            prefix,
            headers: vec![("Host".to_owned(), authority.to_owned())],
        }
    }

    pub fn at(&self, prefix: &str) -> Self {
        Self { prefix: prefix.to_owned(), ..self.clone() }
    }

    pub fn header(&self, name: &str, value: &str) -> Self {
        let mut changed = self.clone();
        changed.headers.retain(|(other, _)| other != name);
        changed.headers.push((name.to_owned(), value.to_owned()));
        changed
    }

    pub fn bearer(&self, token: &str) -> Self {
        self.header("Authorization", &format!("Bearer {token}"))
    }

    pub fn basic(&self, user: &str, password: &str) -> Self {
        let client = weft_client::Client::new("localhost", None, Default::default()).unwrap();
        self.header("Authorization", &client.with_password(user, password).credentials()[0].1)
    }

    pub fn get(&self, route: &str) -> Reply {
        self.send("GET", route, &Value::Null)
    }

    pub fn post(&self, route: &str, body: Value) -> Reply {
        self.send("POST", route, &body)
    }

    pub fn put(&self, route: &str, body: Value) -> Reply {
        self.send("PUT", route, &body)
    }

    pub fn delete(&self, route: &str) -> Reply {
        self.send("DELETE", route, &Value::Null)
    }

    pub fn connect(&self) -> TcpStream {
        TcpStream::connect(&self.authority).unwrap()
    }

    pub fn send(&self, method: &str, route: &str, body: &Value) -> Reply {
        self.send_text(method, route, &if body.is_null() { String::new() } else { body.to_string() })
    }

    pub fn send_text(&self, method: &str, route: &str, body: &str) -> Reply {
        let mut stream = self.begin(method, route, body.len());
        stream.write_all(body.as_bytes()).unwrap();
        Reply::read(stream, &format!("{method} {route}"))
    }

    /// For a server that may be killed at any moment.
    pub fn try_send(&self, method: &str, route: &str, body: &Value) -> io::Result<Reply> {
        let body = if body.is_null() { String::new() } else { body.to_string() };
        let mut stream = self.try_begin(method, route, body.len())?;
        stream.write_all(body.as_bytes())?;
        Reply::try_read(stream, &format!("{method} {route}"))
    }

    /// Announces a body, and never sends it.
    pub fn without_body(&self, method: &str, route: &str, length: usize) -> Reply {
        Reply::read(self.begin(method, route, length), &format!("{method} {route}"))
    }

    /// Sends the head. HTTP/1.0 has no chunks to take apart.
    pub fn begin(&self, method: &str, route: &str, length: usize) -> TcpStream {
        self.try_begin(method, route, length).unwrap()
    }

    fn try_begin(&self, method: &str, route: &str, length: usize) -> io::Result<TcpStream> {
        let headers: String =
            self.headers.iter().flat_map(|(name, value)| [name, ": ", value, "\r\n"]).collect();
        let mut stream = TcpStream::connect(&self.authority)?;
        stream.set_nodelay(true)?;
        stream.set_read_timeout(Some(Duration::from_secs(120)))?;
        let head = format!(
            "{method} {}{route} HTTP/1.0\r\n{headers}Content-Type: application/json\r\nContent-Length: {length}\r\n\r\n",
            self.prefix
        );
        stream.write_all(head.as_bytes())?;
        Ok(stream)
    }
}

pub struct Reply {
    request: String,
    pub status: u16,
    head: String,
    /// Empty for an event stream.
    pub body: String,
    rest: BufReader<TcpStream>,
}

impl Reply {
    pub fn read(stream: TcpStream, request: &str) -> Self {
        Self::try_read(stream, request).unwrap_or_else(|error| panic!("{request} got no reply: {error}"))
    }

    fn try_read(stream: TcpStream, request: &str) -> io::Result<Self> {
        let (mut rest, mut head) = (BufReader::new(stream), String::new());
        while !head.ends_with("\r\n\r\n") {
            if rest.read_line(&mut head)? == 0 {
                return Err(io::ErrorKind::UnexpectedEof.into());
            }
        }
        let status = head[9..12].parse().unwrap();
        let mut reply = Self { request: request.to_owned(), status, head, body: String::new(), rest };
        if !reply.head.contains("text/event-stream") {
            let (length, mut body) = (reply.header("content-length").parse().unwrap_or(u64::MAX), Vec::new());
            reply.rest.by_ref().take(length).read_to_end(&mut body)?;
            reply.body = String::from_utf8_lossy(&body).into_owned();
        }
        Ok(reply)
    }

    #[track_caller]
    pub fn has_any<const N: usize>(self, statuses: [u16; N]) -> u16 {
        assert!(statuses.contains(&self.status), "{} gave {} {}", self.request, self.status, self.body);
        self.status
    }

    #[track_caller]
    pub fn has(self, status: u16) -> Self {
        assert_eq!(self.status, status, "{} gave {}", self.request, self.body);
        self
    }

    #[track_caller]
    pub fn ok(self) -> Value {
        serde_json::from_str(&self.has(200).body).unwrap()
    }

    /// One field of each item of a list.
    #[track_caller]
    pub fn column(self, field: &str) -> Vec<Value> {
        self.ok()["items"].as_array().unwrap().iter().map(|item| item[field].clone()).collect()
    }

    pub fn header(&self, name: &str) -> &str {
        self.head.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(": ")).unwrap_or_default()
    }

    /// The data of a stream's next event, or `None` at its end.
    pub fn next_event(&mut self) -> Option<Value> {
        let mut lines = self.rest.by_ref().lines().map(Result::unwrap).take(40);
        let event = lines.find_map(|line| Some(serde_json::from_str(line.strip_prefix("data: ")?).unwrap()));
        assert!(event.is_some() || self.rest.fill_buf().unwrap().is_empty(), "{} only idles", self.request);
        event
    }

    #[track_caller]
    pub fn wait_for(&mut self, is_wanted: impl Fn(&Value) -> bool) -> Value {
        std::iter::from_fn(|| self.next_event()).find(is_wanted).expect("the stream goes on")
    }

    pub fn wait_for_the_end(&mut self) {
        while self.next_event().is_some() {}
    }
}
