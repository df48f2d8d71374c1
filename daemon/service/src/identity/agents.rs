//! The methods that manage agents.

use bursar_shared::{
    Error, Result,
    api::{
        AgentAdd, AgentInfo, AgentList, AgentRelease, AgentRemove, AgentReplaceKey, AgentSuspend,
        Done, Page,
    },
    search::Search,
};
use bursar_store::{Json, Pager};

use super::subject_names::require_free_name;
use crate::{
    grants,
    records::{Agent, agent::no_such_agent, token},
    state::Call,
};

handlers! {
    AgentAdd => write(add);
    AgentList => read(list);
    AgentSuspend => write(suspend);
    AgentRelease => write(release);
    AgentReplaceKey => write(replace_key);
    AgentRemove => write(remove);
}

const UIDS_PER_AGENT: usize = 64;

fn pins(call: &mut Call, uids: Vec<u32>) -> Result<Json<Vec<u32>>> {
    if uids.len() > UIDS_PER_AGENT {
        return Err(Error::too_large("`uids`", UIDS_PER_AGENT, "uids"));
    }
    call.note("uids", format!("{uids:?}"));
    Ok(Json(uids))
}

pub fn add(call: &mut Call, AgentAdd { name, public_key, uids }: AgentAdd) -> Result<AgentInfo> {
    call.note("agent", &name);
    call.note("public_key", public_key);
    require_free_name(&call.db, &name)?;
    // If an agent's row was deleted on disk, a new key under its name must not inherit its grants.
    grants::revoke_all(call, &name, "the agent was added anew")?;
    let agent = Agent {
        name,
        namespace: call.namespace.clone(),
        public_key,
        uids: pins(call, uids)?,
        epoch: String::new(),
        suspended_for: None,
        created_at: call.now,
        created_by: call.actor(),
    };
    agent.save_with_new_epoch(&call.db)
}

fn list(call: &mut Call, params: AgentList) -> Result<Page<AgentInfo>> {
    let mut pager = Pager::new(&params)?;
    call.db.each(
        "WHERE namespace = ? AND name > ?
         AND NOT EXISTS (SELECT 1 FROM json_each(?) WHERE NOT lower(name) GLOB value) ORDER BY name",
        &[&call.namespace, &pager.cursor_or(String::new())?, &Search::new(&params.search.unwrap_or_default()).globs()],
        |agent: Agent| pager.offer(agent.name.clone(), agent.info()),
    )?;
    Ok(pager.finish())
}

/// The agent's grants are kept but cannot be used, so that releasing it restores its access.
fn suspend(call: &mut Call, params: AgentSuspend) -> Result<AgentInfo> {
    let why = params
        .reason
        .as_ref()
        .map_or_else(|| format!("suspended by {}", call.actor()), ToString::to_string);
    call.entry.reason = params.reason;
    let agent = Agent::named(call, &params.name)?;
    token::revoke_held(call, &agent.name, |_| true)?;
    agent.suspend(&call.db, why)
}

fn release(call: &mut Call, params: AgentRelease) -> Result<AgentInfo> {
    let agent = Agent { suspended_for: None, ..Agent::named(call, &params.name)? };
    call.db.save(&agent)?;
    Ok(agent.info())
}

fn replace_key(call: &mut Call, params: AgentReplaceKey) -> Result<AgentInfo> {
    let agent = Agent::named(call, &params.name)?;
    call.note("public_key", params.public_key);
    token::revoke_held(call, &agent.name, |_| true)?;
    grants::reopen_for_new_key(call, &agent.name)?;
    let uids = pins(call, params.uids.unwrap_or_else(|| agent.uids.0.clone()))?;
    Agent { public_key: params.public_key, uids, ..agent }.save_with_new_epoch(&call.db)
}

/// This also removes a damaged row, which is the way to repair one.
pub fn remove(call: &mut Call, AgentRemove { name }: AgentRemove) -> Result<Done> {
    call.note("agent", &name);
    if !call.db.delete::<Agent>("WHERE name = ? AND namespace = ?", &[&name, &call.namespace])? {
        return Err(no_such_agent(call, &name));
    }
    grants::revoke_all(call, &name, "the agent was removed")?;
    token::revoke_held(call, &name, |_| true)?;
    Ok(Done {})
}
