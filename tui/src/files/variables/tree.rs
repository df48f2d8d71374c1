//! Parses JSON and YAML into one kind of tree. Numbers and booleans are kept as written, so `0123`
//! and `1.10` survive.

use bursar_shared::{Error, Result, decode::unknown_encoding, secret::SecretText};
use serde::{Deserializer, de};
use serde_json::value::RawValue;
use yaml_rust2::{Event, parser::Parser, scanner::TScalarStyle};

use super::list::bad_line;

const DEPTH: usize = 16;

pub struct Node {
    pub line: usize,
    pub value: Value,
}

pub enum Value {
    Null,
    Text(SecretText),
    /// A map would hide repeated names, which get a warning.
    Mapping(Vec<(String, Node)>),
    List(Vec<Node>),
}

impl Node {
    pub fn get(&self, name: &str) -> Option<&Self> {
        let Value::Mapping(members) = &self.value else { return None };
        members.iter().rfind(|(own, _)| own == name).map(|(_, node)| node)
    }

    pub fn text_of(&self, name: &str) -> Option<&str> {
        if let Value::Text(text) = &self.get(name)?.value { Some(text.expose()) } else { None }
    }
}

fn too_deep(line: usize) -> Error {
    bad_line(line, &format!("is nested more than {DEPTH} deep")).hint("store that part as a string")
}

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

pub fn json(text: &str) -> Result<Node> {
    let root = serde_json::from_str(text)
        .map_err(|cause| bad_line(cause.line(), &format!("is not valid JSON: {cause}")))?;
    JsonReader { unread: text, line: 1 }.node(root, 0)
}

/// Counts lines as it goes from one value to the next.
struct JsonReader<'a> {
    unread: &'a str,
    line: usize,
}

impl JsonReader<'_> {
    fn node(&mut self, raw: &RawValue, depth: usize) -> Result<Node> {
        let (text, before);
        text = raw.get();
        (before, self.unread) = self
            .unread
            .split_at_checked(text.as_ptr().addr().saturating_sub(self.unread.as_ptr().addr()))
            .unwrap_or_default();
        self.line += before.matches('\n').count();
        let line = self.line;
        let value = match text.as_bytes() {
            _ if depth > DEPTH => return Err(too_deep(line)),
            [b'{', ..] => {
                let members = serde_json::Deserializer::from_str(text)
                    .deserialize_map(Members)
                    .map_err(|_| unknown_encoding(line))?;
                Value::Mapping(
                    members
                        .into_iter()
                        .map(|(name, raw)| Ok((name, self.node(raw, depth + 1)?)))
                        .collect::<Result<_>>()?,
                )
            }
            [b'[', ..] => {
                let items: Vec<&RawValue> =
                    serde_json::from_str(text).map_err(|_| unknown_encoding(line))?;
                Value::List(
                    items
                        .into_iter()
                        .map(|raw| self.node(raw, depth + 1))
                        .collect::<Result<_>>()?,
                )
            }
            [b'"', ..] => {
                Value::Text(serde_json::from_str(text).map_err(|_| unknown_encoding(line))?)
            }
            b"null" => Value::Null,
            _ => Value::Text(text.into()),
        };
        Ok(Node { line, value })
    }
}

/// Returns each document. If `is_utf8` is false, each U+FFFD in `text` stands for an invalid byte.
pub fn yaml(text: &str, is_utf8: bool) -> Result<Vec<Node>> {
    // The parser would take such a line for plain text, or blame the next one.
    let has_special_space = |line: &str| {
        let after_name = line.trim_start().trim_start_matches(|letter: char| {
            letter.is_ascii_alphanumeric() || "_-.".contains(letter)
        });
        after_name.strip_prefix(':').is_some_and(|rest| {
            rest.starts_with(|letter: char| letter.is_whitespace() && !letter.is_ascii())
        })
    };
    if let Some(index) = text.lines().position(has_special_space) {
        return Err(bad_line(index + 1, "is not valid YAML"));
    }
    // The open mappings and lists, each with its line and what it holds so far.
    let (mut parser, mut open, mut items) =
        (Parser::new_from_str(text), Vec::new(), Vec::<Node>::new());
    loop {
        // The parser's own message is dropped, because it can quote the text.
        let (event, mark) = parser.next_token().map_err(|cause| {
            bad_line(cause.marker().line(), "is not valid YAML").hint(
                "check its quotes and indentation, and quote a value that starts with *, @, ` or %",
            )
        })?;
        // The mark of an empty value is at whatever follows it, so a value gets the line of its name.
        let is_value =
            open.last().is_some_and(|(_, is_mapping, _)| *is_mapping) && items.len() % 2 == 1;
        let line = items.last().filter(|_| is_value).map_or(mark.line(), |name| name.line);
        let misread = |what: &str| {
            Err(bad_line(line, &format!("has a value that YAML reads as {what}"))
                .hint("if it is part of the value, put the value in quotes"))
        };
        let (line, value) = match event {
            Event::StreamEnd => return Ok(items),
            Event::Scalar(_, _, 1.., _) => return misread("an anchor, because it starts with &"),
            Event::Alias(_) => return misread("an alias, because it starts with *"),
            Event::Scalar(_, _, _, Some(tag))
                if !matches!(tag.suffix.as_str(), "str" | "int" | "float" | "bool") =>
            {
                return misread("a tag, because it starts with !");
            }
            Event::Scalar(text, ..) if !is_utf8 && text.contains(char::REPLACEMENT_CHARACTER) => {
                return Err(unknown_encoding(line));
            }
            Event::Scalar(text, TScalarStyle::Plain, _, None)
                if matches!(text.as_str(), "" | "~" | "null" | "Null" | "NULL") =>
            {
                (line, Value::Null)
            }
            Event::Scalar(text, ..) => (line, Value::Text(text.into())),
            Event::MappingStart(..) | Event::SequenceStart(..) if open.len() > DEPTH => {
                return Err(too_deep(line));
            }
            Event::MappingStart(..) | Event::SequenceStart(..) => {
                open.push((
                    line,
                    matches!(event, Event::MappingStart(..)),
                    std::mem::take(&mut items),
                ));
                continue;
            }
            Event::MappingEnd | Event::SequenceEnd
                if let Some((line, is_mapping, outer)) = open.pop() =>
            {
                let inner = std::mem::replace(&mut items, outer);
                (line, if is_mapping { mapping(inner)? } else { Value::List(inner) })
            }
            _ => continue,
        };
        items.push(Node { line, value });
    }
}

/// `items` are names and values in turn.
fn mapping(items: Vec<Node>) -> Result<Value> {
    let mut items = items.into_iter();
    let members = std::iter::from_fn(|| items.next().zip(items.next())).map(|(name, node)| {
        match name.value {
            Value::Text(text) => Ok((text.expose().to_owned(), node)),
            _ => Err(bad_line(name.line, "is not a name with a value")
                .hint("put a value that starts with { or [ in quotes")),
        }
    });
    members.collect::<Result<_>>().map(Value::Mapping)
}
