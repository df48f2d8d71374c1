//! Stores the refresh token that an OAuth server has given in place of the last.

use std::collections::BTreeMap;

use bursar_ipc::proxy::{RotatedToken, SecretVersion};
use bursar_shared::{Code, Result, api::Mint, error::OrFail, limits};
use serde_json::Value;
use subtle::ConstantTimeEq;

use super::route_use::secret_text;
use crate::{
    records::{Route, Secret},
    state::Call,
};

/// This needs no live grant, since the old token may already be void. Knowing the old token shows
/// that the proxy was given the secret, and nothing else in it can be changed.
pub fn store(
    call: &mut Call,
    RotatedToken { namespace, route, old, new }: RotatedToken,
) -> Result<SecretVersion> {
    call.state.seal.require_open()?;
    (call.namespace, call.entry.namespace) = (namespace.clone(), Some(namespace));
    call.record();
    call.note("route", &route);
    let route = Route::named(call, &route)?;
    let secret = Secret::named(call, &route.path)?;
    call.entry.paths = vec![route.path.clone()];
    let mut fields: BTreeMap<String, Value> =
        serde_json::from_str(secret_text(call, &route, &secret)?.expose()).unwrap_or_default();
    let stored = fields.insert("refresh_token".into(), new.expose().into());
    let is_current = stored
        .as_ref()
        .and_then(Value::as_str)
        .is_some_and(|stored| stored.as_bytes().ct_eq(old.expose().as_bytes()).into());
    if route.options.mint != Some(Mint::Oauth)
        || !is_current
        || new.expose().len() > limits::URL_BYTES
    {
        return Err(Code::Conflict
            .error("the route's secret was changed while its token was being renewed")
            .hint("try again"));
    }
    let version = Secret { value_since: Some(secret.replaced_at()), ..secret }
        .add_version_of_same_age(
            call,
            &serde_json::to_vec(&fields).or_fail("encode the secret")?.into(),
        )?;
    call.note("version", version);
    Ok(SecretVersion { number: version, stored_at: call.now })
}
