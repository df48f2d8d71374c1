//! What a handler is given, and what it leaves for the engine to commit.

use std::sync::Arc;

use bursar_model::{Action, ConnectedLogin, Login, Principal, Tenant, VisibleNamespaces};
use bursar_shared::{
    Code, Error, Result,
    api::{Claims, Event, SubjectKind},
    names::Namespace,
    refusals,
    scope::Scope,
    time::Time,
};
use bursar_store::{Damage, Db, Table};

use crate::{
    application::{Application, SealState, VaultState},
    audit::{AuditEntry, REAL_ACTION},
    environment::Environment,
    origin::{CallerContext, Origin},
    unstored::{UnstoredChanges, Urgency},
};

pub struct Call<'a, A: Application> {
    pub db: Db<'a>,
    pub state: &'a mut VaultState<A::Seal>,
    pub env: &'a Environment,
    pub services: &'a A,
    pub origin: &'a Origin,
    pub now: Time,
    /// The namespace that the gate admitted the call to.
    pub namespace: Namespace,
    /// This call's audit row.
    pub entry: AuditEntry,
    /// Audit rows for the call's side effects. They are written after the call's own row.
    pub extra_entries: Vec<AuditEntry>,
    pub events: Vec<Event>,
    /// Set by the gate, as is `tenant`.
    pub principal: Option<Principal>,
    pub tenant: Option<Result<Arc<Tenant>>>,
    pub(crate) logged_in: Option<LoggedIn>,
    /// False when the call runs on a read-only snapshot.
    pub writable: bool,
    pub keep_changes: bool,
    /// Set once a second factor has been proved for everything that the call will do.
    pub is_signed_off: bool,
    pub(crate) urgency: Option<Urgency>,
    /// The unstored changes, while the vault is sealed.
    pub(crate) unstored: Option<&'a UnstoredChanges>,
}

/// The ways in which the domains take part in every call.
pub struct Hooks<A: Application> {
    /// The tables whose rows are in the inventory.
    pub tables: &'static [Table],
    /// Decides whether the call may be made. It runs before each handler.
    pub gate: fn(&mut Call<A>) -> Result<()>,
    /// Runs on the writer, for each damaged row that a call has met.
    pub on_damage: fn(&mut Call<A>, Damage) -> Result<()>,
}

/// The login that the connection takes once the call has been committed.
#[derive(Clone)]
pub struct LoggedIn {
    pub login: Login,
    pub connected_login: ConnectedLogin,
    pub context: Arc<CallerContext>,
    kind: SubjectKind,
}

pub struct Finished<T> {
    pub result: Result<T>,
    pub logged_in: Option<LoggedIn>,
}

impl<T> Finished<T> {
    pub fn failed(error: Error) -> Self {
        Self { result: Err(error), logged_in: None }
    }
}

impl<'a, A: Application> Call<'a, A> {
    /// `writing` is the timestamp of the commit group when the call runs on the writer, and `None`
    /// on a snapshot.
    pub(crate) fn new(
        db: Db<'a>,
        state: &'a mut VaultState<A::Seal>,
        env: &'a Environment,
        services: &'a A,
        origin: &'a Origin,
        writing: Option<Time>,
    ) -> Self {
        let mut entry = AuditEntry::of(origin);
        entry.is_recorded = writing.is_some() && origin.method.is_some();
        Self {
            db,
            state,
            env,
            services,
            origin,
            now: writing.unwrap_or_else(|| (env.clock)()),
            namespace: Namespace::default(),
            entry,
            extra_entries: Vec::new(),
            events: Vec::new(),
            principal: None,
            tenant: None,
            logged_in: None,
            writable: writing.is_some(),
            keep_changes: false,
            is_signed_off: false,
            urgency: None,
            unstored: None,
        }
    }

    pub fn principal(&self) -> Result<&Principal> {
        self.principal.as_ref().ok_or_else(refusals::unauthorized)
    }

    /// The row of the call's namespace.
    pub fn tenant(&self) -> Result<&Tenant> {
        self.shared_tenant().map(Arc::as_ref)
    }

    pub fn shared_tenant(&self) -> Result<&Arc<Tenant>> {
        match &self.tenant {
            Some(found) => found.as_ref().map_err(Error::clone),
            None => Err(Code::Internal.error("this method has no namespace")),
        }
    }

    /// The namespaces that a list covers: the call's own or, with `all`, every one where `scope` is
    /// held.
    pub fn visible_namespaces(&self, scope: Scope, all: bool) -> Result<VisibleNamespaces> {
        Ok(self.principal()?.visible_namespaces(scope, Some(&self.namespace).filter(|_| !all)))
    }

    /// The name under which the call is recorded.
    pub fn actor(&self) -> String {
        self.entry.actor.clone()
    }

    /// Asks for an audit row where there would be none: on a read, or in the daemon's own work.
    pub fn record(&mut self) {
        self.entry.is_recorded = true;
    }

    /// Adds a detail to the audit row. The value must never be a secret.
    pub fn note(&mut self, key: &'static str, value: impl ToString) {
        self.entry.detail.insert(key, value.to_string());
    }

    /// Gives the audit row an encrypted part, even if nothing is noted in it. Every call that could
    /// make a decoy has one, so that its presence tells nothing.
    pub fn add_private_part(&mut self) {
        self.entry.private.get_or_insert_default();
    }

    /// As [`Self::note`], for a detail that the disk must not show.
    pub fn note_privately(&mut self, key: &'static str, value: impl ToString) {
        self.entry.private.get_or_insert_default().insert(key, value.to_string());
    }

    /// Stores the audit row under another action. A search still shows the real one.
    pub fn store_row_as(&mut self, action: Action) {
        let real = std::mem::replace(&mut self.entry.action, action);
        self.note_privately(REAL_ACTION, real.as_str());
    }

    /// What the call writes from here on stays in force, in memory, if its commit fails.
    pub fn narrows_access(&mut self) {
        self.urgency = Some(Urgency::NarrowsAccess);
        self.db.log_changes();
    }

    /// As [`Self::narrows_access`], but the caller gets its result. Use it only for what an operator
    /// needs in order to be told and to revoke.
    pub fn serves_operator(&mut self) {
        self.urgency.get_or_insert(Urgency::ServesOperator);
        self.db.log_changes();
    }

    /// An unseal calls this as soon as it has the keys. It makes the unstored changes again, and
    /// returns false if an earlier process ended with some.
    pub fn restore_unstored(&self) -> Result<bool> {
        let Some(unstored) = self.unstored else { return Ok(true) };
        unstored.replay(&self.db).map(|()| !unstored.were_lost())
    }

    fn subject_kind(&self) -> Option<SubjectKind> {
        let logging_in = self.logged_in.as_ref().map(|login| login.kind);
        self.principal.as_ref().map(|principal| principal.kind).or(logging_in)
    }

    pub(crate) fn is_by_operator(&self) -> bool {
        self.subject_kind() == Some(SubjectKind::Operator)
    }

    /// About how much the call adds to the disk, if that counts against its caller. Callers with no
    /// login, and rows that can be merged, are bounded by the rate limits and by flood control.
    pub(crate) fn bytes_to_charge(&self) -> Option<u64> {
        let is_bounded = self.subject_kind().is_none() || self.entry.mergeable;
        if is_bounded || self.is_by_operator() || self.urgency.is_some() || !self.entry.is_recorded
        {
            return None;
        }
        let context = self.logged_in.as_ref().map_or(0, |login| login.context.bytes());
        let rows = self.extra_entries.iter().chain([&self.entry]).map(AuditEntry::bytes);
        Some(self.db.bytes_written() + (context + rows.sum::<usize>()) as u64)
    }

    /// Records the handler's error, and undoes what it did unless it has asked to keep that.
    pub(crate) fn fail(&mut self, error: &Error) -> Result<()> {
        if !self.keep_changes {
            self.db.undo()?;
            self.events.clear();
            self.extra_entries.clear();
        }
        self.logged_in = None;
        self.entry.fail(error, self.keep_changes);
        Ok(())
    }

    /// Adds an audit row for a side effect of this call.
    pub fn add_audit_row(&mut self, action: Action, fill: impl FnOnce(&mut AuditEntry)) {
        let mut entry = AuditEntry {
            action,
            actor: self.actor(),
            paths: Vec::new(),
            ..AuditEntry::of(self.origin)
        };
        fill(&mut entry);
        self.extra_entries.push(entry);
    }

    /// An error undoes what its handler wrote, unless the handler has called this.
    pub fn keep_changes(&mut self) {
        self.keep_changes = true;
    }

    /// Records the caller's claims with this call. The connection then keeps them.
    pub fn accept_claims(&mut self, claims: Option<Claims>) {
        self.entry.context = CallerContext::new(self.origin.context.caller.clone(), claims);
    }

    pub fn is_remote(&self) -> bool {
        self.origin.context.caller.is_remote()
    }

    /// The id of the current unseal. A login is valid only during the unseal in which it was made.
    pub fn unseal_id(&self) -> Result<String> {
        self.state.seal.unseal_id().map(str::to_owned).ok_or_else(refusals::sealed)
    }

    pub fn logged_in(&self) -> Option<&LoggedIn> {
        self.logged_in.as_ref()
    }

    pub fn log_in(&mut self, login: Login, principal: &Principal) {
        let connected_login = ConnectedLogin {
            subject: principal.name.clone(),
            namespace: principal.home.clone(),
            is_agent: principal.agent.is_some(),
            claimed_binary: principal.claimed_binary.clone(),
        };
        self.logged_in = Some(LoggedIn {
            login,
            connected_login,
            context: self.entry.context.clone(),
            kind: principal.kind,
        });
    }
}
