//! Free text to look for in a list.

use super::wildcard;

/// Each word must be somewhere in the text, in any case. In a word, `*` and `?` are wildcards.
pub struct Search(Vec<String>);

impl Search {
    pub fn new(words: &str) -> Self {
        Self(words.split_whitespace().map(|word| format!("*{}*", word.to_lowercase())).collect())
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn matches(&self, text: &str) -> bool {
        let text = text.to_lowercase();
        self.0.iter().all(|pattern| wildcard::matches(pattern, &text))
    }

    /// The words as a JSON array of patterns for SQLite's `GLOB`.
    pub fn globs(&self) -> String {
        self.0
            .iter()
            .map(|pattern| pattern.replace('[', "[[]"))
            .collect::<serde_json::Value>()
            .to_string()
    }
}
