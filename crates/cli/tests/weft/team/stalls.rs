//! Clients that keep the server waiting.

use std::{
    io::{ErrorKind, Read, Write},
    net::TcpStream,
    time::Duration,
};

use serde_json::json;

use super::{Team, deployment::openssl, http::Reply, one_job};
use crate::harness::{Sandbox, wait_until};

/// Gives what the server sent before it closed the connection.
#[track_caller]
fn until_closed(mut stream: TcpStream) -> String {
    stream.set_read_timeout(Some(Duration::from_secs(120))).unwrap();
    let mut received = Vec::new();
    if let Err(error) = stream.read_to_end(&mut received) {
        assert_eq!(error.kind(), ErrorKind::ConnectionReset, "the connection stays open");
    }
    String::from_utf8_lossy(&received).into_owned()
}

fn sending(mut stream: TcpStream, text: &str) -> TcpStream {
    stream.write_all(text.as_bytes()).unwrap();
    stream
}

#[test]
fn strangers_give_way_to_those_who_sign_in() {
    let team = Team::start("--max-connections 3 --client-timeout 86400");
    let stall = |_| sending(team.stranger().begin("POST", "/sign_in", 99), "{");
    let mut stalled: Vec<_> = (0..300).map(stall).collect();
    team.admin.get("/workflows").has(200);
    until_closed(stalled.remove(0));
}

#[test]
fn a_full_server_drops_an_idle_client_and_refuses_when_all_are_busy() {
    let team = Team::start("--max-connections 2 --client-timeout 86400");
    let token = &team.server.token;
    let ping =
        format!("GET /api/v1/ping HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer {token}\r\n\r\n");
    let idle = sending(team.stranger().connect(), &ping);
    idle.peek(&mut [0]).unwrap();
    let mut streams = Vec::new();
    wait_until("two streams are open", || {
        streams.extend(Some(team.admin.get("/live")).filter(|reply| reply.status == 200));
        streams.len() == 2
    });
    assert!(until_closed(idle).starts_with("HTTP/1.1 200"));
    let refusal = team.admin.get("/ping").has(503);
    assert!(refusal.body.contains("--max-connections") && refusal.header("retry-after") == "5");
    drop(streams);
    wait_until("there is room again", || team.admin.get("/ping").status == 200);
}

#[test]
fn every_kind_of_stall_ends_its_connection() {
    let team = Team::start("--client-timeout 3");
    team.sandbox.create(&one_job("w", "true"));
    let long = json!({"workflow_id": 1, "name": "long", "data": "x".repeat(16 << 20)});
    team.admin.post("/bulk_user_data", json!({ "user_data": [long] })).has(200);
    let unread = team.admin.begin("GET", "/user_data/1", 0);
    let silent = team.stranger().connect();
    let half_a_head = sending(team.stranger().connect(), "GET /health HTTP/1.1\r\nHo");
    let idle = sending(team.stranger().connect(), "GET /health HTTP/1.1\r\nHost: localhost\r\n\r\n");
    let half_a_sign_in = sending(team.stranger().begin("POST", "/sign_in", 99), "{");
    let half_an_import = sending(team.admin.begin("POST", "/import", 1 << 20), "{");
    let mut dripping = team.admin.begin("POST", "/bulk_jobs", 1 << 20);

    wait_until("a byte now and then is too little", || dripping.write_all(b" ").is_err());
    assert_eq!(until_closed(silent) + &until_closed(half_a_head), "");
    assert!(until_closed(idle).starts_with("HTTP/1.1 200"));
    for stream in [half_a_sign_in, half_an_import] {
        Reply::read(stream, "half a body").has(408);
    }
    unread.peek(&mut [0]).unwrap();
    wait_until("the reply is dropped", || {
        team.admin.get("/metrics").body.contains("\nweft_request_memory_bytes 0\n")
    });
    assert!(until_closed(unread).len() < 16 << 20);
}

#[test]
fn a_handshake_that_never_ends_is_closed() {
    let site = Sandbox::new();
    openssl(&site, "-subj /CN=server -keyout server.key -out server.pem");
    let server = site.server("--tls-cert server.pem --tls-key server.key --client-timeout 1");
    let stream = TcpStream::connect(server.url.trim_start_matches("https://")).unwrap();
    assert_eq!(until_closed(sending(stream, "\x16\x03\x01")), "");
}
