//! An allow-list for a piece of JSON.

use std::collections::BTreeMap;

use serde_json::{Value, json};
use weft_model::access::Includes;

/// What may be shown of a value. An array has the shape of its items.
pub(super) enum Shape {
    /// Text, a number or a flag.
    Plain,
    Text,
    /// Anything, since its keys are the user's own.
    Free,
    /// Only these fields.
    Record(Fields),
    /// Keys of the user's own, each with a value of this shape.
    Map(Box<Shape>),
    /// This value stands in its place, so that the reply still decodes.
    Hidden(Value),
    /// The first shape if the ticks are set, and else the second.
    Ticked(Includes, Box<[Shape; 2]>),
}

#[derive(Default)]
pub(super) struct Fields(pub BTreeMap<&'static str, Shape>);

/// Plain fields, by their names with spaces between them.
pub(super) fn fields(names: &'static str) -> Fields {
    Fields::default().each(names, || Shape::Plain)
}

impl Fields {
    pub fn each<S: Into<Shape>>(mut self, names: &'static str, shape: impl Fn() -> S) -> Self {
        self.0.extend(names.split_whitespace().map(|name| (name, shape().into())));
        self
    }

    pub fn with(mut self, name: &'static str, shape: impl Into<Shape>) -> Self {
        self.0.insert(name, shape.into());
        self
    }

    /// For a record that is flattened into this one.
    pub fn and(mut self, other: Self) -> Self {
        self.0.extend(other.0);
        self
    }
}

impl From<Fields> for Shape {
    fn from(fields: Fields) -> Self {
        Self::Record(fields)
    }
}

impl Shape {
    pub fn map(values: impl Into<Self>) -> Self {
        Self::Map(Box::new(values.into()))
    }

    /// Without the ticks, `blank` stands in its place.
    pub fn only_with(self, ticks: Includes, blank: Value) -> Self {
        Self::Ticked(ticks, Box::new([self, Self::Hidden(blank)]))
    }

    /// Takes out whatever is not listed.
    pub fn apply(&self, value: &mut Value, includes: Includes) {
        match (self, value) {
            (Self::Hidden(blank), value) => *value = blank.clone(),
            (Self::Ticked(ticks, shapes), value) => {
                let is_ticked = includes.union(*ticks) == includes;
                shapes[usize::from(!is_ticked)].apply(value, includes);
            }
            (Self::Free, _) | (_, Value::Null) | (Self::Text, Value::String(_)) => {}
            (Self::Text, value) | (Self::Plain, value @ Value::Object(_)) => *value = Value::Null,
            (_, Value::Array(items)) => items.iter_mut().for_each(|item| self.apply(item, includes)),
            (Self::Plain, _) => {}
            (Self::Record(Fields(fields)), Value::Object(record)) => record.retain(|name, value| {
                fields.get(name.as_str()).inspect(|shape| shape.apply(value, includes)).is_some()
            }),
            (Self::Map(shape), Value::Object(map)) => {
                map.values_mut().for_each(|it| shape.apply(it, includes))
            }
            (Self::Record(_) | Self::Map(_), value) => *value = json!({}),
        }
    }
}
