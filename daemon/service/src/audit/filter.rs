//! The conditions of a search that the index cannot answer: patterns and free text.

use bursar_model::Action;
use bursar_shared::{
    Code, Error, Result,
    api::{AuditQuery, AuditRow},
    limits,
    methods::MethodId,
    names::SecretPath,
    search::Search,
    wildcard::{self, WILDCARDS},
};

/// An action, an actor or a path that is asked for.
#[derive(Clone)]
pub enum Wanted {
    Any,
    Exactly(String),
    Like(String),
}

impl Wanted {
    fn new(text: Option<String>) -> Self {
        match text {
            None => Self::Any,
            Some(text) if text.contains(WILDCARDS) => Self::Like(text),
            Some(text) => Self::Exactly(text),
        }
    }

    pub fn exactly(&self) -> Option<&str> {
        if let Self::Exactly(text) = self { Some(text) } else { None }
    }

    /// Text that is in whatever matches, with which SQLite can pass over most rows.
    pub fn fixed_part(&self) -> Option<&str> {
        if let Self::Like(pattern) = self {
            pattern.split(WILDCARDS).max_by_key(|part| part.len())
        } else {
            None
        }
    }

    fn matches(&self, text: &str) -> bool {
        match self {
            Self::Any => true,
            Self::Exactly(wanted) => wanted == text,
            Self::Like(pattern) => wildcard::matches(pattern, text),
        }
    }
}

pub struct Filter {
    action: Wanted,
    pub actor: Wanted,
    pub path: Wanted,
    pub about: Option<String>,
    words: Search,
}

impl Filter {
    pub fn new(query: &AuditQuery, text: &str) -> Result<Self> {
        // No path ends in a slash, so one that does means all below it.
        let path =
            query.path.clone().map(|path| if path.ends_with('/') { path + "*" } else { path });
        let [action, actor, path] =
            [query.action.clone(), query.actor.clone(), path].map(Wanted::new);
        let is_long = |wanted: &Wanted| matches!(wanted, Wanted::Like(pattern) if pattern.len() > limits::PATH_BYTES);
        if text.len() > limits::PATH_BYTES || [&action, &actor, &path].into_iter().any(is_long) {
            return Err(Error::too_large(
                "a pattern or the text to look for",
                limits::PATH_BYTES,
                "bytes",
            ));
        }
        Ok(Self { action, actor, path, about: None, words: Search::new(text) })
    }

    /// What the stored action must match. The row of a new decoy is stored as a `secret.put`.
    pub fn stored_action(&self) -> Wanted {
        match self.action.matches(MethodId::HoneyCreate.as_str()) {
            true => Wanted::Any,
            false => self.action.clone(),
        }
    }

    /// A mistyped filter would otherwise find nothing, which reads as if nothing had happened.
    pub fn require_possible(&self, query: &AuditQuery) -> Result<()> {
        let refuse = |problem: &str, hint: &str| Err(Code::InvalidParams.error(problem).hint(hint));
        let as_path = |text: &String| {
            text.trim_end_matches('/').replace(WILDCARDS, "x").parse::<SecretPath>()
        };
        if !Action::all().any(|action| self.action.matches(action.as_str())) {
            return refuse(
                "no action has that name",
                "name one such as secret.fetch, or several as in secret.*",
            );
        }
        if query.path.iter().any(|text| as_path(text).is_err()) {
            return refuse(
                "no path looks like that",
                "write one such as shop/db, or several with * and ?, as in shop/*",
            );
        }
        if query
            .actor
            .as_ref()
            .is_some_and(|actor| actor.is_empty() || actor.contains(char::is_whitespace))
        {
            return refuse("no actor looks like that", "write one name, or several with * and ?");
        }
        if self
            .about
            .as_ref()
            .is_some_and(|name| name.is_empty() || name.contains([' ', '"', '\\']))
        {
            return refuse(
                "no name or id looks like that",
                "give one agent's name or one grant's id",
            );
        }
        if query.since.zip(query.until).is_some_and(|(since, until)| since > until) {
            return refuse("`since` is later than `until`", "give the earlier time as `since`");
        }
        Ok(())
    }

    pub fn about(self, about: Option<String>) -> Self {
        Self { about, ..self }
    }

    pub fn matches(&self, row: &AuditRow) -> bool {
        let has_path = matches!(self.path, Wanted::Any)
            || row.paths.iter().any(|path| self.path.matches(path));
        let names = |name: &String| {
            row.actor == *name
                || row.detail.values().flat_map(|text| text.split(' ')).any(|word| word == name)
        };
        has_path
            && self.about.as_ref().is_none_or(names)
            && self.action.matches(&row.action)
            && self.actor.matches(&row.actor)
            && (self.words.is_empty() || self.words.matches(&text_of(row)))
    }
}

/// Every value that a person can read in the row, without the names of its fields.
fn text_of(row: &AuditRow) -> String {
    let (mut text, mut values) = (String::new(), vec![serde_json::json!(row)]);
    while let Some(value) = values.pop() {
        match value {
            serde_json::Value::String(part) => text.extend([part.as_str(), "\n"]),
            serde_json::Value::Array(items) => values.extend(items),
            serde_json::Value::Object(fields) => values.extend(fields.into_values()),
            _ => {}
        }
    }
    text
}
