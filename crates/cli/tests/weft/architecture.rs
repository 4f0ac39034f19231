//! Holds the crates to the table in docs/internals/architecture.md, and to the dependencies that they use.

use std::{
    collections::BTreeSet,
    fs,
    path::{Path, PathBuf},
};

use toml::{Table, Value};

const ROOT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../..");
const SQL: &[&str] = &["\"SELECT ", "\"INSERT ", "\"UPDATE ", "\"DELETE FROM", "\"PRAGMA "];
const HTTP: &[&str] = &["axum", "hyper", "reqwest", "tower", "tower-http", "weft-client", "weft-server"];

/// The dependencies and the source text that a phrase of the last column rules out.
fn ruled_out(phrase: &str) -> (&'static [&'static str], &'static [&'static str]) {
    match phrase {
        "any I/O" => (
            &["tokio", "reqwest", "rustix", "sqlx", "libc", "tempfile"],
            &["fs::", "net::Tcp", "process::", "env::", "println!", "::now()"],
        ),
        "tokio" => (&["tokio"], &[]),
        "processes" => (&["rustix", "libc", "weft-worker", "weft-slurm"], &["process::"]),
        "SQL" | "SQL text" => (&["sqlx", "libsqlite3-sys"], SQL),
        "HTTP" => (HTTP, &[]),
        "Leptos" => (&["leptos", "leptos_router", "weft-app"], &[]),
        "the store" => (&["weft-store", "sqlx"], SQL),
        "the engine" => (&["weft-engine"], &[]),
        // It saves and loads the engine's types, but never asks it for a decision.
        "scheduling rules" => (&[], &["Engine::", ": Engine", "&Engine", "mut Engine"]),
        "the server's insides" => (&["weft-server", "weft-store", "weft-engine"], &[]),
        "all but `model` and `charts`" => (
            &[
                "weft-client",
                "weft-engine",
                "weft-server",
                "weft-slurm",
                "weft-spec",
                "weft-store",
                "weft-worker",
            ],
            &[],
        ),
        _ => panic!("say in architecture.rs what it means not to know {phrase:?}"),
    }
}

fn read(path: impl AsRef<Path>) -> String {
    fs::read_to_string(Path::new(ROOT).join(path)).unwrap()
}

fn manifest(folder: &str) -> Table {
    read(format!("{folder}/Cargo.toml")).parse().unwrap()
}

fn members() -> BTreeSet<String> {
    let crates = fs::read_dir(Path::new(ROOT).join("crates")).unwrap();
    let crates = crates.map(|entry| format!("crates/{}", entry.unwrap().file_name().display()));
    crates.chain(["server", "app", "frontend"].map(String::from)).collect()
}

/// Of one section, also where it is for one target only.
fn dependencies(folder: &str, section: &str) -> Vec<String> {
    let manifest = Value::Table(manifest(folder));
    let targets = manifest.get("target").and_then(Value::as_table).into_iter().flat_map(Table::values);
    let sections = targets.chain([&manifest]).filter_map(|table| table.get(section)?.as_table());
    sections.flat_map(Table::keys).cloned().collect()
}

/// Its own dependencies, and those of weft's crates that it reaches through others.
fn known_to(folder: &str) -> Vec<String> {
    let (root, own) = (manifest("."), dependencies(folder, "dependencies"));
    let shared = &root["workspace"]["dependencies"];
    let folders = own.iter().filter_map(|name| shared.get(name)?.get("path")?.as_str());
    let reached: Vec<_> = folders.flat_map(known_to).filter(|name| name.starts_with("weft-")).collect();
    [own, reached].concat()
}

fn sources(folder: &Path) -> Vec<(PathBuf, String)> {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let below = |path: PathBuf| match path.extension() {
        _ if path.is_dir() => sources(&path),
        Some(extension) if extension == "rs" => vec![(path.clone(), read(path))],
        _ => Vec::new(),
    };
    paths.flat_map(below).collect()
}

#[test]
fn no_crate_knows_what_the_architecture_page_says_it_must_not() {
    let page = read("docs/internals/architecture.md");
    let rows = page.lines().skip_while(|line| !line.ends_with("| Must not know |")).skip(2);
    let (mut listed, mut breaches) = (BTreeSet::new(), Vec::new());
    for row in rows.take_while(|line| line.starts_with('|')) {
        let cells: Vec<_> = row.split('|').map(str::trim).collect();
        for folder in cells[1].split(", ").map(|folder| folder.trim_matches('`')) {
            listed.insert(folder.to_owned());
            let (known, sources) = (known_to(folder), sources(&Path::new(ROOT).join(folder).join("src")));
            for phrase in cells[3].split(", ") {
                let (crates, texts) = ruled_out(phrase);
                for name in known.iter().filter(|name| crates.contains(&name.as_str())) {
                    breaches.push(format!("{folder} must not know {phrase}, but depends on {name}"));
                }
                for (path, source) in &sources {
                    for text in texts.iter().filter(|text| source.contains(*text)) {
                        breaches.push(format!("{} must not know {phrase}, but has {text}", path.display()));
                    }
                }
            }
        }
    }
    assert_eq!(listed, members(), "each crate has a row in docs/internals/architecture.md");
    assert!(breaches.is_empty(), "{breaches:#?}");
}

#[test]
fn every_dependency_is_used() {
    let mut unused = Vec::new();
    for folder in members() {
        let code: String =
            sources(&Path::new(ROOT).join(&folder)).into_iter().map(|(_, text)| text).collect();
        for section in ["dependencies", "dev-dependencies", "build-dependencies"] {
            for name in dependencies(&folder, section) {
                if !code.contains(&format!("{}::", name.replace('-', "_"))) {
                    unused.push(format!("{name} in {folder}/Cargo.toml"));
                }
            }
        }
    }
    assert!(unused.is_empty(), "remove {unused:#?}");
}
