//! An agent's row.

use std::sync::Arc;

use bursar_keys::random;
use bursar_model::Principal;
use bursar_shared::{
    Code, Error, Result,
    agent_key::PublicKey,
    api::{AgentInfo, AgentStatus},
    names::{Namespace, Subject},
    time::Time,
};
use bursar_store::{Db, Json, Stored, record};

use crate::state::Call;

record! {
    pub struct Agent in "agents", named by 1, authority: true {
        pub name: Subject,
        pub namespace: Namespace,
        pub public_key: PublicKey,
        pub uids: Json<Vec<u32>>,
        /// Each login records the epoch, so changing it ends all of the agent's logins.
        pub epoch: String,
        pub suspended_for: Option<String>,
        pub created_at: Time,
        pub created_by: String,
    }
}

impl Agent {
    pub fn look_up(db: &Db, name: &Subject) -> Result<Stored<Self>> {
        Ok(Self::shared(db, name)?.map(Arc::unwrap_or_clone))
    }

    pub fn shared(db: &Db, name: &Subject) -> Result<Stored<Arc<Self>>> {
        db.look_up_shared("WHERE name = ?", &[name])
    }

    /// The agent of this name in the call's namespace.
    pub fn named(call: &mut Call, name: &Subject) -> Result<Self> {
        call.note("agent", name);
        let agent = call.db.find("WHERE name = ? AND namespace = ?", &[name, &call.namespace])?;
        agent.ok_or_else(|| no_such_agent(call, name))
    }

    /// A remote caller has no uid, so it cannot log in as an agent that is pinned to uids.
    pub fn admits(&self, uid: Option<u32>) -> bool {
        let is_pinned_to = |uid| self.uids.0.contains(&uid);
        self.suspended_for.is_none() && (self.uids.0.is_empty() || uid.is_some_and(is_pinned_to))
    }

    /// Saves the agent and ends every login that it has.
    pub fn save_with_new_epoch(self, db: &Db) -> Result<AgentInfo> {
        let agent = Self { epoch: random::id("")?, ..self };
        db.save(&agent)?;
        Ok(agent.info())
    }

    pub fn principal(&self) -> Principal {
        Principal::agent(self.name.clone(), self.namespace.clone())
    }

    pub fn suspend(self, db: &Db, why: String) -> Result<AgentInfo> {
        Self { suspended_for: Some(why), ..self }.save_with_new_epoch(db)
    }

    pub fn info(self) -> AgentInfo {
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

pub fn no_such_agent(call: &Call, name: &Subject) -> Error {
    Code::NotFound
        .error(format!("there is no agent `{name}` in the namespace `{}`", call.namespace))
        .hint("`bursar agent list` shows those that there are")
}
