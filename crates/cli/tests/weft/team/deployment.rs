//! TLS, metrics and backups.

use serde_json::json;

use super::{Team, one_job};
use crate::harness::{Process, Sandbox, text, wait_until};

pub(super) fn openssl(sandbox: &Sandbox, arguments: &str) {
    let mut command = sandbox.program("openssl");
    command.args(["req", "-x509", "-nodes", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256"]);
    command.args(arguments.split(' '));
    Process::start(command).wait().with_code(0);
}

#[test]
fn clients_workers_and_jobs_reach_a_server_over_tls() {
    let site = Sandbox::new();
    openssl(&site, "-subj /CN=authority -keyout ca.key -out ca.pem");
    openssl(&site, "-subj /CN=other -keyout other.key -out other.pem");
    openssl(
        &site,
        "-subj /CN=server -CA ca.pem -CAkey ca.key -keyout server.key -out server.pem \
         -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:false",
    );
    site.run("server --port 0 --https").with_code(2).says("--tls-cert");
    site.fails("server --port 0 --tls-cert server.pem --tls-key ca.key").says("cannot use server.pem");
    let server = site.server("--tls-cert server.pem --tls-key server.key");
    assert!(server.url.starts_with("https://127.0.0.1:"));

    let mut laptop = Sandbox::new();
    laptop.set_env("WEFT_URL", &server.url);
    laptop.set_env("WEFT_TOKEN", &server.token);
    let trusting = |name: &str| format!("--tls-ca-cert {}", site.path(name).display());
    laptop.fails("workflows list").says("--tls-ca-cert");
    laptop.fails(&format!("workflows list {}", trusting("other.pem"))).says("certificate");
    laptop.ok("workflows list --tls-insecure");
    laptop.write("spec.json", one_job("remote", "weft status > seen"));
    laptop.ok(&format!("run spec.json {}", trusting("ca.pem")));
    assert!(laptop.read("seen").contains("remote"));
    assert!(site.ok("shares create 1").stdout.starts_with(&server.url));
}

#[test]
fn a_server_beyond_loopback_warns_of_what_it_lacks() {
    let mut sandbox = Sandbox::new();
    assert!(!sandbox.server("--no-auth").process.stderr().contains("without"));
    // In a network of its own, which nothing else can reach.
    sandbox.set_env("WEFT_SERVER__HOST", "0.0.0.0");
    let mut command = sandbox.program("unshare");
    command.args(["--net", "weft", "server", "--port=0", "--no-auth"]);
    let log = crate::harness::Server::ready(Process::start(command)).process.stderr();
    assert!(log.contains("without authentication") && log.contains("without TLS"), "{log}");
}

#[test]
fn prometheus_reads_the_metrics_with_a_read_only_token() {
    let team = Team::start("");
    team.sandbox.write("spec.json", one_job("counted", "false"));
    team.sandbox.fails("run spec.json");
    team.stranger().at("").get("/metrics").has(401);
    let token = text(&team.sandbox.json("tokens create prometheus --read-only")["token"]);
    let metrics = team.stranger().at("").bearer(&token).get("/metrics").has(200).body;
    for line in [
        "weft_jobs{status=\"failed\"} 1",
        "weft_workflows{state=\"failed\"} 1",
        "weft_http_responses_total{code=\"4xx\"} 1",
    ] {
        assert!(metrics.lines().any(|found| found == line), "no {line} in\n{metrics}");
    }
}

#[test]
fn a_backup_from_the_middle_of_a_run_restores_whole() {
    let team = Team::start("");
    let ada = team.member("ada");
    let spec = json!({
        "name": "long",
        "parameters": {"n": "1:200"},
        "jobs": [
            {"name": "quick_{n}", "command": "true", "use_parameters": ["n"]},
            {"name": "held", "command": super::UNTIL_GO, "priority": 9},
        ],
    });
    ada.sandbox.create(&spec.to_string());
    let share = ada.http.post("/shares", json!({"workflow_id": 1})).ok();
    let run = ada.sandbox.spawn("run 1 -j 2");
    ada.sandbox.wait_for_status(1, "quick_20", "completed");
    team.sandbox.ok("server backup saved");
    team.sandbox.fails("server backup saved").says("where nothing is yet");
    team.sandbox.fails("server restore saved --force").says("another weft server");
    let (site, saved) = (Sandbox::new(), team.sandbox.path("saved"));
    drop((run, team.server));

    site.ok(&format!("server restore {}", saved.display()));
    site.fails(&format!("server restore {}", saved.display())).says("--force");
    let whole = std::fs::read(saved.join("weft.db")).unwrap();
    std::fs::write(saved.join("weft.db"), &whole[..whole.len() / 2]).unwrap();
    site.fails(&format!("server restore {} --force", saved.display())).says("nothing was changed");

    let team = Team::in_sandbox(site, "--lease-seconds 2");
    team.stranger().basic("ada", super::PASSWORD).get("/workflows/1").has(200);
    let counts = team.guest(&share).get("/workflows/1/status").ok()["jobs_by_status"].take();
    assert!(
        counts["completed"].as_u64() >= Some(20) && counts["completed"].as_u64() <= Some(200),
        "{counts}"
    );
    let results = "/results?workflow_id=1&all_runs=true&status=completed";
    assert_eq!(counts["completed"], team.admin.get(results).column("job_id").len());
    team.sandbox.write("go", "");
    let _worker = team.sandbox.spawn("worker 1 --persistent");
    wait_until("the run is complete", || {
        team.admin.get("/workflows/1/is_complete").ok()["is_complete"] == true
    });
    assert_eq!(team.admin.get(results).column("job_id").len(), 201);
}
