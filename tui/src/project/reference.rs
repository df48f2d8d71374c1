//! References to a secret or to one field of its JSON, and names of environment variables.

use std::{collections::BTreeMap, fmt, str::FromStr};

use bursar_shared::{Code, Result, api::Fetched, names::SecretPath, secret::SecretBytes};
use serde_json::value::RawValue;

pub const SCHEME: &str = "bursar://";

/// `PATH` or `PATH#FIELD`, with or without `bursar://` in front.
#[derive(Debug, Clone, PartialEq, Eq, serde::Deserialize, schemars::JsonSchema)]
#[serde(try_from = "String")]
pub struct Reference {
    pub path: SecretPath,
    field: Option<String>,
}

#[derive(
    Debug, Clone, PartialEq, Eq, PartialOrd, Ord, serde::Deserialize, schemars::JsonSchema,
)]
#[serde(try_from = "String")]
pub struct VariableName(pub String);

impl FromStr for Reference {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.strip_prefix(SCHEME).unwrap_or(text);
        let (path, field) = text
            .split_once('#')
            .map_or((text, None), |(path, field)| (path, Some(field.to_owned())));
        Ok(Self { path: path.parse().map_err(|cause| format!("{cause}"))?, field })
    }
}

impl TryFrom<String> for Reference {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl TryFrom<String> for VariableName {
    type Error = &'static str;

    fn try_from(name: String) -> Result<Self, Self::Error> {
        // These are the names that `import` takes. A shell cannot set them all, but a program can read them.
        let is_name = !name.is_empty()
            && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_-./".contains(&byte));
        is_name.then_some(Self(name)).ok_or("a variable's name is made of A-Z a-z 0-9 _ - . /")
    }
}

impl fmt::Display for Reference {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.path)?;
        self.field.iter().try_for_each(|field| write!(f, "#{field}"))
    }
}

impl Reference {
    pub fn is_sensitive(&self, fetched: &Fetched) -> bool {
        fetched.secrets.get(&self.path).is_none_or(|material| !material.not_sensitive)
    }

    /// Returns the referenced value. A field that is a string gives its text, and any other field
    /// gives its JSON.
    pub fn value(&self, fetched: &Fetched) -> Result<SecretBytes> {
        let Self { path, field } = self;
        let material = fetched
            .secrets
            .get(path)
            .ok_or_else(|| Code::Failed.error(format!("the daemon's reply leaves out {path}")))?;
        let whole = material.value.expose();
        let Some(field) = field else { return Ok(whole.to_vec().into()) };
        let text = bursar_shared::decode::json_text(whole).unwrap_or_else(|_| "".into());
        let object: BTreeMap<String, &RawValue> =
            serde_json::from_str(text.expose()).map_err(|_| {
                Code::Failed
                    .error(format!("{path} does not hold a JSON object"))
                    .hint(format!("leave out #{field} to get all of it"))
            })?;
        let raw = object
            .get(field)
            .ok_or_else(|| Code::NotFound.error(format!("{path} has no field `{field}`")))?
            .get();
        Ok(serde_json::from_str(raw).unwrap_or_else(|_| raw.to_owned()).into_bytes().into())
    }

    pub fn text(&self, fetched: &Fetched) -> Result<String> {
        String::from_utf8(self.value(fetched)?.expose().to_vec())
            .map_err(|_| Code::Failed.error(format!("{self} is not text")))
    }
}
