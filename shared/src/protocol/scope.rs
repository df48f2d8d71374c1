//! Scopes, which the gate enforces, and roles, which bundle them.

use std::collections::BTreeSet;

pub type Scopes = BTreeSet<Scope>;

keywords! {
    /// One kind of action on one kind of thing.
    pub enum Scope {
        SecretsFetch = "secrets:fetch",
        SecretsList = "secrets:list",
        SecretsInspect = "secrets:inspect",
        SecretsWrite = "secrets:write",
        SecretsReadMaterial = "secrets:read-material",
        AgentsRead = "agents:read",
        AgentsWrite = "agents:write",
        PoliciesRead = "policies:read",
        PoliciesWrite = "policies:write",
        RoutesWrite = "routes:write",
        GrantsRead = "grants:read",
        GrantsApprove = "grants:approve",
        AlarmsRead = "alarms:read",
        AlarmsWrite = "alarms:write",
        ChannelsRead = "channels:read",
        ChannelsWrite = "channels:write",
        AuditRead = "audit:read",
        MetricsRead = "metrics:read",
        OperatorsRead = "operators:read",
        OperatorsWrite = "operators:write",
        TokensRead = "tokens:read",
        TokensWrite = "tokens:write",
        NamespacesConfigure = "namespaces:configure",
        NamespacesCreate = "namespaces:create",
        BackupsCreate = "backups:create",
        KeysRead = "keys:read",
        KeysRotate = "keys:rotate",
        SysSeal = "sys:seal",
    }
}

keywords! {
    /// A bundle of scopes, held in one namespace or across the vault.
    pub enum Role {
        Owner = "owner",
        Admin = "admin",
        Approver = "approver",
        Developer = "developer",
        Auditor = "auditor",
    }
}

impl Scope {
    /// What a project token holds, for its own paths alone.
    pub const PROJECT: [Self; 2] = [Self::SecretsFetch, Self::SecretsList];

    /// All that an agent holds, whatever else is configured.
    pub const AGENT: &[Self] = &[Self::SecretsFetch, Self::SecretsList];

    /// Whether the scope means something only when held across the vault.
    pub const fn is_vault_wide(self) -> bool {
        matches!(
            self,
            Self::NamespacesCreate
                | Self::BackupsCreate
                | Self::KeysRead
                | Self::KeysRotate
                | Self::SysSeal
        )
    }

    /// Whether an API key or a service may hold the scope. A credential that could create other
    /// credentials, or loosen its namespace's settings, could keep access after it is revoked.
    pub const fn is_delegable(self) -> bool {
        !self.is_vault_wide()
            && !matches!(
                self,
                Self::SecretsFetch
                    | Self::OperatorsWrite
                    | Self::TokensWrite
                    | Self::NamespacesConfigure
            )
    }
}

impl Role {
    /// Whether the role includes `scope`. `secrets:read-material` also needs the namespace's
    /// switch.
    pub const fn includes(self, scope: Scope) -> bool {
        use Scope::*;
        match (self, scope) {
            (_, SecretsFetch) => false,
            (Self::Owner, _) => true,
            (_, NamespacesConfigure | NamespacesCreate | KeysRotate) => false,
            (Self::Admin, _) => true,
            (_, SecretsList | SecretsInspect | AgentsRead | PoliciesRead | GrantsRead) => true,
            (Self::Approver, GrantsApprove | AlarmsRead | AlarmsWrite | AuditRead | SysSeal) => {
                true
            }
            (Self::Developer, SecretsWrite) => true,
            (Self::Auditor, OperatorsRead | TokensRead | KeysRead) => true,
            (Self::Auditor, AlarmsRead | AuditRead) => true,
            (Self::Approver | Self::Auditor, ChannelsRead | MetricsRead) => true,
            _ => false,
        }
    }

    pub fn scopes(self) -> impl Iterator<Item = Scope> {
        Scope::ALL.iter().copied().filter(move |scope| self.includes(*scope))
    }
}
