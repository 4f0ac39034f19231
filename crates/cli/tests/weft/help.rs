//! Help, the manual, completions and `weft config`.

use std::fs;

use crate::harness::Sandbox;

#[test]
fn the_first_page_fits_a_screen() {
    let page = Sandbox::new().ok("--help").stdout;
    assert!(page.lines().count() <= 24 && page.lines().all(|line| line.chars().count() <= 80), "{page}");
    assert!(page.lines().nth(2).unwrap().starts_with("  weft run "));
}

#[test]
fn every_command_has_an_example() {
    let manual = Sandbox::new().ok("man --markdown").stdout;
    let pages: Vec<_> = manual.split("\n## ").skip(1).collect();
    let bare: Vec<_> = pages
        .iter()
        .filter(|page| !page.contains("\nExamples:"))
        .filter_map(|page| page.lines().next())
        .collect();
    assert!(pages.len() > 80);
    assert!(bare.is_empty(), "add a line to crates/cli/src/help/examples.txt for each of {bare:#?}");
}

#[test]
fn the_command_reference_matches_the_help() {
    let committed =
        fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/../../docs/reference/cli.md")).unwrap();
    let is_current = Sandbox::new().ok("man --markdown").stdout == committed;
    assert!(is_current, "run `target/debug/weft man --markdown > docs/reference/cli.md`");
}

#[test]
fn bash_completes_commands_and_options() {
    let complete = r#"source <(weft completions bash)
        complete_last() { COMP_WORDS=("$@") COMP_CWORD=$(($# - 1)); _weft weft "${@: -1}" "${@: -2:1}"; echo "${COMPREPLY[*]}"; }
        complete_last weft rer; complete_last weft user-data list --is"#;
    assert_eq!(Sandbox::new().script(complete).with_code(0).stdout, "rerun\n--is-ephemeral\n");
}

#[test]
fn the_man_page_has_every_command() {
    Sandbox::new().ok("man").says(".TH weft 1").says(".SH \"weft jobs retry\"").says("\\-\\-return\\-code");
}

#[test]
fn config_commands_show_the_layers_and_work_while_a_file_is_broken() {
    let mut sandbox = Sandbox::new();
    sandbox.ok("config init --local").says("weft.toml");
    sandbox.fails("config init --local").says("--force");
    sandbox.write("weft.toml", sandbox.read("weft.toml").replace("\n# ", "\n").replace("\nDefaults", "\n#"));
    assert_eq!(sandbox.ok("config validate").stderr, "");
    sandbox.set_env("TORC_CLIENT__RUN__NUM_CPUS", "3");
    sandbox.set_env("TORC_CLIENT__RUN__POLL_INTERVAL", "1");
    let run = &sandbox.ok("config show -f json").json()["client"]["run"];
    assert_eq!((run["num_cpus"].as_u64(), run["max_parallel_jobs"].as_u64()), (Some(3), Some(4)));
    sandbox.ok("config show").says("[client.run]");
    sandbox.ok("config validate").says("client.run.poll_interval has no effect");

    sandbox.write("weft.toml", "colour = 'red'");
    assert_eq!(sandbox.ok("config validate").stderr.matches("colour in weft.toml has no effect").count(), 1);

    sandbox.write("weft.toml", "[server]\nport = 'high'");
    sandbox.fails("config validate").says("weft.toml").says("port");
    sandbox.ok("config paths -f csv").says("weft.toml,true").says("torc.toml,false");
    sandbox.ok("config init --local -f");
    sandbox.ok("config validate");
}
