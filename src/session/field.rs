//! Where a session keeps its user.

use serde_json::Value;

/// A JSON pointer. The default one is empty, and means the whole session.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Field(String);

impl Field {
    /// A top-level key, or a JSON pointer if it starts with `/` or is empty.
    pub fn new(field: &str) -> Self {
        match field.is_empty() || field.starts_with('/') {
            true => Self(field.to_owned()),
            false => Self(format!("/{}", field.replace('~', "~0").replace('/', "~1"))),
        }
    }

    /// Text that is not empty, or an integer as its decimal text.
    pub fn pick(&self, session: &Value) -> Option<String> {
        match session.pointer(&self.0)? {
            Value::String(name) if !name.is_empty() => Some(name.clone()),
            Value::Number(id) if !id.is_f64() => Some(id.to_string()),
            _ => None,
        }
    }
}
