//! One workflow in each syntax, and what is special to each.

use serde_json::json;
use weft_spec::{Limits, Syntax, json_schema, load, to_value, write};

use crate::fixtures::*;

const YAML: &str = r#"
name: demo
files: [{name: out, path: "a\\b"}]
user_data: [{name: d, data: {k: [1]}}]
jobs:
  - &first {name: "a{i}", command: "echo \"é😀\"\nls", priority: 16, parameters: {i: [1, 2]}}
  - {<<: [{name: b, parameters: null}, *first], depends_on: [a1, a2], output_files: [out], stdio: {delete_on_success: true}}
"#;

const JSON: &str = r#"{"name": "demo", "files": [{"name": "out", "path": "a\\b"}],
"user_data": [{"name": "d", "data": {"k": [1]}}], "jobs": [
{"name": "a{i}", "command": "echo \"\u00e9\ud83d\ude00\"\nls", "priority": 16, "parameters": {"i": [1, 2]}},
{"name": "b", "command": "echo \"é😀\"\nls", "priority": 16, "depends_on": ["a1", "a2"], "output_files": ["out"],
 "stdio": {"delete_on_success": true}}]}"#;

const JSON5: &str = r#"// A comment
{name: 'de\
mo', files: [{name: 'out', path: 'a\\b'},], user_data: [{name: 'd', data: {k: [+1]}}], /* more */ jobs: [
{name: 'a{i}', command: 'echo "\xe9😀"\nls', priority: 0x10, parameters: {i: '1:2'}},
{name: 'b', command: 'echo "é😀"\nls', priority: 16, depends_on: ['a1', 'a2'], output_files: ['out'],
 stdio: {delete_on_success: true,}}]}"#;

const KDL_2: &str = r###"/* A /* nested */ comment */
name demo
file out path="overruled" { path #"a\b"#; }
user_data d { data #"{"k": [1]}"# }
/-job "left out" { command "x" }
job "a{i}" priority = 0b1_0000 {
    command """
        echo "\u{e9}😀"
        ls
        """
    parameters { i 1 2 }
}
job b { command "echo \"é😀\"\n\
        ls"; priority 16; depends_on a1 /-a0 \ // goes on
    a2
    output_files out; stdio delete_on_success=#true; parameters {} }
"###;

const KDL_1: &str = r###"
name "demo"
file "out" path=r"a\b"
user_data "d" { data "{\"k\": [1]}"; }
jobs {
  job { name "a{i}"; priority 16; parameters { i "[1,2]"; }; command r#"echo "é😀"
ls"#; }
}
job "b" { command "echo \"é😀\"\nls"; priority (u8)16; depends_on_job "a1"; depends_on_job "a2"
    output_file "out"; stdio { delete_on_success true; }; }
"###;

#[test]
fn every_syntax_gives_the_same_plan_with_or_without_its_extension() {
    let expected = whole(&valid(load("a.json", JSON.as_bytes(), &Default::default())));
    for (extension, text) in [("YML", YAML), ("json", JSON), ("json5", JSON5), ("kdl", KDL_2), ("Kdl", KDL_1)]
    {
        for name in [format!("a.{extension}"), "a.txt".to_owned()] {
            assert_eq!(whole(&valid(load(&name, text.as_bytes(), &Default::default()))), expected, "{text}");
        }
    }
    assert!(load("-", b"{name: a, jobs: []}", &Default::default()).report.valid);
}

#[test]
fn yaml_scalars_are_those_of_version_1_2() {
    let plan = plan("jobs: []\nmetadata: {a: no, b: 04:00:00, c: 0o17, d: !!str 5, e: 1e3, f: ~, 7: .5}");
    let expected = json!({"a": "no", "b": "04:00:00", "c": 15, "d": "5", "e": 1000.0, "f": null, "7": 0.5});
    assert_eq!(plan.outline().metadata, Some(expected));
}

#[test]
fn kdl_reports_what_it_cannot_use() {
    let mistakes = [
        ("job a { command c; colour red }", "unknown_key"),
        ("job a { command c; command d }", "duplicate_key"),
        ("job a { command c; cancel_on_blocking_job_failure \"false\" }", "wrong_type"),
        ("job a b { command c }", "syntax"),
    ];
    for (text, code) in mistakes {
        let report = load("a.kdl", format!("name n\n{text}").as_bytes(), &Default::default()).report;
        assert_eq!(only(&report, code, "").line, 2);
    }
}

#[test]
fn conversion_keeps_sweeps_and_variables_and_modernizes() {
    let older = "name: n\nvariables: {v: 1.10}\njobs:\n- {name: 'a{i}', command: \"x {v}\\ny\\n\", blocked_by: [b], \
                 parameters: {i: '[1, 2]'}}";
    let spec = to_value("a.yaml", older.as_bytes(), &Limits::default()).unwrap();
    let yaml = "name: \"n\"\nvariables:\n  v: \"1.10\"\njobs:\n  - name: a{i}\n    command: |\n      x {v}\n      y\n    \
                parameters:\n      i: [1, 2]\n    depends_on: [b]\n";
    assert_eq!(write(&spec, Syntax::Yaml), yaml);
    assert!(write(&spec, Syntax::Kdl).contains("job \"a{i}\" {\n    command #\"\"\"\n        x {v}\n"));
    assert!(to_value("a.yaml", b"name: n\njobs: []\ncolour: red", &Limits::default()).is_err());
}

#[test]
fn the_schema_follows_the_types() {
    let schema = json_schema();
    let job = &schema["properties"]["jobs"]["items"];
    assert_eq!(
        (&job["required"], &job["additionalProperties"]),
        (&json!(["name", "command"]), &json!(false))
    );
    assert_eq!(job["properties"]["parameter_mode"]["enum"], json!(["product", "zip"]));
    assert!(job["properties"]["timeout"]["description"].as_str().unwrap().contains("90m"));
}

#[test]
fn the_reference_names_every_key() {
    fn keys(schema: &serde_json::Value) -> Vec<String> {
        let own = schema["properties"].as_object().into_iter().flatten();
        own.flat_map(|(key, field)| [vec![key.clone()], keys(field), keys(&field["items"])].concat())
            .collect()
    }
    let reference = include_str!("../../../../docs/reference/spec.md");
    let mut missing = keys(&json_schema());
    missing.retain(|key| !reference.contains(&format!("{key}`")));
    assert!(missing.is_empty(), "describe {missing:?} in docs/reference/spec.md");
}
