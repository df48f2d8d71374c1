//! The ways in which grants end, or lose their approval, without an operator answering them.

use bursar_model::{Action, Grant};
use bursar_os::ProcessId;
use bursar_shared::{
    Result,
    api::{GrantStatus, Via},
    methods::MethodId,
    names::{GrantId, Project, SecretPath, Subject},
    scope::Scope,
    time::Time,
};

use super::{
    approvers,
    notice::notify_of_request,
    rows::{covering, every, named, publish, record},
};
use crate::{second_factor, state::Call};

/// Ends an agent's grants that are pending, approved or in use, and returns their ids.
pub fn revoke_all(call: &mut Call, agent: &Subject, why: &str) -> Result<Vec<String>> {
    let mut grants =
        every(call, "WHERE agent = ? AND +status IN ('pending', 'approved')", &[agent])?;
    grants.extend(expired_in_use(call)?.filter(|grant| grant.agent == *agent));
    let ids = grants.iter().map(|grant| grant.id.to_string()).collect();
    for grant in grants {
        end(call, grant, GrantStatus::Revoked, why)?;
    }
    Ok(ids)
}

/// Ends a project's grants that are pending, approved or in use, and returns them as they were.
pub fn revoke_project(
    call: &mut Call,
    project: &Project,
    agent: Option<&Subject>,
) -> Result<Vec<Grant>> {
    let mut grants = every(
        call,
        "WHERE status IN ('pending', 'approved') AND namespace = ? AND project = ?",
        &[&call.namespace, project],
    )?;
    grants.extend(
        expired_in_use(call)?
            .filter(|grant| grant.namespace == call.namespace && grant.project == *project),
    );
    grants.retain(|grant| agent.is_none_or(|agent| grant.agent == *agent));
    for grant in grants.clone() {
        end(call, grant, GrantStatus::Revoked, "its project was revoked")?;
    }
    Ok(grants)
}

/// Revokes the grants for `via`, whose definition is no longer the one that was approved.
pub fn revoke_via(call: &mut Call, via: &Via, why: &str) -> Result<()> {
    let grants = every(
        call,
        "WHERE status IN ('pending', 'approved') AND namespace = ? AND via = ?",
        &[&call.namespace, via],
    )?;
    grants.into_iter().try_for_each(|grant| end(call, grant, GrantStatus::Revoked, why))
}

/// Takes a path out of every grant, because it has become a decoy.
pub fn withdraw_path(call: &mut Call, path: &SecretPath) -> Result<()> {
    let mut grants = covering(call, path)?;
    grants.extend(
        expired_in_use(call)?
            .filter(|grant| grant.namespace == call.namespace && grant.paths.contains(path)),
    );
    for mut grant in grants {
        if grant.paths.len() == 1 {
            end(call, grant, GrantStatus::Revoked, "its only path was withdrawn")?;
        } else {
            grant.paths.remove(path);
            record(call, Action::Method(MethodId::GrantRevoke), &grant, vec![path.clone()]);
            publish(call, &grant)?;
        }
    }
    Ok(())
}

/// Marks overdue grants as expired, so that each gets its audit row and its event.
pub fn expire_due(call: &mut Call) -> Result<()> {
    let due: Vec<Grant> = call.db.all(
        "WHERE status IN ('pending', 'approved') AND expires_at <= ? LIMIT 500",
        &[&call.now],
    )?;
    due.into_iter().try_for_each(|grant| {
        let why = if grant.status == GrantStatus::Pending {
            "nobody answered it"
        } else {
            "its time ran out"
        };
        end(call, grant, GrantStatus::Expired, why)
    })
}

/// Makes a pending grant lapse sooner than it would.
pub fn lapse_at(call: &mut Call, id: &GrantId, time: Time) -> Result<()> {
    let grant = named(call, id)?;
    publish(call, &Grant { expires_at: time, ..grant })
}

pub fn expire_now(call: &mut Call, grant: Grant, why: &str) -> Result<()> {
    match grant.status {
        GrantStatus::Pending | GrantStatus::Approved => end(call, grant, GrantStatus::Expired, why),
        _ => Ok(()),
    }
}

/// Returns the grants for "this run" whose process has ended. It reads `/proc`, so it must not run
/// on the writer.
pub fn finished_runs(call: &mut Call) -> Result<Vec<i64>> {
    call.state.seal.require_open()?;
    let sql = "SELECT serial, process FROM grants INDEXED BY grants_for_a_run WHERE status = 'approved' AND this_run";
    let runs: Vec<(i64, Option<String>)> = call.db.rows(sql, &[])?;
    let finished = runs
        .into_iter()
        .filter(|(_, process)| !process.as_deref().is_some_and(ProcessId::is_running));
    Ok(finished.map(|(serial, _)| serial).collect())
}

pub fn end_runs(call: &mut Call, serials: &[i64]) -> Result<()> {
    for serial in serials {
        for grant in
            call.db.all("WHERE serial = ? AND status = 'approved' AND this_run", &[serial])?
        {
            end(call, grant, GrantStatus::Expired, "its run ended")?;
        }
    }
    Ok(())
}

/// Whether the caller could approve the grant alone, so that it stays when they replace its agent's key.
pub fn outlasts_new_key(call: &Call, grant: &Grant) -> bool {
    call.principal().is_ok_and(|own| own.holds(Scope::GrantsApprove, Some(&call.namespace)))
        && second_factor::require_where_demanded(call).is_ok()
        && approvers::needs_two(call, grant) == Ok(false)
}

/// Whoever holds an agent's new key gets its grants, so replacing the key is as good as approving
/// them. Those that the caller could not approve alone go back to pending.
pub fn reopen_for_new_key(call: &mut Call, agent: &Subject) -> Result<()> {
    let grants = every(
        call,
        "WHERE agent = ? AND +status IN ('pending', 'approved') AND expires_at > ?",
        &[agent, &call.now],
    )?;
    let (why, mut reopened) = (format!("{} replaced the agent's key", call.actor()), Vec::new());
    for mut grant in grants {
        // Two approvals would also cover a path that comes to need two later.
        if outlasts_new_key(call, &grant) {
            grant.decided_by.0.truncate(usize::from(grant.is_live(call.now)));
            grant.extension = None;
            call.db.save(&grant)?;
            continue;
        }
        let grant = grant.pending_again(why.clone(), call.now);
        record(call, Action::GrantReopen, &grant, grant.paths.iter().cloned().collect());
        publish(call, &grant)?;
        reopened.push(grant.into());
    }
    notify_of_request(call, &reopened)
}

/// Returns the expired grants under which a task still runs. Revoking one stops that task.
fn expired_in_use(call: &Call) -> Result<impl Iterator<Item = Grant> + use<>> {
    let mut grants = Vec::new();
    for id in call.services.tasks.grants() {
        grants.extend(call.db.all::<Grant>("WHERE id = ? AND +status = 'expired'", &[&id])?);
    }
    Ok(grants.into_iter())
}

fn end(call: &mut Call, grant: Grant, status: GrantStatus, why: &str) -> Result<()> {
    let mut grant = grant.ended(status, Some(why.to_owned()), call.now);
    if status == GrantStatus::Revoked {
        grant.decided_by.0.clear();
    }
    let action = if status == GrantStatus::Expired {
        Action::GrantExpire
    } else {
        Action::Method(MethodId::GrantRevoke)
    };
    record(call, action, &grant, grant.paths.iter().cloned().collect());
    publish(call, &grant)
}
