//! Opens a request, and words the refusals that an agent gets while it has no grant.

use std::{collections::BTreeSet, sync::Arc};

use bursar_model::Grant;
use bursar_shared::{
    Code, Error, Result,
    api::{Caller, Via},
    limits,
    names::{self, GrantId, Note, SecretPath},
    time,
};
use bursar_store::Json;

use super::{
    command,
    notice::notify_of_request,
    request::GrantRequest,
    rows::{self, publish},
};
use crate::state::Call;

/// One part of a request that no grant covers and nobody has asked for.
pub struct Wanted {
    pub via: Option<Via>,
    pub paths: BTreeSet<SecretPath>,
    /// The paths of the same part that are already granted.
    pub granted: BTreeSet<SecretPath>,
    pub renews: Option<GrantId>,
}

/// Creates one pending grant for each part, as one request of the agent and project in `asker`.
pub fn ask(
    call: &mut Call,
    asker: &GrantRequest,
    parts: Vec<Wanted>,
    claimed_command: Option<&Note>,
) -> Result<Vec<Arc<Grant>>> {
    require_room(call, asker)?;
    if let Some(damage) = rows::check_if_suspect(call)? {
        call.keep_changes();
        return Err(damage);
    }
    look_for_damage(call, asker)?;
    let named: BTreeSet<_> = parts
        .iter()
        .flat_map(|part| part.paths.iter().chain(&part.granted))
        .chain(&call.origin.paths)
        .map(SecretPath::as_str)
        .collect();
    let command = command::of_caller(call, claimed_command, |word| named.contains(word));
    let process = own_process(call);
    let job = Some(call.principal()?.job.clone()).filter(|job| !job.is_empty()).map(Json);
    let (has_several, mut asked) = (parts.len() > 1, Vec::<Arc<Grant>>::new());
    for Wanted { via, paths, granted, renews } in parts {
        let new = rows::draft(call, &asker.agent, &asker.project, via, paths)?;
        let mut grant = Grant {
            request: has_several.then(|| asked.first().map_or(&new.id, |first| &first.id).clone()),
            already_granted: granted,
            reason: call.entry.reason.clone(),
            caller: call.origin.context.observed.clone(),
            claims: call.origin.context.claimed.clone(),
            issuer_claims: job.clone(),
            process: process.clone(),
            renews,
            ..new
        };
        grant.command = command
            .as_ref()
            .map(|command| command::encrypt(call, &grant.id, command))
            .transpose()?;
        publish(call, &grant)?;
        asked.push(grant.into());
    }
    notify_of_request(call, &asked)?;
    call.keep_changes();
    Ok(asked)
}

fn own_process(call: &Call) -> Option<String> {
    call.origin.process.as_ref().and_then(|caller| caller.lineage.first()).map(|own| own.text())
}

/// Notes that another process asks for what is already pending, which opens nothing new. The same
/// command from the same place becomes the request's run. Any other is shown to the approver too.
pub fn join(call: &mut Call, waiting: &Grant, claimed_command: Option<&Note>) -> Result<()> {
    let process = own_process(call);
    if process.is_some() && process == waiting.process {
        return Ok(());
    }
    let is_path = |word: &str| {
        waiting
            .paths
            .iter()
            .chain(&waiting.already_granted)
            .chain(&call.origin.paths)
            .any(|path| path.as_str() == word)
    };
    let Some(command) = command::of_caller(call, claimed_command, is_path) else { return Ok(()) };
    let (first, now): (Caller, _) =
        (serde_json::from_str(&waiting.caller).unwrap_or_default(), &call.origin.context.caller);
    let is_same_place =
        (first.uid, &first.cwd, &first.exe_sha256) == (now.uid, &now.cwd, &now.exe_sha256);
    let is_repeat = is_same_place
        && command::read(call, waiting).is_some_and(|first| command::is_same(&first, &command));
    // An approver who has already answered for one run did not answer for this one.
    let may_rebind = waiting.process.is_some() && waiting.run().is_none();
    let is_known = command::decrypt(call, &waiting.id, waiting.later_command.as_ref()).as_ref()
        == Some(&command);
    if (is_repeat && !may_rebind) || (!is_repeat && is_known) {
        return Ok(());
    }
    for mut grant in
        rows::of_request(call, waiting)?.into_iter().filter(|grant| grant.is_pending(call.now))
    {
        match is_repeat {
            true => grant.process.clone_from(&process),
            false => grant.later_command = Some(command::encrypt(call, &grant.id, &command)?),
        }
        call.db.save(&grant)?;
    }
    call.keep_changes();
    Ok(())
}

/// The index would not lead to a grant that was edited on disk to cover this request. Reading the
/// project's longest-lived grants verifies them, and so raises the alarm for such an edit.
fn look_for_damage(call: &Call, GrantRequest { agent, project, .. }: &GrantRequest) -> Result<()> {
    call.db
        .all::<Grant>(
            "WHERE agent = ? AND project = ? ORDER BY expires_at DESC LIMIT 16",
            &[agent, project],
        )
        .map(drop)
}

fn require_room(call: &Call, GrantRequest { agent, .. }: &GrantRequest) -> Result<()> {
    let sql = "SELECT count(DISTINCT coalesce(request, id)) FROM grants INDEXED BY grants_pending \
               WHERE agent = ? AND status = 'pending' AND expires_at > ?";
    let (waiting,): (usize,) = call.db.row(sql, &[agent, &call.now])?.unwrap_or_default();
    let limit = limits::PENDING_GRANTS_PER_AGENT;
    if waiting < limit {
        return Ok(());
    }
    Err(Code::RateLimited
        .error(format!("{agent} is at the limit of {limit} pending grants"))
        .hint(
            "wait for an operator to answer some, and ask for paths together rather than one at a \
             time",
        )
        .with(|details| details.limit = Some(limit)))
}

fn with_details(error: Error, call: &mut Call, grants: &[&Grant]) -> Error {
    call.note("grant", names::join(grants.iter().map(|grant| &grant.id), " "));
    error.with(|details| {
        details.grant_id = grants.first().map(|grant| grant.id.clone());
        details.namespace = grants.first().map(|grant| grant.namespace.clone());
        details.paths = grants.iter().flat_map(|grant| &grant.paths).cloned().collect();
    })
}

/// The message names no command that approves, because an agent would run it.
pub fn pending(call: &mut Call, grants: &[Arc<Grant>]) -> Error {
    let grants: Vec<&Grant> = grants.iter().map(Arc::as_ref).collect();
    let hosts = grants.iter().filter(|grant| grant.paths.is_empty()).map(|grant| grant.subject());
    let paths: BTreeSet<_> = grants
        .iter()
        .flat_map(|grant| &grant.paths)
        .map(ToString::to_string)
        .chain(hosts)
        .collect();
    let id = grants.first().map_or("", |grant| grant.id.as_str());
    let error = Code::PendingApproval
        .error(format!("grant {id} for {} is waiting for an operator", names::some_of(paths)))
        .hint("a person must answer it: wait, or tell the person you work for, and then ask again");
    with_details(error, call, &grants)
}

pub fn refused(call: &mut Call, grant: &Grant) -> Error {
    let wait = grant.expires_at.since(call.now);
    let reason =
        grant.decision_reason.as_ref().map(|reason| format!(": {reason}")).unwrap_or_default();
    let error = Code::AccessDenied
        .error(format!("an operator {} grant {}{reason}", grant.status, grant.id))
        .hint(format!(
            "go on without {}; it cannot be asked for again for {}",
            grant.subject(),
            time::brief(wait)
        ))
        .retry_after(wait)
        .with(|details| details.reason.clone_from(&grant.decision_reason));
    with_details(error, call, &[grant])
}
