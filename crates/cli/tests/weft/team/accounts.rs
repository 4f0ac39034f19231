//! Passwords, sessions, tokens, password files and the proxy.

use serde_json::json;

use super::{PASSWORD, Team, http::Http, one_job, typing};
use crate::harness::{Sandbox, text, wait_until};

fn browser_of(team: &Team, user: &str, password: &str) -> Http {
    let reply = team.stranger().post("/sign_in", json!({"user": user, "password": password})).has(200);
    let cookie = reply.header("set-cookie");
    assert!(cookie.contains("HttpOnly") && cookie.contains("SameSite"), "{cookie}");
    team.stranger().header("Cookie", cookie.split(';').next().unwrap())
}

fn metric(team: &Team, name: &str) -> String {
    let all = team.admin.get("/metrics").has(200).body;
    all.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(' ')).unwrap().to_owned()
}

#[test]
fn a_user_logs_in_runs_a_workflow_and_logs_out() {
    let team = Team::start("");
    typing(&team.sandbox, "users add ada", &["short"]).with_code(1).says("at least 8");
    typing(&team.sandbox, "users add ada", &[PASSWORD]).with_code(0);
    typing(&team.sandbox, "users add ada", &[PASSWORD]).with_code(1).says("already");
    let mut home = Sandbox::new();
    home.set_env("WEFT_URL", &team.server.url);
    home.fails("workflows list").says("weft login");
    typing(&home, "login ada", &["a wrong guess"]).with_code(1).says("does not accept");
    typing(&home, "login ada", &[PASSWORD]).with_code(0);

    home.write("spec.json", one_job("mine", "true"));
    assert!(!home.ok("run spec.json").stderr.contains("token="));
    assert_eq!(home.items("workflows list")[0]["user"], "ada");
    home.ok("logout");
    home.fails("whoami");
    assert_eq!(team.sandbox.items("tokens list --all-users").len(), 0);
}

#[test]
fn basic_sign_in_hashes_once_and_jobs_never_see_the_password() {
    let team = Team::start("");
    let mut ada = team.member("ada");
    ada.sandbox.set_env("TORC_USERNAME", "ada");
    ada.sandbox.set_env("TORC_PASSWORD", PASSWORD);
    ada.sandbox.write("spec.json", one_job("mine", "env > seen"));
    ada.sandbox.ok("run spec.json");
    let seen = ada.sandbox.read("seen");
    assert!(seen.contains("WEFT_JOB_ID") && !seen.contains(PASSWORD) && !seen.contains("WEFT_TOKEN"));
    assert_eq!(metric(&team, "weft_password_checks_total"), "1");

    typing(&ada.sandbox, "users passwd", &[PASSWORD, "another horse"]).with_code(0);
    team.stranger().basic("ada", PASSWORD).get("/ping").has(401);
    team.stranger().basic("ada", "another horse").get("/ping").has(200);
    let refusal = team.stranger().at("/torc-service/v1").get("/ping").has(401);
    assert_eq!(refusal.header("www-authenticate"), "Basic realm=\"Torc\"");
}

#[test]
fn wrong_passwords_are_limited_and_tell_nothing() {
    let team = Team::start("");
    let ada = team.member("ada");
    let replies = |name: &str| -> Vec<(u16, bool)> {
        let guess = |_| team.stranger().post("/sign_in", json!({"user": name, "password": "a wrong guess"}));
        (0..6)
            .map(guess)
            .map(|reply| (reply.status, reply.body.contains("wrong user name or password")))
            .collect()
    };
    let expected = [[(401, true); 5].as_slice(), &[(429, false)]].concat();
    assert_eq!((replies("ada"), replies("nobody")), (expected.clone(), expected));
    let even_the_right_one = team.stranger().basic("ada", PASSWORD).get("/ping").has(429);
    assert_ne!(even_the_right_one.header("retry-after"), "");
    ada.http.get("/ping").has(200);
}

#[test]
fn a_session_ends_with_sign_out_a_new_password_or_its_user() {
    let team = Team::start("");
    team.member("ada");
    let [first, second, third] = [(); 3].map(|()| browser_of(&team, "ada", PASSWORD));
    assert_eq!(first.get("/whoami").ok()["user"], "ada");
    first.post("/sign_out", json!({})).has(200);
    assert_eq!(first.get("/whoami").ok()["kind"], "stranger");

    second.put("/users/ada", json!({"password": "another horse", "current_password": "a guess"})).has(403);
    second.put("/users/ada", json!({"is_admin": true})).has(403);
    second.put("/users/ada", json!({"password": "another horse", "current_password": PASSWORD})).has(200);
    third.get("/ping").has(401);
    let mut stream = second.get("/live").has(200);
    team.sandbox.ok("users update ada --disabled true");
    stream.wait_for_the_end();
    second.get("/ping").has(401);
}

#[test]
fn another_site_and_a_foreign_host_change_nothing() {
    let team = Team::start("");
    team.member("ada");
    let browser = browser_of(&team, "ada", PASSWORD);
    for (name, value) in [("Origin", "http://other.example"), ("Origin", "null"), ("Host", "other.example")] {
        browser.header(name, value).post("/boards", json!({"name": "planted"})).has(403);
    }
    browser.header("Origin", &team.server.url).post("/boards", json!({"name": "mine"})).has(200);
    assert_eq!(browser.get("/boards").column("name"), ["mine"]);
}

#[test]
fn a_token_can_be_narrowed_expire_and_be_revoked() {
    let team = Team::start("");
    let ada = team.member("ada");
    ada.sandbox.create(&one_job("one", "true"));
    ada.sandbox.create(&one_job("two", "true"));
    let mint = |flags: &str| text(&ada.sandbox.json(&format!("tokens create script {flags}"))["token"]);

    let in_path = Http::new(&format!("{}/t/{}", team.server.url, mint("--workflow 2")));
    assert_eq!(in_path.get("/workflows").column("name"), ["two"]);
    in_path.post("/workflows/2/pause", json!({})).has(200);
    in_path.get("/workflows/1").has(403);
    in_path.delete("/workflows/2").has(403);
    in_path.post("/tokens", json!({"name": "wider"})).has(403);

    let reader = team.stranger().basic("anyone", &mint("--read-only"));
    reader.post("/workflows/1/pause", json!({})).has(403);
    reader.post("/tokens", json!({"name": "wider"})).has(403);
    let mut stream = reader.get("/workflows/1/events/stream").has(200);
    ada.sandbox.ok("tokens revoke 3");
    stream.wait_for_the_end();
    reader.get("/ping").has(401);

    let for_an_hour = team.stranger().bearer(&mint("--expires-in 1h"));
    assert!(for_an_hour.post("/tokens", json!({"name": "longer"})).ok()["expires_at"].is_i64());
    let mut borrower = Sandbox::new();
    borrower.set_env("WEFT_URL", &team.server.url);
    borrower.set_env("WEFT_TOKEN", mint("--expires-in 1h"));
    borrower.ok("shares create 1 --expires-in 7d").says("expires with your own token");
    borrower.ok("tokens create longer").says("expires with your own token");
    assert!(!borrower.ok("shares create 1 --expires-in 10m").stderr.contains("expires"));
    let brief = team.stranger().bearer(&mint("--expires-in 1s"));
    wait_until("the token has expired", || brief.get("/ping").status == 401);
}

#[test]
fn no_secret_is_stored_or_logged() {
    let team = Team::start("--log-level debug");
    let ada = team.member("ada");
    ada.sandbox.create(&one_job("one", "true"));
    let token = text(&ada.sandbox.json("tokens create script")["token"]);
    let share = ada.http.post("/shares", json!({"workflow_id": 1})).ok();
    team.guest(&share).get("/workflows/1").has(200);
    let link = text(&share["path"]).split('/').nth(2).unwrap().to_owned();
    let kept =
        [team.sandbox.read("weft_output/weft.db"), team.sandbox.read("weft_output/weft.db-wal")].concat();
    assert!(kept.contains("$argon2id$"));
    for secret in [PASSWORD, &token, &link] {
        assert!(!kept.contains(secret) && !team.server.process.stderr().contains(secret), "{secret}");
    }
}

#[test]
fn a_password_file_is_edited_read_and_read_again() {
    let sandbox = Sandbox::new();
    sandbox.write("users", "# the lab\nold:{SHA}abc=\n");
    sandbox.fails("server --port 0 --auth-file users").says("line 2");
    sandbox.write("users", "# the lab\n");
    sandbox.ok("htpasswd add --file users ada -p secret -c 4");
    typing(&sandbox, "htpasswd add --file users bob -c 4", &["hidden"]).with_code(0);
    sandbox.ok("htpasswd verify --file users bob -p hidden");
    sandbox.fails("htpasswd verify --file users bob -p secret");
    assert_eq!(sandbox.lines("users")[0], "# the lab");

    let team = Team::in_sandbox(
        sandbox,
        "--auth-file users --require-auth --enforce-access-control --admin-user ada",
    );
    let (ada, bob) = (team.stranger().basic("ada", "secret"), team.stranger().basic("bob", "hidden"));
    assert_eq!(ada.get("/access_groups/1/members").column("user_name"), ["ada"]);
    ada.put("/users/ada", json!({"is_admin": false})).has(422);
    bob.post("/admin/reload-auth", json!({})).has(403);
    let bobs_token =
        team.stranger().bearer(&text(&bob.post("/tokens", json!({"name": "script"})).ok()["token"]));
    team.sandbox.ok("htpasswd remove --file users bob --reload-auth");
    bob.get("/ping").has(401);
    bobs_token.get("/ping").has(401);
    assert_eq!(team.sandbox.json("admin reload-auth")["user_count"], 1);
}

#[test]
fn only_the_trusted_proxy_can_name_a_user() {
    Sandbox::new().run("server --port 0 --user-header X-User").with_code(2).says("--trusted-proxy");
    let elsewhere = Team::start("--user-header X-User --trusted-proxy 127.0.0.9");
    elsewhere.stranger().header("X-User", "ada").get("/ping").has(401);

    let team = Team::start("--user-header X-User --trusted-proxy 127.0.0.1");
    let ada = team.stranger().header("X-User", "ada@lab.example");
    assert_eq!(ada.get("/whoami").ok()["user"], "ada@lab.example");
    assert_eq!(team.admin.get("/users").column("source"), ["proxy"]);
    team.stranger().header("X-User", "ada, bob").get("/ping").has(403);
    team.sandbox.ok("users update ada@lab.example --disabled true");
    ada.get("/ping").has(401);
}
