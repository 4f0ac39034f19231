//! What `weft server` and `weft admin` do besides serving.

use std::{
    fs,
    io::{Read, Write},
    os::unix::fs::PermissionsExt,
    time::Duration,
};

use serde_json::json;

use crate::{
    harness::{Sandbox, Signal, wait_until},
    team::http::Http,
};

#[test]
fn an_export_holds_the_chosen_workflows_and_no_trace_of_others() {
    let sandbox = Sandbox::new();
    for name in ["public", "confidential"] {
        sandbox.create(&format!("{{name: {name}, jobs: [{{name: a, command: echo {name}}}]}}"));
        sandbox.ok(&format!("run {name}"));
    }
    sandbox.ok("tokens create confidential");
    sandbox.fails("server export -o part.db --user nobody").says("no workflow matches");
    sandbox.ok("server export -o part.db public").says("Wrote 1 workflow");
    assert_eq!(sandbox.items("--db part.db workflows list").len(), 1);
    assert_eq!(sandbox.items("--db part.db results list public")[0]["return_code"], 0);
    assert!(!sandbox.read("part.db").contains("confidential"));

    sandbox.fails("server export -o part.db").says("--overwrite");
    sandbox.ok("server export -o part.db --overwrite").says("Wrote 2 workflows");
    sandbox.fails("server export -o weft_output/weft.db --overwrite public");
    assert_eq!(sandbox.items("workflows list").len(), 2);
}

#[test]
fn a_unix_socket_leads_to_the_server_and_ends_with_it() {
    let sandbox = Sandbox::new();
    let server = sandbox.server("--socket weft.sock");
    sandbox.script("curl -sf --unix-socket weft.sock http://localhost/health").with_code(0).says("ok");
    sandbox.ok("server stop");
    server.process.wait().with_code(0);
    assert!(!sandbox.path("weft.sock").exists());
}

#[test]
fn watched_requests_show_their_bodies_but_no_token() {
    let sandbox = Sandbox::new();
    let server = sandbox.server("");
    let watchers = ["--include-bodies", ""].map(|flag| sandbox.spawn(&format!("admin tail-api {flag}")));
    wait_until("both watch", || watchers.iter().all(|watcher| watcher.stderr().contains("Watching")));
    let token = sandbox.ok("tokens create mine").stdout;
    sandbox.ok("workflows new -n visible");
    let owner = Http::new(&server.url).bearer(&server.token);
    owner.post("/workflows/1/recover", json!({"default_environment": {"KEY": "private"}}));
    for route in ["allocate", "regenerate", "schedule_nodes", "submit"] {
        owner.post(
            &format!("/workflows/1/{route}"),
            json!({"dry_run": true, "submitter": {"environment": {"KEY": "private"}}}),
        );
    }
    wait_until("both have seen it", || watchers.iter().all(|watcher| watcher.stdout().contains("/submit")));
    let [with_bodies, plain] = watchers.map(|watcher| watcher.stdout());
    assert!(with_bodies.contains(r#""name":"visible""#), "{with_bodies}");
    for secret in [token.trim(), "private"] {
        assert!(!with_bodies.contains(secret), "{with_bodies}");
    }
    assert!(!plain.contains("visible"));
}

#[test]
fn a_snapshot_that_holds_password_hashes_is_private() {
    let sandbox = Sandbox::new();
    let server = sandbox.server("");
    sandbox.script("echo 'correct horse' | weft users add ada").with_code(0);
    server.process.signal(Signal::USR1);
    sandbox.wait_for_file("weft-server-snapshot.db");
    assert_eq!(
        sandbox.path("weft-server-snapshot.db").metadata().unwrap().permissions().mode() & 0o777,
        0o600
    );
    assert_eq!(sandbox.items("--db weft-server-snapshot.db users list")[0]["name"], "ada");
}

/// A connection that is closed with a body unread is reset, which can cut the reply off.
#[test]
fn a_route_that_takes_no_body_answers_in_full_though_one_comes_late() {
    let sandbox = Sandbox::new();
    let server = sandbox.server("--no-auth");
    sandbox.ok("workflows new -n idle");
    let mut stream = Http::new(&server.url).connect();
    stream.write_all(b"POST /api/v1/workflows/1/pause HTTP/1.0\r\nContent-Length: 4\r\n\r\n").unwrap();
    std::thread::sleep(Duration::from_millis(300));
    stream.write_all(b"nu").unwrap();
    // A reset would have arrived by now, and would fail the next write.
    std::thread::sleep(Duration::from_millis(100));
    stream.write_all(b"ll").unwrap();
    stream.set_read_timeout(Some(Duration::from_secs(120))).unwrap();
    let mut reply = String::new();
    stream.read_to_string(&mut reply).unwrap();
    assert!(reply.contains(r#""is_paused":true"#), "{reply}");
}

/// No systemd runs here, so a stand-in takes systemctl's calls.
#[test]
fn a_service_keeps_its_options_as_typed_and_a_refused_one_leaves_no_unit() {
    let mut sandbox = Sandbox::new();
    sandbox.write(
        "bin/systemctl",
        "#!/bin/sh\necho \"$*\" >>calls\n[ ! -e broken ] || { echo no bus >&2; exit 1; }\n",
    );
    sandbox.script("chmod +x bin/systemctl; touch broken").with_code(0);
    sandbox.set_env("PATH", sandbox.path("bin").display().to_string());
    sandbox.set_env("XDG_CONFIG_HOME", sandbox.path("").display().to_string());
    let install = "server service install --user --port 9000 --db '100% \"$mine\".db'";
    sandbox.fails(install).says("no bus");
    assert!(!sandbox.path("systemd/user/weft.service").exists());

    fs::remove_file(sandbox.path("broken")).unwrap();
    sandbox.ok(install);
    let unit = sandbox.read("systemd/user/weft.service");
    assert!(unit.contains(r#"weft" "server" "--port" "9000" "--db" "100%% \"$$mine\".db""#), "{unit}");
    sandbox.ok("server service uninstall --user");
    assert!(sandbox.read("calls").ends_with("--user disable --now weft.service\n--user daemon-reload\n"));
    assert!(!sandbox.path("systemd/user/weft.service").exists());
}
