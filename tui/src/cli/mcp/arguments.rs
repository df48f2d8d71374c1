//! Reads a tool's arguments as clients really send them, whatever the schema says.

use std::collections::BTreeMap;

use serde::{Deserialize, Deserializer, de::Error};
use serde_json::Value;

/// Some clients send every argument as a string, with JSON inside.
fn unquoted<'de, D: Deserializer<'de>>(from: D) -> Result<Value, D::Error> {
    Ok(match Value::deserialize(from)? {
        Value::String(text) if text.trim().is_empty() => Value::Null,
        Value::String(text) => serde_json::from_str(&text).unwrap_or(Value::String(text)),
        other => other,
    })
}

fn as_text(value: Value) -> Option<String> {
    match value {
        Value::Null => None,
        Value::String(text) => Some(text),
        json => Some(json.to_string()),
    }
}

pub fn seconds<'de, D: Deserializer<'de>>(from: D) -> Result<Option<u64>, D::Error> {
    match unquoted(from)? {
        Value::Null => Ok(None),
        value if let Some(seconds @ 0.0..) = value.as_f64() => Ok(Some(seconds as u64)),
        _ => Err(D::Error::custom("expected a number of seconds")),
    }
}

pub fn headers<'de, D: Deserializer<'de>>(
    from: D,
) -> Result<Option<BTreeMap<String, String>>, D::Error> {
    match unquoted(from)? {
        Value::Null => Ok(None),
        Value::Object(fields) => Ok(Some(
            fields.into_iter().filter_map(|(name, value)| Some((name, as_text(value)?))).collect(),
        )),
        _ => Err(D::Error::custom("expected an object of names and values")),
    }
}

/// Models often send a JSON body unquoted.
pub fn text_or_json<'de, D: Deserializer<'de>>(from: D) -> Result<Option<String>, D::Error> {
    Value::deserialize(from).map(as_text)
}
