//! Fills a config file's template. A secret's value is never evaluated as a template.

use std::sync::{Arc, Mutex};

use bursar_shared::{Code, Error, Result, api::Fetched, escape::visible_json, secret::SecretText};
use minijinja::{AutoEscape, Environment, ErrorKind, UndefinedBehavior, syntax::SyntaxConfig};

use super::Reference;

const FUEL: u64 = 10_000_000;

/// Returns the secrets that the template names, by rendering it with empty values.
pub fn references(source: &str) -> Result<Vec<Reference>> {
    let named = Arc::new(Mutex::new(Vec::new()));
    let noted = named.clone();
    fill(source, move |reference| {
        let _ = noted.lock().map(|mut noted| noted.push(reference));
        Ok(String::new())
    })?;
    Ok(named.lock().map(|named| named.clone()).unwrap_or_default())
}

pub fn render(source: &str, fetched: Fetched) -> Result<SecretText> {
    fill(source, move |reference| {
        // The error omits the path, because it was computed from a secret's value and may contain
        // it.
        if !fetched.secrets.contains_key(&reference.path) {
            return Err(Code::Failed
                .error("which secrets a template names must not depend on a secret's value"));
        }
        reference.text(&fetched)
    })
}

fn fill(
    source: &str,
    value: impl Fn(Reference) -> Result<String> + Send + Sync + 'static,
) -> Result<SecretText> {
    let mut environment = Environment::new();
    environment
        .set_syntax(SyntaxConfig::builder().keep_trailing_newline(true).build().map_err(explain)?);
    environment.set_undefined_behavior(UndefinedBehavior::Strict);
    environment.set_auto_escape_callback(|_| AutoEscape::None);
    environment.set_fuel(Some(FUEL));
    environment.add_function("secret", move |reference: String| {
        let found =
            reference.parse().map_err(|cause: String| Code::Failed.error(cause)).and_then(&value);
        found.map_err(|error| {
            minijinja::Error::new(ErrorKind::InvalidOperation, "").with_source(error)
        })
    });
    for format in ["json", "yaml", "toml"] {
        environment.add_filter(format, |text: String| double_quoted(&text));
    }
    environment.add_filter("shell", |text: String| format!("'{}'", text.replace('\'', r"'\''")));
    environment.render_str(source, ()).map(SecretText::from).map_err(explain)
}

/// Quotes a string so that JSON, YAML and TOML all read it alike. YAML and TOML have no surrogate
/// escapes, and forbid some unescaped characters that JSON allows. All of those are below U+10000.
fn double_quoted(text: &str) -> String {
    let json = serde_json::Value::from(text).to_string();
    let mut buffer = [0; 4];
    let escape = |character: char| match character {
        '\u{10000}'.. => character.to_string(),
        _ => visible_json(character.encode_utf8(&mut buffer)).into_owned(),
    };
    json.chars().map(escape).collect()
}

/// Passes on only the kind of the engine's error, because its detail can quote a value.
fn explain(error: minijinja::Error) -> Error {
    let own = std::error::Error::source(&error)
        .and_then(|source| source.downcast_ref::<Error>())
        .cloned();
    let hint = "write {{ secret(\"PATH\") | json }}; the filters that quote are json, yaml, toml and shell";
    own.unwrap_or_else(|| Code::Failed.error(error.kind().to_string()).hint(hint))
        .within(format_args!("line {}", error.line().unwrap_or(1)))
}
