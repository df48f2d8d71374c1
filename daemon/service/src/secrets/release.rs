//! The two ways in which a value leaves the daemon: an agent's fetch, and an operator's reveal.

use std::collections::{BTreeMap, BTreeSet};

use bursar_shared::{
    Error, Result,
    api::{Fetched, Material, SecretFetch, SecretReveal},
    limits, refusals,
};

use crate::{
    alarms::exposures,
    grants::{self, GrantRequest},
    records::{Secret, secret::no_such_secret},
    request::{Request, pacing},
    state::Call,
};

handlers! {
    SecretReveal => write(reveal);
    SecretFetch => steps(fetch_in_turn);
}

/// The bytes of a reply around its values, and around each one beside its path.
const ENVELOPE_BYTES: usize = 64;

/// All or nothing. The gate has already dealt with decoys.
pub fn fetch(call: &mut Call, params: SecretFetch) -> Result<Fetched> {
    let paths: BTreeSet<_> = params.paths.into_iter().collect();
    let agent = call.principal()?.agent.clone().ok_or_else(refusals::unauthorized)?;
    let request = GrantRequest {
        agent,
        project: params.project,
        via: None,
        paths,
        reason: params.reason,
        may_ask: !params.granted_only,
    };
    let cover = grants::authorize(call, &request)?;

    let (mut secrets, mut missing, mut size) = (BTreeMap::new(), Vec::new(), ENVELOPE_BYTES);
    for path in request.paths {
        let Some(secret) = Secret::find(&call.db, &call.namespace, &path)? else {
            missing.push(path);
            continue;
        };
        let material = secret.material(&call.db, secret.version)?;
        size += material.value.wire_len() + path.as_str().len() + ENVELOPE_BYTES;
        require_room(call, size)?;
        exposures::note(call, &request.agent, &secret)?;
        secrets.insert(path, material);
    }
    if !missing.is_empty() {
        return Err(no_such_secret(&missing));
    }
    grants::spend(call, cover)?;
    call.entry.releases = true;
    Ok(Fetched { secrets })
}

fn reveal(call: &mut Call, params: SecretReveal) -> Result<Material> {
    let secret = Secret::named(call, &params.path)?;
    let material = secret.material(&call.db, params.version.unwrap_or(secret.version))?;
    require_room(call, material.value.wire_len() + ENVELOPE_BYTES)?;
    call.note("version", material.version);
    call.entry.releases = true;
    Ok(material)
}

/// Checked before the row is written, so that the log never shows a release that was not sent.
fn require_room(call: &Call, size: usize) -> Result<()> {
    if size <= call.origin.reply_room {
        return Ok(());
    }
    Err(Error::too_large("the reply with these values", limits::FRAME_BYTES, "bytes")
        .hint("fetch fewer paths in each call"))
}

/// Large values are encoded one at a time, between the calls of everyone else.
async fn fetch_in_turn(request: &mut Request<'_>) -> Result<Fetched> {
    let fetched = request.write(fetch).await?;
    pacing::before_step_over(fetched.secrets.values().map(|one| one.value.expose().len()).sum())
        .await;
    Ok(fetched)
}
