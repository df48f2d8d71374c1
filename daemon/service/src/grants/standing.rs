//! The methods with which an operator acts before an agent has to ask: creating a grant, and
//! extending one.

use std::time::Duration;

use bursar_model::{Extension, Grant};
use bursar_shared::{
    Code, Result,
    api::{GrantCreate, GrantExtend, GrantInfo, GrantStatus},
    limits,
};
use bursar_store::Json;

use super::{
    approval::{self, Terms},
    approvers,
    notice::notify_of_request,
    rows::{self, publish},
    via::paths_of,
};
use crate::{records::Agent, state::Call};

handlers! {
    GrantCreate => write(create);
    GrantExtend => write(extend);
}

/// If the same grant is already pending, this approves that one. So two approvers can each make the
/// same call, and a request that is waiting gets its answer.
fn create(call: &mut Call, params: GrantCreate) -> Result<GrantInfo> {
    let GrantCreate { agent, project, paths, via, ttl_seconds, once, reason } = params;
    Agent::named(call, &agent)?;
    call.note("project", &project);
    let paths = match (paths, &via) {
        (Some(paths), None) if !paths.is_empty() => paths.into_iter().collect(),
        (None, Some(via)) => {
            call.note("via", via);
            paths_of(call, via)?
        }
        _ => {
            return Err(
                Code::InvalidParams.error("give either `paths`, with at least one path, or `via`")
            );
        }
    };
    let waiting = "INDEXED BY grants_pending WHERE agent = ? AND status = 'pending' AND expires_at > ? AND namespace = ? AND project = ? AND via IS ? AND paths = ?";
    let waiting =
        call.db.all(waiting, &[&agent, &call.now, &call.namespace, &project, &via, &paths])?.pop();
    let is_new = waiting.is_none();
    let grant = waiting.map_or_else(|| rows::draft(call, &agent, &project, via, paths), Ok)?;
    call.entry.paths = grant.paths.iter().cloned().collect();
    approval::require_grantable(call, &grant)?;
    let terms = Terms { once, ..Terms::new(call, ttl_seconds, reason)? };
    approval::require_sign_off(call, approval::CREATE, &[&grant], &terms)?;
    call.note("grant", &grant.id);
    let grant = approval::approve(call, Grant { standing: Some(true), ..grant }, &terms)?;
    if is_new && grant.status == GrantStatus::Pending {
        notify_of_request(call, &[grant.clone().into()])?;
    }
    Ok(grant.info(call.now))
}

/// The grant keeps working as it is while an extension waits for its second approver.
fn extend(
    call: &mut Call,
    GrantExtend { id, ttl_seconds, reason }: GrantExtend,
) -> Result<GrantInfo> {
    let mut grant = rows::named(call, &id)?;
    call.entry.paths = grant.paths.iter().cloned().collect();
    if !grant.is_live(call.now) {
        return Err(Code::Conflict
            .error(format!(
                "grant {id} is {}, and only a live grant can be extended",
                grant.status_at(call.now)
            ))
            .hint("approve it if it is pending, or make a new one with `bursar grant create`"));
    }
    let terms = Terms::new(call, Some(ttl_seconds), reason)?;
    let mut life = terms.life;
    let is_longer = call.now + life > grant.expires_at;
    if is_longer {
        approval::require_grantable(call, &grant)?;
    }
    approval::require_sign_off(call, "Extend", &[&grant], &terms)?;
    call.note("ttl_seconds", ttl_seconds);
    call.entry.reason = terms.reason;

    let earlier = grant.extension.take();
    if is_longer {
        approvers::watch_for_self_approval(call, &mut grant)?;
    }
    if is_longer && approvers::needs_two(call, &grant)? {
        let first = match earlier {
            Some(Json(first))
                if call.now < first.lapses_at
                    && approvers::still_counts(call, &first.by, first.epoch.as_ref())? =>
            {
                Some(first)
            }
            _ => None,
        };
        approvers::require_another_person(
            call,
            &grant,
            first.as_ref().map(|first| first.by.as_str()),
        )?;
        let Some(first) = first else {
            call.note("approval", "first of two");
            let (by, epoch, lapses_at) =
                (call.actor(), approvers::own_epoch(call)?, call.now + limits::GRANT_UNANSWERED);
            grant.extension = Some(Json(Extension { by, epoch, seconds: ttl_seconds, lapses_at }));
            return publish(call, &grant).map(|()| grant.info(call.now));
        };
        call.note("first_approver", first.by);
        life = life.min(Duration::from_secs(first.seconds));
    } else if is_longer {
        // Only this approver stands behind the added time, should a path come to need two.
        grant.decided_by.0 = vec![call.actor()];
    }
    (grant.expires_at, grant.decided_at, grant.warned_at) = (call.now + life, Some(call.now), None);
    publish(call, &grant).map(|()| grant.info(call.now))
}
