//! The values that `bursar.toml` gives as they are.

use bursar_shared::{Code, Result};

use super::reference::SCHEME;

#[derive(serde::Deserialize, schemars::JsonSchema)]
#[serde(from = "Written")]
pub struct PlainValue(pub String);

/// A number with a fraction must be quoted, because TOML would read `1.10` as `1.1`.
#[derive(serde::Deserialize, schemars::JsonSchema)]
#[serde(untagged, expecting = "expected a text in quotes, a whole number, true or false")]
enum Written {
    Text(String),
    Number(i64),
    Flag(bool),
}

impl From<Written> for PlainValue {
    fn from(written: Written) -> Self {
        Self(match written {
            Written::Text(text) => text,
            Written::Number(number) => number.to_string(),
            Written::Flag(flag) => flag.to_string(),
        })
    }
}

/// A manifest comes with a repository, and nobody approves its values. So it cannot set what
/// chooses the program that gets the secrets, or where every program sends its requests.
pub fn check(name: &str, value: &str) -> Result<()> {
    let upper = name.to_ascii_uppercase();
    let is_reserved = ["PATH", "BASH_ENV", "HOME"].contains(&name)
        || ["LD_", "BURSAR_"].iter().any(|start| name.starts_with(start))
        || ["HTTP_PROXY", "HTTPS_PROXY", "ALL_PROXY", "NO_PROXY"].contains(&upper.as_str());
    let (problem, hint) = match () {
        () if is_reserved => (
            "cannot be set by a file that comes with a repository",
            "set it in your shell, or in a file for --env-file",
        ),
        () if value.starts_with(SCHEME) => ("names a secret", "move it to [env]"),
        () if value.contains('\0') => ("holds a NUL character", "take it out"),
        () => return Ok(()),
    };
    Err(Code::Usage.error(format!("{name} {problem}")).hint(hint))
}
