//! The manual, rendered from the Markdown that `build.rs` embeds, so that it is there on a closed network.

use std::collections::HashMap;

use axum::{
    Extension,
    extract::Path,
    http::header,
    response::{Html, IntoResponse, Redirect, Response},
};
use pulldown_cmark::{Event, Options, Parser, Tag, TagEnd, html::push_html};

use super::{assets, document};
use crate::{ApiError, BasePath};

/// Its pages keep their paths below `docs`, so their links to each other work as they are.
pub(super) const FIRST_PAGE: &str = "/help/README.md";

/// `GET /help`
pub(super) async fn index(base: Option<Extension<BasePath>>) -> Redirect {
    Redirect::temporary(&format!("{}{FIRST_PAGE}", prefix(base)))
}

/// `GET /help/{*path}`. Like the dashboard's other files, it needs no sign-in.
pub(super) async fn page(
    base: Option<Extension<BasePath>>,
    Path(path): Path<String>,
) -> Result<Response, ApiError> {
    let unknown = |_| ApiError::not_found(format!("the manual has no such page; {FIRST_PAGE} lists them"));
    let content = assets::content(&format!("docs/{path}")).map_err(unknown)?;
    if path.ends_with(".png") {
        return Ok(([(header::CONTENT_TYPE, "image/png")], content).into_response());
    }
    let text = String::from_utf8_lossy(&content);
    let markdown = if path.ends_with(".md") { text } else { format!("# `{path}`\n\n```\n{text}```").into() };
    let (title, body) = render(&markdown, path.matches('/').count());
    let nonce = super::nonce()?;
    let policy = format!("default-src 'self'; script-src 'nonce-{nonce}'; style-src 'self' 'unsafe-inline'");
    let html = document::manual_page(&prefix(base), &title, &body, &nonce);
    Ok(([(header::CONTENT_SECURITY_POLICY, policy)], Html(html)).into_response())
}

fn prefix(base: Option<Extension<BasePath>>) -> String {
    base.map(|Extension(BasePath(base))| base).unwrap_or_default()
}

/// The title and the HTML of a page that lies `depth` folders below `docs`.
fn render(markdown: &str, depth: usize) -> (String, String) {
    let mut events: Vec<_> = Parser::new_ext(markdown, Options::ENABLE_TABLES).collect();
    let (mut title, mut anchors, mut is_link_dropped) = (None, HashMap::new(), false);
    for position in 0..events.len() {
        let (event, rest) = events[position..].split_first_mut().expect("the position is within the events");
        match event {
            Event::Start(Tag::Heading { id, .. }) => {
                let text = heading_text(rest);
                *id = Some(anchor(&text, &mut anchors).into());
                title.get_or_insert(text);
            }
            // The rest of the repository is not served.
            Event::Start(Tag::Link { dest_url, .. }) if dest_url.matches("../").count() > depth => {
                (*event, is_link_dropped) = (Event::Text("".into()), true);
            }
            Event::End(TagEnd::Link) if is_link_dropped => {
                (*event, is_link_dropped) = (Event::Text("".into()), false)
            }
            // Words such as <WORKFLOW> are text.
            Event::Html(text) | Event::InlineHtml(text) => *event = Event::Text(text.clone()),
            _ => {}
        }
    }
    let mut body = String::new();
    push_html(&mut body, events.into_iter());
    // What scrolls sideways must be within the keyboard's reach.
    let body = body.replace("<pre>", r#"<pre tabindex="0">"#).replace("<table>", r#"<table tabindex="0">"#);
    (title.unwrap_or_default(), body)
}

fn heading_text(events: &[Event]) -> String {
    let within = events.iter().take_while(|event| !matches!(event, Event::End(TagEnd::Heading(_))));
    let texts = within.filter_map(|event| match event {
        Event::Text(text) | Event::Code(text) => Some(&**text),
        _ => None,
    });
    texts.collect()
}

/// Spelled as GitHub spells it, since the pages link to their headings that way.
fn anchor(heading: &str, seen: &mut HashMap<String, u32>) -> String {
    let is_kept = |character: &char| character.is_alphanumeric() || " -_".contains(*character);
    let name = heading.to_lowercase().chars().filter(is_kept).collect::<String>().replace(' ', "-");
    match *seen.entry(name.clone()).and_modify(|repeats| *repeats += 1).or_default() {
        0 => name,
        repeats => format!("{name}-{repeats}"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn headings_get_anchors_and_only_links_within_the_manual_stay() {
        let markdown = "# Run `it`, twice\n## Run it twice\n[in](../a.md#b) [out](../../LICENSE) <ID>";
        let (title, body) = render(markdown, 1);
        assert_eq!(title, "Run it, twice");
        assert!(
            body.contains(r#"<h1 id="run-it-twice">"#) && body.contains(r#"<h2 id="run-it-twice-1">"#),
            "{body}"
        );
        assert!(body.contains(r#"<p><a href="../a.md#b">in</a> out &lt;ID&gt;</p>"#), "{body}");
    }
}
