//! What a login may do. This module does no I/O.

use std::{borrow::Cow, collections::BTreeSet, sync::LazyLock};

use bursar_ipc::gateway::FederatedUser;
use bursar_shared::{
    api::{BinaryHash, Membership, SubjectKind},
    names::{self, Namespace, Project, SecretPath, Subject},
    scope::{Role, Scope, Scopes},
    time::Time,
};

use crate::issuer_claims::JobClaims;

#[derive(Debug, Clone)]
pub struct Principal {
    /// The actor in the audit log.
    pub name: String,
    pub kind: SubjectKind,
    /// The agent behind the login, if there is one.
    pub agent: Option<Subject>,
    /// The namespace that the credential is bound to, if any. Its calls need not name that
    /// namespace.
    pub home: Option<Namespace>,
    pub memberships: Vec<Membership>,
    /// Scopes that are held in `home` without a role.
    scopes: Cow<'static, Scopes>,
    /// When the login ends by itself.
    pub ends_at: Option<Time>,
    pub project_limits: Option<ProjectLimits>,
    /// An upper bound on what the roles give: the scopes that a device asked for.
    ceiling: Option<Scopes>,
    /// What an attested remote agent says that it runs.
    pub claimed_binary: Option<BinaryHash>,
    /// The issuer and subject of the JWT that was used to log in.
    pub vouched_by: Option<String>,
    /// What that JWT says of the job.
    pub job: JobClaims,
}

/// The project and paths that a project token is limited to.
#[derive(Debug, Clone)]
pub struct ProjectLimits {
    pub project: Project,
    pub paths: BTreeSet<SecretPath>,
}

/// The namespaces whose rows someone may see.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum VisibleNamespaces {
    Everything,
    /// `None` stands for the rows about the whole vault.
    Only(BTreeSet<Option<Namespace>>),
}

impl Principal {
    /// A login that holds `scopes` in its one namespace.
    pub fn bound(name: String, kind: SubjectKind, home: Option<Namespace>, scopes: Scopes) -> Self {
        Self {
            name,
            kind,
            agent: None,
            home,
            memberships: Vec::new(),
            scopes: Cow::Owned(scopes),
            ends_at: None,
            project_limits: None,
            ceiling: None,
            claimed_binary: None,
            vouched_by: None,
            job: JobClaims::new(),
        }
    }

    pub fn agent(name: Subject, namespace: Namespace) -> Self {
        static SCOPES: LazyLock<Scopes> = LazyLock::new(|| Scope::AGENT.iter().copied().collect());
        let bound =
            Self::bound(name.as_str().into(), SubjectKind::Agent, Some(namespace), Scopes::new());
        Self { agent: Some(name), scopes: Cow::Borrowed(&SCOPES), ..bound }
    }

    pub fn operator(name: &Subject, memberships: Vec<Membership>) -> Self {
        Self {
            memberships,
            ..Self::bound(name.to_string(), SubjectKind::Operator, None, Scopes::new())
        }
    }

    pub fn federated(
        FederatedUser { name, memberships }: FederatedUser,
        ceiling: Option<Scopes>,
    ) -> Self {
        Self {
            memberships,
            ceiling,
            ..Self::bound(name, SubjectKind::Operator, None, Scopes::new())
        }
    }

    pub fn bootstrap() -> Self {
        let memberships = vec![Membership { namespace: None, role: Role::Owner }];
        Self {
            memberships,
            ..Self::bound("bootstrap:token".into(), SubjectKind::Bootstrap, None, Scopes::new())
        }
    }

    pub fn confined(self, project_limits: ProjectLimits) -> Self {
        Self {
            scopes: Cow::Owned(Scope::PROJECT.into()),
            project_limits: Some(project_limits),
            ..self
        }
    }

    pub fn limited_to(self, ceiling: Option<Scopes>) -> Self {
        Self { ceiling, ..self }
    }

    pub fn ending_by(self, time: Option<Time>) -> Self {
        Self { ends_at: self.ends_at.into_iter().chain(time).min(), ..self }
    }

    /// Returns a scope that this login lacks and would need in order to give someone this
    /// membership.
    pub fn missing_scope_to_grant(
        &self,
        Membership { namespace, role }: &Membership,
    ) -> Option<Scope> {
        let conferred = role.scopes().filter(|scope| namespace.is_none() || !scope.is_vault_wide());
        [Scope::OperatorsWrite]
            .into_iter()
            .chain(conferred)
            .find(|scope| !self.holds(*scope, namespace.as_ref()))
    }

    fn roles_in(&self, namespace: Option<&Namespace>) -> impl Iterator<Item = &Membership> {
        self.memberships
            .iter()
            .filter(move |held| held.namespace.is_none() || held.namespace.as_ref() == namespace)
    }

    pub fn belongs_to(&self, namespace: &Namespace) -> bool {
        self.home.as_ref() == Some(namespace) || self.roles_in(Some(namespace)).next().is_some()
    }

    /// Whether the scope is held in a namespace, or for `None` across the vault.
    pub fn holds(&self, scope: Scope, namespace: Option<&Namespace>) -> bool {
        let namespace = namespace.filter(|_| !scope.is_vault_wide());
        let at_home =
            namespace.is_some() && namespace == self.home.as_ref() && self.scopes.contains(&scope);
        let is_within = self.ceiling.as_ref().is_none_or(|ceiling| ceiling.contains(&scope));
        is_within && (at_home || self.roles_in(namespace).any(|held| held.role.includes(scope)))
    }

    pub fn scopes_in(&self, namespace: Option<&Namespace>) -> Scopes {
        Scope::ALL.iter().copied().filter(|scope| self.holds(*scope, namespace)).collect()
    }

    /// The namespaces where `scope` is held, limited to `only` if that is given. Someone who holds
    /// the scope across the vault always sees the vault-wide rows too.
    pub fn visible_namespaces(&self, scope: Scope, only: Option<&Namespace>) -> VisibleNamespaces {
        if only.is_none() && self.holds(scope, None) {
            return VisibleNamespaces::Everything;
        }
        let own =
            self.memberships.iter().filter_map(|held| held.namespace.as_ref()).chain(&self.home);
        let namespaces = own.filter(|_| only.is_none()).chain(only).map(Some).chain([None]);
        VisibleNamespaces::Only(
            namespaces
                .filter(|namespace| self.holds(scope, *namespace))
                .map(Option::<&_>::cloned)
                .collect(),
        )
    }
}

impl VisibleNamespaces {
    pub fn covers(&self, namespace: Option<&Namespace>) -> bool {
        match self {
            Self::Everything => true,
            Self::Only(namespaces) => namespaces.contains(&namespace.cloned()),
        }
    }

    /// The namespaces' names, where an empty name means the vault itself. `None` means everything.
    pub fn names(&self) -> Option<impl Iterator<Item = &str>> {
        let Self::Only(namespaces) = self else { return None };
        Some(namespaces.iter().map(|namespace| namespace.as_ref().map_or("", Namespace::as_str)))
    }

    /// The names as a list for the SQL test `instr(list, ' ' || name || ' ')`. `None` means
    /// everything.
    pub fn sql_list(&self) -> Option<String> {
        Some(names::join(self.names()?.map(|name| format!(" {name} ")), "|"))
    }
}
