//! Unknown parameters and fields. What is known is read from the OpenAPI document, so the two cannot differ.

use std::{
    collections::HashMap,
    fmt,
    sync::{Arc, LazyLock, Mutex, PoisonError},
};

use axum::{
    extract::{Request, State},
    middleware::Next,
    response::Response,
};
use serde::de::{Deserializer, MapAccess, SeqAccess, Visitor};
use serde_json::{Value, json, value::RawValue};
use utoipa::ToSchema;
use weft_budget::json::{TREE_COPIES, measure};

use crate::{
    ApiError,
    error::UNKNOWN_SORT_KEY,
    operations::{Arrival, Operations},
};

/// Marks a request to the mount that refuses what it does not know.
#[derive(Clone, Copy)]
pub(crate) struct Strict;

pub(crate) async fn screen_parameters(
    State(operations): State<Arc<Operations>>,
    mut request: Request,
    next: Next,
) -> Result<Response, ApiError> {
    let Arrival { is_on_torc_mount, route } = Arrival::of(&request);
    if is_on_torc_mount {
        return ignore_unknown_sort_key(request, next).await;
    }
    if let (Some(query), Some(operation)) = (request.uri().query(), operations.find(request.method(), route))
    {
        let known: Vec<_> = operation.query_parameters.iter().map(String::as_str).collect();
        let mut given = form_urlencoded::parse(query.as_bytes());
        if let Some((name, _)) = given.find(|(name, _)| !known.contains(&name.as_ref())) {
            return Err(ApiError::bad_request(unknown("parameter", &name, &known)));
        }
    }
    request.extensions_mut().insert(Strict);
    Ok(next.run(request).await)
}

/// For the lenient mount: a list with an unknown `sort_by` is asked for again without it.
async fn ignore_unknown_sort_key(request: Request, next: Next) -> Result<Response, ApiError> {
    let (mut parts, body) = request.into_parts();
    let response = next.clone().run(Request::from_parts(parts.clone(), body)).await;
    if response.extensions().get::<ApiError>().is_none_or(|error| error.detail.error != UNKNOWN_SORT_KEY) {
        return Ok(response);
    }
    let pairs = parts.uri.query().unwrap_or_default().split('&');
    let others: Vec<_> = pairs.filter(|pair| !pair.starts_with("sort_by=")).collect();
    parts.uri =
        format!("{}?{}", parts.uri.path(), others.join("&")).parse().map_err(ApiError::bad_request)?;
    Ok(next.run(Request::from_parts(parts, Default::default())).await)
}

fn unknown(what: &str, name: &str, known: &[&str]) -> String {
    match known {
        [] => format!("unknown {what} `{name}`; this route takes none"),
        _ => format!("unknown {what} `{name}`; use one of {}", known.join(", ")),
    }
}

/// A body without its null fields and those that its type does not have.
pub(crate) struct Screened {
    pub json: String,
    /// What it will take when it is parsed, stored and answered, beside its text.
    pub memory: u64,
}

/// For each field that a record's type has, whether or not it is given.
const FIELD_BYTES: u64 = 64;
/// For a number or a string in a list.
const ITEM_BYTES: u64 = 96;

pub(crate) fn not_json(error: serde_json::Error) -> ApiError {
    ApiError::bad_request(format!("the body is not valid JSON: {error}"))
}

/// Drops the null fields of a body, and drops or refuses those that a `T` does not have, at any depth. It
/// allocates little more than the text that it gives.
pub(crate) fn screen<T: ToSchema>(text: &[u8], is_strict: bool) -> Result<Screened, ApiError> {
    let body: &RawValue = serde_json::from_slice(text).map_err(not_json)?;
    let mut screened = Screened { json: String::with_capacity(text.len()), memory: 0 };
    screened.add(body, &shape_of::<T>(), is_strict).map(|()| screened)
}

/// The same for a tree.
pub(crate) fn screen_fields<T: ToSchema>(body: &mut Value, is_strict: bool) -> Result<(), ApiError> {
    let screened = screen::<T>(body.take().to_string().as_bytes(), is_strict)?;
    *body = serde_json::from_str(&screened.json).map_err(not_json)?;
    Ok(())
}

/// What a schema says of the lists and objects in a value. With neither part, it is free JSON or a map.
struct Shape {
    /// Such as `jobs.stdio.`, for messages.
    place: String,
    items: Option<Box<Shape>>,
    fields: Vec<(String, Shape)>,
}

fn shape_of<T: ToSchema>() -> Arc<Shape> {
    static KNOWN: LazyLock<Mutex<HashMap<&str, Arc<Shape>>>> = LazyLock::new(Mutex::default);
    let mut known = KNOWN.lock().unwrap_or_else(PoisonError::into_inner);
    let shape = known.entry(std::any::type_name::<T>()).or_insert_with(|| {
        let mut named = Vec::new();
        T::schemas(&mut named);
        let named = named.into_iter().map(|(name, schema)| (name, json!(schema))).collect();
        Arc::new(Shape::of(&named, &[&json!(T::schema())], String::new()))
    });
    Arc::clone(shape)
}

impl Shape {
    /// `named` holds the schemas that the others refer to.
    fn of(named: &Value, schemas: &[&Value], place: String) -> Self {
        let parts: Vec<_> = schemas.iter().flat_map(|schema| plain_parts(named, schema)).collect();
        let items: Vec<_> = parts.iter().filter_map(|part| part.get("items")).collect();
        let properties: Vec<_> = parts.iter().filter_map(|part| part["properties"].as_object()).collect();
        let mut fields: Vec<(String, Self)> = Vec::new();
        for name in properties.iter().flat_map(|all| all.keys()) {
            if !fields.iter().any(|(known, _)| known == name) {
                let schemas: Vec<_> = properties.iter().filter_map(|all| all.get(name)).collect();
                fields.push((name.clone(), Self::of(named, &schemas, format!("{place}{name}."))));
            }
        }
        let items = (!items.is_empty()).then(|| Box::new(Self::of(named, &items, place.clone())));
        Self { place, items, fields }
    }
}

/// The plain schemas behind a reference or a combination.
fn plain_parts<'a>(named: &'a Value, schema: &'a Value) -> Vec<&'a Value> {
    if let Some(name) = schema["$ref"].as_str().and_then(|reference| reference.rsplit('/').next()) {
        return plain_parts(named, &named[name]);
    }
    match ["allOf", "oneOf", "anyOf"].into_iter().find_map(|key| schema[key].as_array()) {
        Some(combined) => combined.iter().flat_map(|part| plain_parts(named, part)).collect(),
        None => vec![schema],
    }
}

impl Screened {
    fn add(&mut self, value: &RawValue, shape: &Shape, is_strict: bool) -> Result<(), ApiError> {
        let text = value.get();
        match (text.as_bytes().first(), &shape.items) {
            (Some(b'['), Some(items)) => return self.add_list(value, items, is_strict),
            (Some(b'{'), _) if !shape.fields.is_empty() => return self.add_record(value, shape, is_strict),
            (Some(b'[' | b'{'), _) => self.memory += TREE_COPIES * measure(text.as_bytes()).tree_bytes,
            _ => {}
        }
        self.json.push_str(text);
        Ok(())
    }

    fn add_list(&mut self, list: &RawValue, items: &Shape, is_strict: bool) -> Result<(), ApiError> {
        self.json.push('[');
        for_each_child(list, |_, item| {
            self.separate();
            self.memory += ITEM_BYTES;
            self.add(item, items, is_strict)
        })?;
        self.json.push(']');
        Ok(())
    }

    fn add_record(&mut self, record: &RawValue, shape: &Shape, is_strict: bool) -> Result<(), ApiError> {
        let mut given: Vec<(usize, &RawValue)> = Vec::new();
        for_each_child(record, |name, value| {
            match shape.fields.iter().position(|(known, _)| known == name) {
                // Of two fields of one name, the last counts.
                Some(field) => {
                    given.retain(|(earlier, _)| *earlier != field);
                    given.push((field, value));
                }
                None if is_strict => {
                    let known: Vec<_> = shape.fields.iter().map(|(known, _)| known.as_str()).collect();
                    let name = format!("{}{name:.200}", shape.place);
                    return Err(ApiError::invalid(unknown("field", &name, &known)));
                }
                None => {}
            }
            Ok(())
        })?;
        self.memory += FIELD_BYTES * shape.fields.len() as u64;
        self.json.push('{');
        for (field, value) in given.into_iter().filter(|(_, value)| value.get() != "null") {
            let (name, shape) = &shape.fields[field];
            self.separate();
            self.json.extend(["\"", name, "\":"]);
            self.add(value, shape, is_strict)?;
        }
        self.json.push('}');
        Ok(())
    }

    fn separate(&mut self) {
        if !self.json.ends_with(['[', '{']) {
            self.json.push(',');
        }
    }
}

/// Visits the fields of an object, or the items of a list with an empty name, without parsing them.
fn for_each_child<'a>(
    parent: &'a RawValue,
    mut visit: impl FnMut(&str, &'a RawValue) -> Result<(), ApiError>,
) -> Result<(), ApiError> {
    let mut refusal = None;
    let children = Children(|name: &str, child: &'a RawValue| {
        refusal = visit(name, child).err();
        refusal.is_none()
    });
    let outcome = serde_json::Deserializer::from_str(parent.get()).deserialize_any(children);
    refusal.map_or_else(|| outcome.map_err(not_json), Err)
}

/// The function says whether to go on.
struct Children<F>(F);

impl<'a, F: FnMut(&str, &'a RawValue) -> bool> Visitor<'a> for Children<F> {
    type Value = ();

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("a list or an object")
    }

    fn visit_seq<A: SeqAccess<'a>>(mut self, mut items: A) -> Result<(), A::Error> {
        while items.next_element()?.is_some_and(|item| (self.0)("", item)) {}
        Ok(())
    }

    fn visit_map<A: MapAccess<'a>>(mut self, mut fields: A) -> Result<(), A::Error> {
        while fields.next_entry::<String, _>()?.is_some_and(|(name, value)| (self.0)(&name, value)) {}
        Ok(())
    }
}
