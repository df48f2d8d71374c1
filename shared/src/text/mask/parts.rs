//! The parts of a value that give it away by themselves: its lines, for output that puts a prefix
//! before each, and the strings of its JSON, for output that picks or sorts them.

use serde_json::Value;

use super::encodings::SHORTEST;

/// A shorter line or string, such as `localhost`, is too likely to be ordinary text.
const SHORTEST_PART: usize = 16;
const SECRET_WORDS: [&str; 5] = ["pass", "pwd", "secret", "token", "key"];

pub fn lines(value: &[u8]) -> impl Iterator<Item = &[u8]> {
    let is_armour = |line: &[u8]| line.starts_with(b"-----");
    let shortest = if is_armour(value) { SHORTEST } else { SHORTEST_PART };
    let lines = value.split(|byte| *byte == b'\n').map(<[u8]>::trim_ascii);
    lines.filter(move |line| (shortest..value.len()).contains(&line.len()) && !is_armour(line))
}

/// Returns `None` if the value is not a JSON object or array.
pub fn json_strings(value: &[u8]) -> Option<Vec<String>> {
    let root =
        matches!(value.first(), Some(b'{' | b'[')).then(|| serde_json::from_slice(value))?.ok()?;
    let (mut strings, mut waiting) = (Vec::new(), vec![(SHORTEST_PART, root)]);
    while let Some((shortest, value)) = waiting.pop() {
        match value {
            Value::String(text) if text.len() >= shortest => strings.push(text),
            Value::Array(items) => waiting.extend(items.into_iter().map(|item| (shortest, item))),
            Value::Object(fields) => waiting.extend(fields.into_iter().map(|(name, field)| {
                let is_secret = SECRET_WORDS.iter().any(|word| name.to_lowercase().contains(word));
                (if is_secret { SHORTEST } else { SHORTEST_PART }, field)
            })),
            _ => {}
        }
    }
    Some(strings)
}
