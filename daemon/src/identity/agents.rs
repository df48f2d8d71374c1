//! Agents: their rows, and the methods that manage them.

use bursar_shared::{
    Code, Error, Result,
    agent_key::PublicKey,
    api::{
        AgentAdd, AgentInfo, AgentList, AgentRelease, AgentRemove, AgentReplaceKey, AgentStatus,
        AgentSuspend, Done, Page,
    },
    names::{Namespace, Subject},
    time::Time,
};

use super::tokens;
use crate::{
    crypto::random,
    engine::Call,
    grants,
    store::{Db, Json, Pager, Stored},
};

const UIDS_PER_AGENT: usize = 64;

record! {
    pub struct Agent in "agents", named by 1, authority: true {
        pub name: Subject,
        pub namespace: Namespace,
        pub public_key: PublicKey,
        pub uids: Json<Vec<u32>>,
        /// A login remembers this, so a new one ends them all.
        pub epoch: String,
        pub suspended_for: Option<String>,
        pub created_at: Time,
        pub created_by: String,
    }
}

impl Agent {
    pub fn look_up(db: &Db, name: &Subject) -> Result<Stored<Self>> {
        db.look_up("WHERE name = ?", &[name])
    }

    /// The agent of this name in the call's namespace.
    pub fn named(call: &mut Call, name: &Subject) -> Result<Self> {
        call.note("agent", name);
        let agent = call.db.find("WHERE name = ? AND namespace = ?", &[name, &call.namespace])?;
        agent.ok_or_else(|| no_such(call, name))
    }

    /// A remote caller has no uid, so no pin admits it.
    pub fn admits(&self, uid: Option<u32>) -> bool {
        let is_pinned_to = |uid| self.uids.0.contains(&uid);
        self.suspended_for.is_none() && (self.uids.0.is_empty() || uid.is_some_and(is_pinned_to))
    }

    /// Saves the agent and ends every login that it has.
    fn save_anew(self, db: &Db) -> Result<AgentInfo> {
        let agent = Self { epoch: random::id("")?, ..self };
        db.save(&agent)?;
        Ok(agent.info())
    }

    pub fn suspend(self, db: &Db, why: String) -> Result<AgentInfo> {
        Self { suspended_for: Some(why), ..self }.save_anew(db)
    }

    fn info(self) -> AgentInfo {
        AgentInfo {
            name: self.name,
            namespace: self.namespace,
            public_key: self.public_key,
            uids: self.uids.0,
            status: if self.suspended_for.is_some() {
                AgentStatus::Suspended
            } else {
                AgentStatus::Active
            },
            suspended_for: self.suspended_for,
            created_at: self.created_at,
            created_by: self.created_by,
        }
    }
}

fn no_such(call: &Call, name: &Subject) -> Error {
    Code::NotFound
        .error(format!("there is no agent `{name}` in the namespace `{}`", call.namespace))
        .hint("`bursar agent list` shows those that there are")
}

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
    super::require_free_name(&call.db, &name)?;
    // A name whose row was deleted on disk must not hand its grants to the next key.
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
    agent.save_anew(&call.db)
}

pub fn list(call: &mut Call, params: AgentList) -> Result<Page<AgentInfo>> {
    let mut pager = Pager::new(&params)?;
    call.db.each(
        "WHERE namespace = ? AND name > ? AND instr(lower(name), lower(?)) ORDER BY name",
        &[&call.namespace, &pager.cursor_or(String::new())?, &params.search.unwrap_or_default()],
        |agent: Agent| pager.offer(agent.name.clone(), agent.info()),
    )?;
    Ok(pager.finish())
}

/// Its grants stay, unusable, so that a release puts everything back.
pub fn suspend(call: &mut Call, params: AgentSuspend) -> Result<AgentInfo> {
    let why = params
        .reason
        .as_ref()
        .map_or_else(|| format!("suspended by {}", call.actor()), ToString::to_string);
    call.entry.reason = params.reason;
    let agent = Agent::named(call, &params.name)?;
    tokens::revoke_held(call, &agent.name, |_| true)?;
    agent.suspend(&call.db, why)
}

pub fn release(call: &mut Call, params: AgentRelease) -> Result<AgentInfo> {
    let agent = Agent { suspended_for: None, ..Agent::named(call, &params.name)? };
    call.db.save(&agent)?;
    Ok(agent.info())
}

pub fn replace_key(call: &mut Call, params: AgentReplaceKey) -> Result<AgentInfo> {
    let agent = Agent::named(call, &params.name)?;
    call.note("public_key", params.public_key);
    tokens::revoke_held(call, &agent.name, |_| true)?;
    let uids = pins(call, params.uids.unwrap_or_else(|| agent.uids.0.clone()))?;
    Agent { public_key: params.public_key, uids, ..agent }.save_anew(&call.db)
}

/// Works on a damaged row too, which is how one is mended.
pub fn remove(call: &mut Call, AgentRemove { name }: AgentRemove) -> Result<Done> {
    call.note("agent", &name);
    if !call.db.delete::<Agent>("WHERE name = ? AND namespace = ?", &[&name, &call.namespace])? {
        return Err(no_such(call, &name));
    }
    grants::revoke_all(call, &name, "the agent was removed")?;
    tokens::revoke_held(call, &name, |_| true)?;
    Ok(Done {})
}
