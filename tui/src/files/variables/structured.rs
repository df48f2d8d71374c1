//! Parses flat JSON and YAML. Numbers and booleans are kept as written, so `0123` and `1.10`
//! survive.

use bursar_shared::{Error, Result, decode::unknown_encoding};
use serde::{Deserializer, de};
use serde_json::value::RawValue;
use yaml_rust2::{Event, parser::Parser, scanner::TScalarStyle};

use super::list::{Variables, bad_line};

fn not_flat(line: usize) -> Error {
    bad_line(line, "is not a name with a single value")
        .hint("the file must be one flat mapping; store a nested value as a string")
}

/// Collects an object's members as a list. A map would hide repeated names, which get a warning.
struct Members;

impl<'de> de::Visitor<'de> for Members {
    type Value = Vec<(String, &'de RawValue)>;

    fn expecting(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: de::MapAccess<'de>>(self, mut map: A) -> Result<Self::Value, A::Error> {
        std::iter::from_fn(|| map.next_entry().transpose()).collect()
    }
}

pub fn json(text: &str) -> Result<Variables> {
    let mut source = serde_json::Deserializer::from_str(text);
    let members =
        source.deserialize_map(Members).and_then(|members| source.end().map(|()| members));
    let members = members.map_err(|cause| match cause.is_data() {
        true => not_flat(cause.line().max(1)),
        false => bad_line(cause.line(), &format!("is not valid JSON: {cause}")),
    })?;
    let (mut variables, mut line, mut counted) = (Variables::default(), 1, 0);
    for (name, raw) in members {
        let offset = raw.get().as_ptr().addr().saturating_sub(text.as_ptr().addr());
        line += text.get(counted..offset).unwrap_or_default().matches('\n').count();
        counted = offset;
        let value = match raw.get() {
            nested if nested.starts_with(['{', '[', 'n']) => return Err(not_flat(line)),
            string if string.starts_with('"') => {
                serde_json::from_str(string).map_err(|_| unknown_encoding(line))?
            }
            literal => literal.into(),
        };
        variables.add(&name, value, line)?;
    }
    Ok(variables)
}

/// If `is_utf8` is false, each U+FFFD in `text` stands for an invalid byte.
pub fn yaml(text: &str, is_utf8: bool) -> Result<Variables> {
    let (mut parser, mut variables, mut name, mut mappings) =
        (Parser::new_from_str(text), Variables::default(), None, 0);
    loop {
        // The parser's own message is dropped, because it can quote the text.
        let (event, mark) = parser.next_token().map_err(|cause| {
            bad_line(cause.marker().line(), "is not valid YAML")
                .hint("check its quotes and indentation")
        })?;
        match (event, name.take()) {
            (Event::StreamEnd, _) => return Ok(variables),
            (
                Event::StreamStart | Event::DocumentStart | Event::DocumentEnd | Event::MappingEnd,
                _,
            ) => {}
            (Event::MappingStart(..), None) if mappings == 0 => mappings += 1,
            (Event::Scalar(text, ..), _)
                if !is_utf8 && text.contains(char::REPLACEMENT_CHARACTER) =>
            {
                return Err(unknown_encoding(mark.line()));
            }
            (Event::Scalar(key, ..), None) if mappings == 1 => name = Some((key, mark.line())),
            (Event::Scalar(value, style, _, None), Some((key, line))) => {
                if style == TScalarStyle::Plain
                    && matches!(value.as_str(), "~" | "null" | "Null" | "NULL")
                {
                    return Err(not_flat(line));
                }
                variables.add(&key, value.into(), line)?;
            }
            (_, key) => return Err(not_flat(key.map_or(mark.line(), |(_, line)| line))),
        }
    }
}
