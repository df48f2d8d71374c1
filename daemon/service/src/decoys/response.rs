//! What happens when an agent names a decoy.

use bursar_model::{LoginProof, Principal};
use bursar_shared::{
    Result,
    api::{AlarmKind, SubjectKind},
    methods::MethodId,
    names::{self, Namespace, SecretPath, TokenId},
};

use crate::{
    alarms::{
        AlarmTrigger,
        trigger::{planted_suffix, raise_for_decoy},
    },
    grants,
    records::{Agent, Secret, Token, token},
    state::Call,
};

/// Once an alarm's summary is this long, no more decoys or memos are added to it.
const SUMMARY_BYTES: usize = 800;

/// Returns the decoys among the call's paths. Operators manage decoys, so they never trip one. An
/// API key or a service may store decoys too, and trips one only by asking for its value.
pub fn named_in_call(call: &Call, principal: &Principal) -> Result<Vec<Secret>> {
    let can_trip = principal.agent.is_some() || call.origin.method == Some(MethodId::SecretReveal);
    let Some(namespace) = principal.home.as_ref().filter(|_| can_trip) else {
        return Ok(Vec::new());
    };
    among(call, namespace, &call.origin.paths)
}

pub fn among<'a>(
    call: &Call,
    namespace: &Namespace,
    paths: impl IntoIterator<Item = &'a SecretPath>,
) -> Result<Vec<Secret>> {
    let mut decoys = Vec::new();
    for path in paths {
        // A damaged row does not count as a decoy. It is refused later, when its value is read.
        let secret = Secret::shared(&call.db, namespace, path)?.intact();
        decoys.extend(secret.as_deref().filter(|secret| secret.honey).cloned());
    }
    Ok(decoys)
}

pub fn is_suspended(call: &Call, principal: &Principal) -> Result<bool> {
    let Some(name) = &principal.agent else { return Ok(false) };
    Ok(Agent::look_up(&call.db, name)?.intact().is_some_and(|agent| agent.suspended_for.is_some()))
}

/// Suspends the agent, revokes its grants and tokens, and raises the alarm. The caller of this
/// function must then refuse the call.
pub fn trip(call: &mut Call, principal: &Principal, decoys: Vec<Secret>) -> Result<()> {
    let planted = planted_suffix(decoys.iter().filter_map(|decoy| decoy.description.as_ref()));
    let decoys: Vec<_> = decoys.into_iter().map(|decoy| decoy.path).collect();
    let touched = format!("touched the decoy {}", names::some_of(&decoys));
    call.note("decoys", names::join(&decoys, " "));
    respond(call, principal, &touched, &planted, decoys)
}

/// As [`trip`], for a decoy that a sandbox planted. `deed` says what the agent did with it.
pub fn trip_for_sending(call: &mut Call, deed: String) -> Result<()> {
    let principal = call.principal()?.clone();
    respond(call, &principal, &deed, "", Vec::new())
}

fn respond(
    call: &mut Call,
    principal: &Principal,
    touched: &str,
    planted: &str,
    decoys: Vec<SecretPath>,
) -> Result<()> {
    call.narrows_access();
    let (mut revoked, mut always_notify) = (Vec::new(), false);
    if let Some(name) = &principal.agent {
        if let Some(agent) =
            Agent::look_up(&call.db, name)?.intact().filter(|agent| agent.suspended_for.is_none())
        {
            agent.suspend(&call.db, touched.into())?;
            always_notify = true;
        }
        revoked = grants::revoke_all(call, name, "the agent was suspended")?;
    }
    revoked.extend(revoke_tokens_of(call, principal)?.iter().map(ToString::to_string));
    let trigger = AlarmTrigger {
        namespace: principal.home.clone(),
        agent: principal.agent.clone(),
        paths: decoys,
        revoked,
        always_notify,
        ..AlarmTrigger::new(
            AlarmKind::HoneyTokenAccess,
            &principal.name,
            format!("{} {touched}{planted}", principal.name),
        )
    };
    let mut alarm = raise_for_decoy(call, trigger)?;
    // A repeat may name another decoy, which shows another place that the agent has read.
    let is_mentioned = alarm.summary.contains(touched) && alarm.summary.contains(planted);
    if !is_mentioned && alarm.summary.len() < SUMMARY_BYTES {
        alarm.summary += &format!(", then {touched}{planted}");
        call.db.save(&alarm)?;
    }
    Ok(())
}

/// Revokes the tokens of the agent, service or API key behind a call, and returns their ids.
fn revoke_tokens_of(call: &Call, principal: &Principal) -> Result<Vec<TokenId>> {
    match (principal.kind, call.origin.login.as_ref().map(|login| &login.proof)) {
        (SubjectKind::ApiKey, Some(LoginProof::Token(id))) => {
            Ok(vec![Token::find(&call.db, id)?.revoke(call)?.id])
        }
        _ => token::revoke_held(call, &principal.name, |_| true),
    }
}
