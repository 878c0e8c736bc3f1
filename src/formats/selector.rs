//! Picks values out of a JSON document.

use serde_json::Value;

/// A top-level key, or a JSON pointer in which `*` stands for every item of an array or object.
#[derive(Debug)]
pub struct Selector(Vec<String>);

/// A value, and the object or array that holds it.
pub struct Selected<'v> {
    pub value: &'v Value,
    pub parent: &'v Value,
}

impl Selector {
    pub fn new(text: &str) -> Self {
        let unescape = |step: &str| step.replace("~1", "/").replace("~0", "~");
        Self(match text.strip_prefix('/') {
            Some(pointer) => pointer.split('/').map(unescape).collect(),
            None if text.is_empty() => Vec::new(),
            None => vec![text.into()],
        })
    }

    pub fn select<'v>(&self, document: &'v Value) -> Vec<Selected<'v>> {
        let root = vec![Selected { value: document, parent: document }];
        self.0.iter().fold(root, |selected, step| {
            let children = |Selected { value: parent, .. }| {
                children(parent, step).into_iter().map(move |value| Selected { value, parent })
            };
            selected.into_iter().flat_map(children).collect()
        })
    }
}

fn children<'v>(parent: &'v Value, step: &str) -> Vec<&'v Value> {
    match (parent, step) {
        (Value::Array(items), "*") => items.iter().collect(),
        (Value::Object(entries), "*") => entries.values().collect(),
        (Value::Array(items), _) => {
            step.parse().ok().and_then(|at: usize| items.get(at)).into_iter().collect()
        }
        _ => parent.get(step).into_iter().collect(),
    }
}

/// A string, number or boolean as text, or each one of an array.
pub fn texts(value: &Value) -> impl Iterator<Item = String> {
    let items = value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice);
    items.iter().filter_map(|item| match item {
        Value::String(text) => Some(text.clone()),
        Value::Number(_) | Value::Bool(_) => Some(item.to_string()),
        _ => None,
    })
}
