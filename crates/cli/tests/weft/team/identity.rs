//! A user is an id, so a later user of the same name gets nothing.

use serde_json::{Value, json};

use super::{Team, http::Http, one_job};
use crate::harness::{Sandbox, text};

/// Makes one of all that a user can have, as workflow 1 and board 1.
fn furnish(team: &Team, user: &Http, name: &str) {
    let spec = json!({"name": "spec.json", "text": one_job("kept", "true")});
    user.post("/specs", json!({"spec": spec})).ok();
    user.post("/boards", json!({"name": "wall"})).ok();
    user.post("/shares", json!({"workflow_id": 1})).ok();
    user.post("/tokens", json!({"name": "old"})).ok();
    team.group("lab", &[name]);
    team.sandbox.create("{name: common, access_groups: [lab], jobs: [{name: a, command: 'true'}]}");
    assert_eq!(user.get("/workflows").column("name"), ["kept", "common"]);
}

#[track_caller]
fn assert_has_nothing(user: &Http, name: &str) {
    for list in ["/workflows", "/workflow_summaries", "/boards", "/shares", &format!("/users/{name}/groups")]
    {
        assert_eq!(user.get(list).column("id"), [Value::Null; 0], "{list}");
    }
    assert!(!user.get("/tokens").column("name").contains(&json!("old")));
    for workflow in [1, 2] {
        user.get(&format!("/workflows/{workflow}")).has(403);
        user.put(&format!("/workflows/{workflow}"), json!({"user": name})).has(403);
        assert_eq!(user.get(&format!("/access_check/{workflow}/{name}")).ok()["has_access"], false);
    }
}

#[test]
fn a_user_named_like_the_servers_account_gets_nothing() {
    let team = Team::start("");
    let name = text(&team.admin.get("/whoami").ok()["user"]);
    furnish(&team, &team.admin, &name);
    let namesake = team.member(&name);
    assert_has_nothing(&namesake.http, &name);
    namesake.http.delete("/shares/1").has(403);
    let later = team.sandbox.create(&one_job("later", "true"));
    namesake.http.get(&format!("/workflows/{later}")).has(403);
}

#[test]
fn a_user_named_like_a_deleted_one_gets_only_what_is_handed_over() {
    let team = Team::start("");
    furnish(&team, &team.member("ada").http, "ada");
    team.sandbox.ok("users delete ada --no-prompts");
    let ada = team.member("ada");
    assert_has_nothing(&ada.http, "ada");

    let record = team.admin.get("/workflows/1").ok();
    assert_eq!(record["user"], "ada");
    team.admin.put("/workflows/1", record).ok();
    ada.http.get("/workflows/1").has(403);
    team.sandbox.ok("workflows update 1 --owner-user ada");
    ada.sandbox.fails("workflows update 1 --owner-user adda").says("no user \"adda\"");
    ada.http.delete("/workflows/1").ok();
}

#[test]
fn a_name_that_the_proxy_gives_again_is_a_new_user() {
    let team = Team::start("--user-header X-User --trusted-proxy 127.0.0.1");
    let ada = team.stranger().header("X-User", "ada");
    furnish(&team, &ada, "ada");
    team.admin.delete("/users/ada").ok();
    assert_has_nothing(&ada, "ada");
}

#[test]
fn a_name_that_returns_to_the_password_file_is_a_new_user_unless_its_entry_is_the_same() {
    let sandbox = Sandbox::new();
    for name in ["ada", "bob"] {
        sandbox.ok(&format!("htpasswd add --file users {name} -p secret -c 4"));
    }
    let team = Team::in_sandbox(sandbox, "--auth-file users");
    let ada = |password| team.stranger().basic("ada", password);
    furnish(&team, &ada("secret"), "ada");
    team.sandbox.ok("htpasswd add --file users ada -p changed -c 4 --reload-auth");
    ada("changed").get("/workflows/1").ok();

    let file = team.sandbox.read("users");
    team.sandbox.ok("htpasswd remove --file users ada --reload-auth");
    team.sandbox.write("users", file);
    team.sandbox.ok("admin reload-auth");
    ada("changed").get("/workflows/1").ok();

    team.sandbox.ok("htpasswd remove --file users ada --reload-auth");
    team.sandbox.ok("htpasswd add --file users ada -p another -c 4 --reload-auth");
    assert_has_nothing(&ada("another"), "ada");

    // He has never signed in.
    assert_eq!(
        team.admin.post("/access_groups/2/members", json!({"user_name": "bob"})).ok()["has_account"],
        true
    );
    team.admin.put("/workflows/1", json!({"user": "bob"})).ok();
    team.stranger().basic("bob", "secret").get("/workflows/1").ok();
}

#[test]
fn a_name_on_a_workflow_of_a_server_without_sign_in_is_only_a_label() {
    let team = Team::start("--no-auth");
    team.stranger().post("/workflows", json!({"name": "labeled", "user": "ada"})).ok();
    team.stranger().post("/users", json!({"name": "ada", "password": super::PASSWORD})).ok();
    team.stranger().basic("ada", super::PASSWORD).get("/workflows/1").has(403);
}

#[test]
fn a_member_without_an_account_is_marked() {
    let team = Team::start("");
    team.member("ada");
    team.group("lab", &["ada"]);
    team.sandbox.ok("access-groups add-user lab bob").says("nobody has an account of that name yet");
    team.sandbox.ok("access-groups list-members lab").says("Has Account");
    let marks = || team.admin.get("/access_groups/2/members").column("has_account");
    assert_eq!(marks(), [true, false]);
    team.member("bob");
    assert_eq!(marks(), [true, true]);
}
