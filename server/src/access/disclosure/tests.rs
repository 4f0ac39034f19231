use std::collections::BTreeSet;

use futures_util::FutureExt;
use serde_json::{Value, json};

use super::{shape::Fields, *};

/// Adds the places in `schema` that `shape` has no word on.
fn find_undecided(
    document: &Value,
    schema: &Value,
    shape: &Shape,
    place: &str,
    found: &mut BTreeSet<String>,
) {
    if let Some(reference) = schema["$ref"].as_str() {
        let name = reference.rsplit('/').next().unwrap();
        return find_undecided(document, document.pointer(&reference[1..]).unwrap(), shape, name, found);
    }
    let parts = ["allOf", "oneOf", "anyOf"].into_iter().filter_map(|key| schema[key].as_array()).flatten();
    for part in parts.chain(schema.get("items")) {
        find_undecided(document, part, shape, place, found);
    }
    let properties = schema["properties"].as_object().into_iter().flatten();
    match shape {
        Shape::Hidden(_) => {}
        Shape::Ticked(_, shapes) => find_undecided(document, schema, &shapes[0], place, found),
        Shape::Map(values) => find_undecided(document, &schema["additionalProperties"], values, place, found),
        Shape::Record(Fields(fields)) => {
            for (name, schema) in properties {
                let place = format!("{place}.{name}");
                match fields.get(name.as_str()) {
                    Some(shape) => find_undecided(document, schema, shape, &place, found),
                    None => drop(found.insert(place)),
                }
            }
        }
        Shape::Plain | Shape::Text | Shape::Free => {
            found.extend(properties.map(|(name, _)| format!("{place}.{name}")))
        }
    }
}

#[test]
fn every_field_of_a_shared_reply_is_shown_or_hidden_on_purpose() {
    let document = json!(crate::routes::all().into_openapi());
    let mut undecided = BTreeSet::new();
    for (route, reply) in OPEN.iter() {
        let content = document["paths"][route]["get"]["responses"]["200"]["content"].as_object();
        for (kind, content) in content.unwrap_or_else(|| panic!("{route} is no route")) {
            let is_json = ["application/json", "text/event-stream"].contains(&kind.as_str());
            match reply {
                Reply::Json(shape) => {
                    find_undecided(&document, &content["schema"], shape, route, &mut undecided)
                }
                Reply::Download => assert!(!is_json, "{route} needs a shape"),
            }
        }
    }
    assert!(
        undecided.is_empty(),
        "list these in access/disclosure/records.rs, as shown or `Hidden`: {undecided:#?}"
    );
}

fn screened(route: &str, kind: &str, chunks: Vec<String>) -> String {
    let body = Body::from_stream(futures_util::stream::iter(chunks).map(Ok::<_, axum::Error>));
    let response = Response::builder().header(header::CONTENT_TYPE, kind).body(body).unwrap();
    let response = screen_reply(route, response, Includes::ALL).now_or_never().unwrap().unwrap();
    String::from_utf8(to_bytes(response.into_body(), usize::MAX).now_or_never().unwrap().unwrap().into())
        .unwrap()
}

#[test]
fn a_new_field_stays_hidden_at_any_depth_with_every_tick() {
    let job = json!({"id": 1, "new": 1, "name": {"new": 1}, "stdio": {"mode": "none", "new": 1}, "parameters": {"new": 2}});
    let page = json!({"new": 1, "items": [job]}).to_string();
    let shown: Value = serde_json::from_str(&screened("/jobs", "application/json", vec![page])).unwrap();
    let job = json!({"id": 1, "name": null, "stdio": {"mode": "none"}, "parameters": {"new": 2}});
    assert_eq!(shown, json!({"items": [job]}));
}

#[test]
fn a_new_field_stays_hidden_in_a_stream_however_it_is_cut() {
    let stream =
        ": open\n\nevent: update\ndata: {\"workflows\":[{\"id\":1,\"new\":1}],\"new\":1}\nretry: 1000\n\n";
    for cut in 0..stream.len() {
        let chunks = vec![stream[..cut].to_owned(), stream[cut..].to_owned()];
        assert_eq!(screened("/live", "text/event-stream", chunks), stream.replace(",\"new\":1", ""));
    }
}
