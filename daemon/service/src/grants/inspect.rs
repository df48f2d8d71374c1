//! The methods that list grants and show the details that an operator needs to decide on one.

use bursar_model::Grant;
use bursar_shared::{
    Result,
    api::{
        GrantBrief, GrantDetail, GrantGet, GrantInfo, GrantList, Page, PathStanding, PathState, Via,
    },
    scope::Scope,
};
use bursar_store::{Pager, Stored};

use super::rows::{self, live_for};
use crate::{
    policies,
    records::{Route, Secret, task::task_named},
    state::Call,
};

handlers! {
    GrantList => read(list);
    GrantGet => read(get);
}

fn list(call: &mut Call, params: GrantList) -> Result<Page<GrantInfo>> {
    let mut pager = Pager::new(&params)?;
    let namespaces = call.visible_namespaces(Scope::GrantsRead, params.all_namespaces)?.sql_list();
    call.db.each(
        "WHERE serial < ?1 AND (?2 IS NULL OR instr(?2, ' ' || namespace || ' ')) AND (?3 IS NULL OR agent = ?3)
         AND (?4 IS NULL OR ?4 = iif(status IN ('pending', 'approved') AND expires_at <= ?5, 'expired', status))
         AND (?6 IS NULL OR instr(lower(concat_ws(' ', id, agent, project, paths, via)), lower(?6)))
         ORDER BY serial DESC",
        &[&pager.cursor_or(i64::MAX)?, &namespaces, &params.agent, &params.status, &call.now, &params.search],
        |grant: Grant| pager.offer(grant.serial, grant.info(call.now)),
    )?;
    Ok(pager.finish())
}

fn get(call: &mut Call, params: GrantGet) -> Result<GrantDetail> {
    let grant = rows::named(call, &params.id)?;
    let (rules, live) = (policies::rules(call).ok(), live_for(call, &grant.agent)?);
    let path_state = |path| {
        let secret = Secret::look_up(&call.db, &call.namespace, path)?;
        let state = match secret {
            _ if !rules.as_ref().is_some_and(|rules| rules.permit(&grant.agent, path)) => {
                PathState::Blocked
            }
            Stored::Absent => PathState::Missing,
            Stored::Intact(secret) if secret.is_broker_only() && grant.via.is_none() => {
                PathState::Blocked
            }
            _ if live.iter().any(|other| other.via == grant.via && other.paths.contains(path)) => {
                PathState::Granted
            }
            _ => PathState::New,
        };
        Ok(PathStanding { path: path.clone(), state })
    };
    let others: Vec<Grant> = call.db.all(
        "WHERE agent = ? AND namespace = ? AND id != ? ORDER BY +serial DESC LIMIT 5",
        &[&grant.agent, &call.namespace, &grant.id],
    )?;
    let brief = |other: Grant| GrantBrief {
        status: other.status_at(call.now),
        id: other.id,
        project: other.project,
        path_count: other.paths.len(),
        created_at: other.created_at,
    };
    Ok(GrantDetail {
        allows: grant.via.as_ref().map(|via| describe(call, via)).transpose()?,
        path_states: grant.paths.iter().map(path_state).collect::<Result<_>>()?,
        approvals_needed: 1 + u8::from(
            rules.as_ref().is_some_and(|rules| {
                grant.paths.iter().any(|path| rules.needs_two_approvers(path))
            }),
        ),
        already_granted: grant.already_granted.iter().cloned().collect(),
        caller: serde_json::from_str(&grant.caller).unwrap_or_default(),
        claims: serde_json::from_str(&grant.claims).unwrap_or_default(),
        history: others.into_iter().map(brief).collect(),
        grant: grant.info(call.now),
    })
}

/// Describes, for the approver, what a grant for `via` lets its agent do.
fn describe(call: &Call, via: &Via) -> Result<String> {
    let words = match via {
        Via::Route(name) => Route::look_up(call, name)?
            .intact()
            .map(|route| format!("send {}", route.definition.0.reach())),
        Via::Task(name) => task_named(call, name).ok().map(|task| format!("run {task}")),
        Via::Ssh(_) => Some("log in wherever this SSH key is accepted, and sign with it".into()),
    };
    Ok(words.unwrap_or_else(|| "nothing, since it is no longer defined".into()))
}
