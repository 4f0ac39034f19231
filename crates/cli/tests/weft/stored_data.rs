//! What each release has stored opens whole in this one. `scripts/stored-data` writes the fixtures.

use std::{
    fs,
    path::{Path, PathBuf},
};

use serde_json::Value;

use crate::{
    harness::{Sandbox, Server, Signal, text, wait_until},
    team::http::Http,
};

/// What belongs to the server that made an export: its people, its folders and its workers.
const STAYS_BEHIND: [(&str, &[&str]); 6] = [
    ("", &["exported_at"]),
    ("/workflow", &["user", "access_groups", "placement"]),
    ("/results", &["stdout_path", "stderr_path"]),
    ("/compute_nodes", &["output_dir"]),
    ("/compute_nodes/0/scheduler", &["scheduler_id"]),
    ("/workflow_actions", &["executed_by"]),
];

fn releases() -> Vec<PathBuf> {
    let stored = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/stored");
    assert!(stored.join(env!("CARGO_PKG_VERSION")).is_dir(), "run scripts/stored-data for this version");
    fs::read_dir(stored).unwrap().map(|entry| entry.unwrap().path()).filter(|path| path.is_dir()).collect()
}

fn json(path: &Path) -> Value {
    serde_json::from_slice(&fs::read(path).unwrap()).unwrap()
}

/// Where `now` lacks something of `then`. A later release may add fields.
fn losses(place: &str, then: &Value, now: &Value) -> Vec<String> {
    match (then, now) {
        (Value::Object(fields), Value::Object(_)) => fields
            .iter()
            .flat_map(|(name, then)| losses(&format!("{place}.{name}"), then, &now[name]))
            .collect(),
        (Value::Array(then), Value::Array(now)) if then.len() == now.len() => {
            (0..then.len()).flat_map(|at| losses(&format!("{place}[{at}]"), &then[at], &now[at])).collect()
        }
        (Value::Number(then), Value::Number(now)) if then.as_f64() == now.as_f64() => Vec::new(),
        _ if then == now => Vec::new(),
        _ => vec![format!("{place} was {then}, and is {now}")],
    }
}

/// Commands then sign in with a token that the release has made.
fn serve(release: &Path) -> (Server, Sandbox) {
    let mut sandbox = Sandbox::new();
    let archive = fs::File::open(release.join("output.tar.gz")).unwrap();
    tar::Archive::new(flate2::read::GzDecoder::new(archive)).unpack(sandbox.path("")).unwrap();
    sandbox.set_env("SERVICE_STORED_LABELS", "uploads");
    // The portal would remove the files of its jobs after ten days.
    sandbox.set_env("WEFT_PORTAL__MAX_AGE", "36500d");
    let server = sandbox.server("--no-worker");
    sandbox.set_env("WEFT_URL", &server.url);
    sandbox.set_env("WEFT_TOKEN", fs::read_to_string(release.join("token")).unwrap().trim());
    (server, sandbox)
}

#[test]
fn a_stored_database_lists_all_that_it_did_and_its_password_and_link_still_open_it() {
    for release in releases() {
        let (_server, sandbox) = serve(&release);
        let curl =
            |arguments: &str| sandbox.script(&format!("curl -sSf --noproxy '*' {arguments}")).with_code(0);
        let listings = json(&release.join("listings.json"));
        let mut lost = Vec::new();
        for (listing, then) in listings.as_object().unwrap() {
            let now = match listing.starts_with('/') {
                true => curl(&format!("--oauth2-bearer $WEFT_TOKEN $WEFT_URL/api/v1{listing}")).json(),
                false => sandbox.json(listing),
            };
            lost.extend(losses(listing, then, &now));
        }
        assert!(lost.is_empty(), "of {}: {lost:#?}", release.display());

        curl("--user 'ada:correct horse' $WEFT_URL/api/v1/workflows/1").says("fixtures");
        let link =
            text(&listings["/shares"]["items"][0]["path"]).replace("/workflows/1", "/api/v1/workflows/1");
        curl(&format!("$WEFT_URL{link}")).says("fixtures");

        let jobs = listings["portal jobs stored"]["items"].as_array().unwrap();
        let completed = jobs.iter().find(|job| job["status"] == "Completed").unwrap();
        sandbox.ok(&format!("portal download {} --output job.zip", completed["id"]));
        assert!(sandbox.read("job.zip").contains("answer.txt"));
    }
}

#[test]
fn a_stored_journal_is_reconciled() {
    for release in releases() {
        let (_server, sandbox) = serve(&release);
        assert_eq!(sandbox.json("workflows reconcile 4 1")["accepted"], 1);
        assert_eq!(sandbox.attempts(4, "outlasting")[0]["return_code"], 5);
        assert_eq!(sandbox.statuses(4)["outlasting"], "failed");
    }
}

#[test]
fn a_stored_export_is_imported_whole() {
    for release in releases() {
        let (sandbox, mut then) = (Sandbox::new(), json(&release.join("export.json")));
        sandbox.write("then.json", then.to_string());
        sandbox.ok("workflows import then.json --keep-status");
        sandbox.ok("workflows export 1 --output now.json --include-results --include-events");
        for (record, fields) in STAYS_BEHIND {
            let records = match then.pointer_mut(record).unwrap() {
                Value::Array(records) => records.as_mut_slice(),
                record => std::slice::from_mut(record),
            };
            for record in records {
                record.as_object_mut().unwrap().retain(|name, _| !fields.contains(&name.as_str()));
            }
        }
        let lost = losses("", &then, &json(&sandbox.path("now.json")));
        assert!(lost.is_empty(), "of {}: {lost:#?}", release.display());
    }
}

/// The first release's folder, with `sql` applied to its database.
fn first_release_after(sql: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    let archive = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/stored/0.1.0/output.tar.gz");
    let archive = flate2::read::GzDecoder::new(fs::File::open(archive).unwrap());
    tar::Archive::new(archive).unpack(sandbox.path("")).unwrap();
    let apply = "import sqlite3, sys; sqlite3.connect('weft_output/weft.db').executescript(sys.argv[1])";
    // Debian's SQLite would wipe freed pages, which weft's does not.
    let sql = format!("PRAGMA secure_delete = 0; {sql}");
    assert!(sandbox.program("python3").args(["-c", apply, &sql]).status().unwrap().success());
    sandbox
}

#[test]
fn impossible_figures_of_the_first_release_are_repaired() {
    let sandbox = first_release_after(
        "UPDATE results SET started_at = 0, finished_at = 1 << 62, peak_memory_bytes = 1 << 62 WHERE job_id IN (1, 2);
         UPDATE group_usage SET most = 4e18, total = 9e18 WHERE workflow_id = 1 AND group_id = 0;
         UPDATE slurm_stats SET record = json_set(record, '$.max_rss_bytes', 1 << 62) WHERE job_id = 1;",
    );
    let server = sandbox.server("--no-worker");
    let admin = Http::new(&server.url).bearer(&server.token);
    admin.get("/workflow_summaries").ok();
    let minutes = admin.get("/results?workflow_id=1").column("exec_time_minutes");
    let total = admin.get("/workflows/1/status").ok()["total_exec_time_minutes"].as_f64().unwrap();
    let sum: f64 = minutes.iter().map(|minutes| minutes.as_f64().unwrap()).sum();
    assert!((total - sum).abs() < 1e-9 && total > 0.05 && total < 1.0, "{total} of {minutes:?}");
    let repaired = &sandbox.attempts(1, "make_1")[0];
    assert_eq!((&repaired["status"], &repaired["peak_memory_bytes"]), (&"completed".into(), &Value::Null));
    let usage = admin.get("/workflows/1/usage").ok();
    assert_eq!((&usage[0]["attempts"], &usage[0]["exec_ms"]["max"]), (&2.into(), &0.0.into()), "{usage}");
    let stats = &admin.get("/slurm_stats?workflow_id=1&job_id=1").ok()["items"][0];
    assert!(stats["max_rss_bytes"].is_null() && stats["state"] == "COMPLETED", "{stats}");
}

#[test]
fn environments_leave_the_first_releases_database_and_its_running_allocation_goes_on() {
    let sandbox = first_release_after(
        "UPDATE dispatchers SET record = json_set(record, '$.submitter.environment.KEY', 'running-canary',
             '$.submitter.environment.PATH', '/nowhere');
         UPDATE allocations SET record = json_set(record, '$.status', 'active');
         INSERT INTO dispatchers VALUES (2, '{\"submitter\": {\"environment\": {\"KEY\": \"ended-canary\"}}}');
         UPDATE workflows SET is_canceled = 1 WHERE id = 2;
         INSERT INTO dispatchers VALUES (3, hex(zeroblob(100000)) || 'deleted-canary');
         DELETE FROM dispatchers WHERE workflow_id = 3;",
    );
    assert!(!sandbox.files_with("deleted-canary").is_empty());
    let server = sandbox.server("--no-worker");
    sandbox.keeps_privately("-canary", "weft_output/weft.db.environments");
    sandbox.keeps_privately("running-canary", "weft_output/weft.db.environments");

    // The release signed the workflow's id alone.
    let sign = "import hmac, json; key = json.load(open('weft_output/weft.db.keys'))['signing_key'];\
                print('w1.' + hmac.new(key.encode(), b'w1', 'sha256').hexdigest()[:32], end='')";
    let token =
        String::from_utf8(sandbox.program("python3").args(["-c", sign]).output().unwrap().stdout).unwrap();
    let (admin, worker) =
        (Http::new(&server.url).bearer(&server.token), Http::new(&server.url).bearer(&token));
    worker.get("/workflows/1").ok();
    admin.delete("/workflows/1").ok();
    worker.get("/workflows/1").has(401);
    wait_until("the environment is gone", || sandbox.files_with("-canary").is_empty());
}

#[test]
fn a_stored_run_in_a_read_only_folder_is_listed_viewed_and_exported_in_place() {
    for release in releases() {
        let mut sandbox = Sandbox::new();
        let archive = fs::File::open(release.join("output.tar.gz")).unwrap();
        tar::Archive::new(flate2::read::GzDecoder::new(archive)).unpack(sandbox.path("")).unwrap();
        let mount = "mount --bind -o ro weft_output weft_output && exec \"$0\" \"$@\"";
        sandbox.launcher =
            ["unshare", "--map-root-user", "--mount", "sh", "-c", mount].map(str::to_owned).into();
        let name = text(&sandbox.json("workflows get 1")["name"]);
        assert!(sandbox.items("workflows list --all-users").iter().any(|it| it["name"] == *name));
        sandbox.set_env("WEFT_USERNAME", "colleague");
        sandbox.ok("workflows list").says("--all-users lists those of others");
        assert!(!sandbox.items("results list 1").is_empty());
        sandbox.ok("workflows export 1 --output out.json --include-results");
        assert_eq!(json(&sandbox.path("out.json"))["workflow"]["name"], *name);
        sandbox.ok("server export -o part.db 1");
        sandbox.fails("rerun 1").says("is read-only");

        let server = sandbox.server("");
        sandbox.ok(&format!("--url {}/?token={} status 1", server.url, server.token)).says(&name);
        server.process.signal(Signal::TERM);
        server.process.wait().with_code(0);
    }
}

#[test]
fn every_copy_of_a_stored_database_gets_the_same_id() {
    for release in releases() {
        let ids = [1, 2].map(|_| {
            let (_server, sandbox) = serve(&release);
            let version = "curl -sSf --noproxy '*' --oauth2-bearer $WEFT_TOKEN $WEFT_URL/api/v1/version";
            text(&sandbox.script(version).json()["database_id"])
        });
        assert_eq!((ids[0].len(), &ids[0]), (32, &ids[1]));
    }
}
