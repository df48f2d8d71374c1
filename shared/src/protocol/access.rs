//! The columns of the method table that say who may call a method, from where, how often, and with
//! what proof.

use crate::scope::Scope;

/// Who may call a method.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Access {
    /// Anyone who can open the socket, sealed or not.
    Anyone,
    /// Anyone, once unsealed: the call carries its own credential.
    Credential,
    /// The daemon's own uid, sealed or not.
    DaemonUid,
    /// The daemon's own uid, or a login that holds the scope across the vault.
    DaemonUidOr(Scope),
    /// Any login.
    LoggedIn,
    /// A login that holds the scope in the call's namespace.
    In(Scope),
    /// A login that holds the scope across the vault.
    Vault(Scope),
}

impl Access {
    /// Whether the method takes the `namespace` parameter.
    pub const fn is_namespaced(self) -> bool {
        matches!(self, Self::In(_))
    }

    /// Who may call, as the OpenRPC document names it.
    pub const fn kind(self) -> &'static str {
        match self {
            Self::Anyone => "anyone",
            Self::Credential => "anyone_once_unsealed",
            Self::DaemonUid => "daemon_uid",
            Self::DaemonUidOr(_) => "daemon_uid_or_vault_scope",
            Self::LoggedIn => "any_login",
            Self::In(_) => "namespace_scope",
            Self::Vault(_) => "vault_scope",
        }
    }

    pub const fn scope(self) -> Option<Scope> {
        match self {
            Self::DaemonUidOr(scope) | Self::In(scope) | Self::Vault(scope) => Some(scope),
            Self::Anyone | Self::Credential | Self::DaemonUid | Self::LoggedIn => None,
        }
    }
}

/// Where a method may be called from.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Exposure {
    /// Only on the Unix socket. This is for a method that depends on the caller's uid, describes
    /// this machine, or would show the gateway everything that is needed to open the vault.
    Local,
    /// On the Unix socket and through the gateway.
    Remote,
}

/// Which allowances a call draws on. Methods that name the same limit share its allowances.
///
/// The numbers are in the daemon's `rate_limits` module, and in `docs/reference/limits.md`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum RateLimit {
    /// The method takes no credential that could be guessed, and makes no token or code.
    Unlimited,
    Logins,
    AgentLogins,
    ServiceLogins,
    Refreshes,
    PasswordChanges,
    Recoveries,
    Revocations,
    Shares,
    Passphrases,
    NewTokens,
    NewEnrolments,
    NewSignOns,
    DevicePolls,
    UserCodes,
    FactorProofs,
}

keywords! {
    /// When an operator who has a second factor must prove it first.
    pub enum SecondFactor {
        /// The call cannot widen access. Denying, revoking, suspending and sealing are among these.
        Never = "never",
        Always = "always",
        /// Always, and an SSH key signs the approval itself.
        Approval = "approval",
        /// Only when the handler finds that the call widens access, as by taking a mark off a secret.
        IfWidening = "if_widening",
    }
}
