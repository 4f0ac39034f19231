//! The HTML document around a rendered page, a page of the manual or a report.

use base64::prelude::{BASE64_STANDARD, Engine};
use weft_app::render::Rendered;
use weft_model::views::Report;

use super::{
    assets::{self, VERSION},
    manual::FIRST_PAGE,
};

const CHOSEN_THEME: &str = r#"try { if (localStorage["weft-theme"]) document.documentElement.dataset.theme = localStorage["weft-theme"]; } catch {}"#;

/// The path prefix is written as it is: the front door lets none pass that needs escaping.
pub fn html(page: &Rendered, nonce: &str) -> String {
    let Rendered { title, body, snapshot, foreseen, .. } = page;
    let files = format!("{}/pkg/{VERSION}", snapshot.base);
    let title = escaped(title);
    // Without a `<`, no text in the data can end the element that holds it.
    let snapshot = serde_json::to_string(snapshot).unwrap_or_default().replace('<', "\\u003c");
    let graph_scripts: &[&str] = if body.contains("graph-canvas") { &["cytoscape", "dagre"] } else { &[] };
    let preloads: String = (["weft", "graph", "cards", "layout"].iter().chain(graph_scripts))
        .map(|script| format!(r#"<link rel="modulepreload" href="{files}/{script}.js">"#))
        .chain(
            foreseen
                .iter()
                .map(|url| format!(r#"<link rel="preload" href="{}" as="fetch" crossorigin>"#, escaped(url))),
        )
        .collect();
    format!(
        r#"<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title}</title>
<script nonce="{nonce}">{CHOSEN_THEME}</script>
<script nonce="{nonce}" type="importmap">{{"imports":{{"cytoscape":"{files}/cytoscape.js","@dagrejs/dagre":"{files}/dagre.js"}}}}</script>
<link rel="icon" href="{files}/favicon.svg">
<link rel="stylesheet" href="{files}/weft.css">
<link rel="preload" href="{files}/inter.woff2" as="font" crossorigin>
<link rel="preload" href="{files}/weft_bg.wasm" as="fetch" crossorigin>
{preloads}
<script id="snapshot" type="application/json">{snapshot}</script>
<script nonce="{nonce}" type="module">
import start, {{ hydrate }} from "{files}/weft.js";
await start({{ module_or_path: "{files}/weft_bg.wasm" }});
hydrate(document.getElementById("snapshot").textContent);
</script>
</head>
<body>{body}</body></html>"#
    )
}

pub fn manual_page(base: &str, title: &str, body: &str, nonce: &str) -> String {
    let (files, title) = (format!("{base}/pkg/{VERSION}"), escaped(title));
    format!(
        r#"<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title} · weft manual</title>
<script nonce="{nonce}">{CHOSEN_THEME}</script>
<link rel="icon" href="{files}/favicon.svg">
<link rel="stylesheet" href="{files}/weft.css">
</head>
<body><header class="topbar"><div><nav aria-label="Main">
<a class="brand" href="{base}/"><img src="{files}/favicon.svg" width="24" height="24" alt="">weft</a>
<a href="{base}/">Workflows</a><a href="{base}{FIRST_PAGE}">Manual</a>
</nav></div></header>
<main class="manual">{body}</main></body></html>
"#
    )
}

/// It holds its styles and its font, and its policy lets it neither run nor fetch anything.
pub fn report(report: &Report) -> std::io::Result<String> {
    let font = format!("data:font/woff2;base64,{}", BASE64_STANDARD.encode(assets::content("inter.woff2")?));
    let style = String::from_utf8_lossy(&assets::content("weft.css")?).replace("inter.woff2", &font);
    let (title, body) = (escaped(&report.summary.name), weft_app::report::body(report));
    Ok(format!(
        r#"<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'; font-src data:">
<title>{title} · weft report</title>
<style>{style}</style>
</head>
<body>{body}</body></html>
"#
    ))
}

fn escaped(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('"', "&quot;")
}
