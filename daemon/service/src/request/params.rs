//! A call's parameters: the few that the gate checks, and the typed value for the handler.

use std::{
    borrow::{Borrow, Cow},
    collections::BTreeMap,
};

use bursar_shared::{
    Code, Error, Result, decode, limits,
    methods::MethodId,
    names::{Namespace, OVER_LIMIT, SecretPath},
    secret::SecretText,
};
use serde::{
    Deserialize,
    de::{DeserializeOwned, value::MapDeserializer},
};
use serde_json::value::RawValue;

pub struct Params<'a> {
    method: MethodId,
    /// A parse error is kept until the handler runs, so that a refusal by the gate comes first.
    members: Result<Members<'a>>,
    pub namespace: Option<Namespace>,
    pub proof: Option<SecretText>,
    /// The valid paths in `path` and `paths`, whether or not the method takes those parameters.
    pub paths: Vec<SecretPath>,
}

impl<'a> Params<'a> {
    pub fn new(method: MethodId, raw: Option<&'a RawValue>) -> Self {
        let mut params = Self {
            method,
            members: Ok(Members::new()),
            namespace: None,
            proof: None,
            paths: Vec::new(),
        };
        params.members = params.read(raw.map_or("{}", RawValue::get));
        params
    }

    fn read(&mut self, json: &'a str) -> Result<Members<'a>> {
        let is_empty_list = json.starts_with('[') && json[1..].trim_ascii_start().starts_with(']');
        let mut members: Members = serde_json::from_str(if is_empty_list { "{}" } else { json })
            .map_err(|_| {
                Code::InvalidParams
                    .error("parameters are passed by name")
                    .hint("make `params` an object")
            })?;

        let listed: Vec<&RawValue> = members
            .get("paths")
            .and_then(|raw| serde_json::from_str(raw.get()).ok())
            .unwrap_or_default();
        let named =
            members.get("path").into_iter().chain(listed.iter().take(limits::PATHS_PER_REQUEST));
        let path =
            |raw: &&RawValue| serde_json::from_str::<JsonText>(raw.get()).ok()?.0.parse().ok();
        self.paths = named.filter_map(path).collect();
        self.paths.sort_unstable();
        self.paths.dedup();

        if self.method.access().is_namespaced()
            && let Some(raw) = members.remove("namespace")
        {
            self.namespace = serde_json::from_str(raw.get())
                .map_err(|cause| self.invalid("namespace", &cause))?;
        }
        if self.method.may_need_factor()
            && let Some(raw) = members.remove("proof")
        {
            self.proof =
                serde_json::from_str(raw.get()).map_err(|cause| self.invalid("proof", &cause))?;
        }
        if listed.len() > limits::PATHS_PER_REQUEST {
            return Err(Error::too_large("`paths`", limits::PATHS_PER_REQUEST, "paths")
                .hint("split them over several calls"));
        }
        Ok(members)
    }

    /// Returns a string parameter without validating the others.
    pub fn text(&self, name: &str) -> Option<String> {
        serde_json::from_str(self.members.as_ref().ok()?.get(name)?.get()).ok()
    }

    pub fn typed<P: DeserializeOwned>(&self) -> Result<P> {
        let members = self.members.as_ref().map_err(Error::clone)?;
        let source = MapDeserializer::<_, serde_json::Error>::new(
            members.iter().map(|(name, raw)| (name.0.as_ref(), *raw)),
        );
        serde_path_to_error::deserialize(source)
            .map_err(|error| self.invalid(&error.path().to_string(), error.inner()))
    }

    fn invalid(&self, place: &str, cause: &serde_json::Error) -> Error {
        let message = cause.to_string();
        let position = format!(" at line {} column {}", cause.line(), cause.column());
        let problem = decode::without_values(message.strip_suffix(&position).unwrap_or(&message));
        let problem = problem.replace("expected u8", "expected a whole number from 0 to 255");
        let code = if problem.contains(OVER_LIMIT) { Code::TooLarge } else { Code::InvalidParams };
        let message = match problem.strip_prefix("unknown field") {
            Some(rest) => format!("unknown parameter{rest:.400}"),
            None if place == "." => problem.replace("missing field", "missing parameter"),
            None => format!("`{place:.100}`: {problem:.400}"),
        };
        code.error(message)
            .hint(format!("rpc.discover describes the parameters of {}", self.method))
    }
}

/// An object whose members are parsed only when they are wanted.
pub type Members<'a> = BTreeMap<JsonText<'a>, &'a RawValue>;

/// A JSON string, which is copied only if it has an escape.
#[derive(Deserialize, PartialEq, Eq, PartialOrd, Ord)]
pub struct JsonText<'a>(#[serde(borrow)] pub Cow<'a, str>);

impl Borrow<str> for JsonText<'_> {
    fn borrow(&self) -> &str {
        &self.0
    }
}
