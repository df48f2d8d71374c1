//! The two ways in which a value leaves the daemon: an agent's fetch, and an operator's reveal.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use bursar_shared::{
    Error, Result,
    api::{Fetched, Material, SecretFetch, SecretReveal},
    limits, refusals,
};

use super::ages;
use crate::{
    alarms::exposures,
    grants::{self, GrantRequest},
    records::{Secret, secret::no_such_secret},
    request::{Request, pacing},
    state::Call,
};

handlers! {
    SecretReveal => write(reveal);
    SecretFetch => steps(fetch_paced);
}

/// The bytes of framing around a whole reply, and around each value in addition to its path.
const ENVELOPE_BYTES: usize = 64;

/// Returns all of the values or none. The gate has already checked for decoys.
pub fn fetch(call: &mut Call, params: SecretFetch) -> Result<Fetched> {
    let mut paths: BTreeSet<_> = params.paths.into_iter().collect();
    if let Some(token) = call.principal()?.project_limits.as_ref().filter(|_| paths.is_empty()) {
        paths.clone_from(&token.paths);
        call.entry.paths = paths.iter().cloned().collect();
    }
    let agent = call.principal()?.agent.clone().ok_or_else(refusals::unauthorized)?;
    let request = GrantRequest {
        agent,
        project: params.project,
        via: None,
        paths,
        reason: params.reason,
        may_ask: !params.granted_only,
        under: None,
    };
    let cover = grants::authorize(call, &request)?;

    let (mut found, mut missing, mut size) = (Vec::new(), Vec::new(), ENVELOPE_BYTES);
    let mut secrets = BTreeMap::new();
    for path in &request.paths {
        let Some(secret) = Result::from(Secret::shared(&call.db, &call.namespace, path)?)? else {
            missing.push(path.clone());
            continue;
        };
        let material = secret.material(&call.db, secret.version)?;
        size += material.value.wire_len() + path.as_str().len() + ENVELOPE_BYTES;
        if let Err(error) = require_room(call, size) {
            grants::expect_split_fetch(call, &cover, &request.paths)?;
            return Err(error);
        }
        secrets.insert(path.clone(), material);
        found.push(secret);
    }
    if !missing.is_empty() {
        return Err(no_such_secret(&missing));
    }
    found.iter().try_for_each(|secret| exposures::note(call, &request.agent, secret))?;
    let granted_until = cover.iter().map(|grant| grant.expires_at).min();
    grants::record_fetch(call, cover, &request.paths)?;
    ages::note_use(call, found.iter().map(Arc::as_ref));
    Ok(Fetched { granted_until, secrets })
}

fn reveal(call: &mut Call, params: SecretReveal) -> Result<Material> {
    let secret = Secret::named(call, &params.path)?;
    let material = secret.material(&call.db, params.version.unwrap_or(secret.version))?;
    require_room(call, material.value.wire_len() + ENVELOPE_BYTES)?;
    call.note("version", material.version);
    call.entry.uses_secret = true;
    Ok(material)
}

/// This is checked before the audit row is written, so that the log never shows a release that was
/// too large to send.
fn require_room(call: &Call, size: usize) -> Result<()> {
    if size <= call.origin.reply_room {
        return Ok(());
    }
    Err(Error::too_large("the reply with these values", limits::FRAME_BYTES, "bytes")
        .hint("fetch fewer paths in each call"))
}

/// Large values are encoded one at a time, so that other calls can run in between.
async fn fetch_paced(request: &mut Request<'_>) -> Result<Fetched> {
    let fetched = request.write(fetch).await?;
    pacing::pace_by_size(fetched.secrets.values().map(|one| one.value.expose().len()).sum()).await;
    Ok(fetched)
}
