//! The types that are made from the rows of the method table.

use schemars::{JsonSchema, Schema, SchemaGenerator};
use serde::{Serialize, de::DeserializeOwned};

pub use super::access::{Access, Exposure, RateLimit, SecondFactor};
use crate::{Code, Result, api::*, protocol::checkpoint::Checkpoint, scope::Scope};

/// A method, named by the type of its parameters.
pub trait Method: Serialize + DeserializeOwned + JsonSchema + Send + 'static {
    const ID: MethodId;
    type Reply: Serialize + DeserializeOwned + JsonSchema + Send + 'static;
}

macro_rules! methods {
    ($($name:literal: $params:ident -> $reply:ty, $access:expr, $exposure:ident, $limit:ident, $factor:ident, $summary:literal;)*) => {
        keywords! {
            /// A row of the method table.
            pub enum MethodId { $($params = $name,)* }
        }

        impl MethodId {
            pub const fn access(self) -> Access {
                use {Access::*, Scope::*};
                match self { $(Self::$params => $access,)* }
            }

            pub const fn exposure(self) -> Exposure {
                match self { $(Self::$params => Exposure::$exposure,)* }
            }

            pub const fn rate_limit(self) -> RateLimit {
                match self { $(Self::$params => RateLimit::$limit,)* }
            }

            pub const fn second_factor(self) -> SecondFactor {
                match self { $(Self::$params => SecondFactor::$factor,)* }
            }

            pub const fn summary(self) -> &'static str {
                match self { $(Self::$params => $summary,)* }
            }

            /// The schemas of the parameters and of the result.
            pub fn schemas(self, generator: &mut SchemaGenerator) -> (Schema, Schema) {
                match self {
                    $(Self::$params => ($params::json_schema(generator), generator.subschema_for::<$reply>()),)*
                }
            }
        }

        $(impl Method for $params {
            const ID: MethodId = MethodId::$params;
            type Reply = $reply;
        })*
    };
}

impl MethodId {
    /// Whether the method's access rule looks at the login at all.
    pub const fn uses_login(self) -> bool {
        !matches!(self.access(), Access::Anyone | Access::Credential | Access::DaemonUid)
    }

    /// Whether the call drops the connection's login, whether or not it succeeds.
    pub const fn replaces_login(self) -> bool {
        matches!(
            self,
            Self::AuthLogin
                | Self::AuthAgent
                | Self::AuthRefresh
                | Self::AuthService
                | Self::AuthLogout
                | Self::SsoPoll
        )
    }

    /// Whether the call can be refused with `factor_required`, and so takes the parameter `proof`.
    pub const fn may_need_factor(self) -> bool {
        !matches!(self.second_factor(), SecondFactor::Never)
    }

    /// Whether events follow the reply.
    pub const fn subscribes(self) -> bool {
        matches!(self, Self::SysWatch | Self::EventsSubscribe)
    }

    /// Whether a connection that has joined a run may call it. That excludes every login, and all
    /// that would give the command a credential or a signature for use elsewhere.
    pub const fn is_served_in_sandbox(self) -> bool {
        matches!(
            self,
            Self::RpcDiscover
                | Self::SysStatus
                | Self::SysWatch
                | Self::AuthWhoami
                | Self::EventsSubscribe
                | Self::SecretList
                | Self::SecretFetch
                | Self::RequestCreate
                | Self::BrokerRequest
                | Self::RouteList
                | Self::RouteOpen
                | Self::TaskList
                | Self::TaskRun
        )
    }

    /// Whether it only takes access away. Such a call holds in memory if it cannot be stored.
    pub const fn narrows_access(self) -> bool {
        matches!(
            self,
            Self::AgentRemove
                | Self::AgentSuspend
                | Self::AuthLogout
                | Self::AuthRevoke
                | Self::DeviceRevoke
                | Self::EnrollDeny
                | Self::GrantDeny
                | Self::GrantRevoke
                | Self::OperatorDisable
                | Self::OperatorRemove
                | Self::ProjectRevoke
                | Self::RequestDeny
                | Self::RouteDelete
                | Self::RunEnd
                | Self::SecretDelete
                | Self::ServiceRemove
                | Self::SsoDeny
                | Self::SsoDisable
                | Self::TokenRevoke
        )
    }

    /// Whether a vault that is locked down serves it: people may log in, look and take access away.
    pub const fn is_served_in_lockdown(self) -> bool {
        use Scope::*;
        let only_looks = matches!(
            self.access(),
            Access::In(
                SecretsList
                    | SecretsInspect
                    | AgentsRead
                    | PoliciesRead
                    | GrantsRead
                    | AlarmsRead
                    | ChannelsRead
                    | AuditRead
                    | MetricsRead
                    | OperatorsRead
            ) | Access::Vault(AuditRead | KeysRead | BackupsCreate)
        );
        only_looks
            || self.narrows_access()
            || matches!(
                self,
                Self::AlarmAcknowledge
                    | Self::AuthLogin
                    | Self::AuthRecover
                    | Self::AuthRefresh
                    | Self::AuthStepUp
                    | Self::AuthWhoami
                    | Self::ConfigDiff
                    | Self::ConfigExport
                    | Self::EventsSubscribe
                    | Self::FactorList
                    | Self::JwtKeys
                    | Self::NamespaceList
                    | Self::RpcDiscover
                    | Self::ServiceList
                    | Self::ShareCheck
                    | Self::SysAcceptRows
                    | Self::SysHealth
                    | Self::SysReload
                    | Self::SysResetUnseal
                    | Self::SysSeal
                    | Self::SysStatus
                    | Self::SysUnseal
                    | Self::SysWatch
                    | Self::TokenList
            )
    }

    /// Whether the gateway refuses to carry it.
    pub const fn is_local_only(self) -> bool {
        matches!(self.exposure(), Exposure::Local)
    }

    /// Refuses a local-only method to a caller on another machine.
    pub fn require_served(self, is_remote: bool) -> Result<()> {
        if is_remote && self.is_local_only() {
            return Err(Code::Forbidden
                .error(format!("{self} is not served through the gateway"))
                .hint("do this on the vault's own machine, without BURSAR_ADDR"));
        }
        Ok(())
    }
}

method_table!(methods);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_method_that_depends_on_a_uid_is_local() {
        let by_uid: Vec<_> =
            MethodId::ALL.iter().filter(|id| id.access() == Access::DaemonUid).collect();
        assert!(!by_uid.is_empty() && by_uid.iter().all(|id| id.is_local_only()), "{by_uid:?}");
    }

    #[test]
    fn a_method_that_takes_a_credential_is_rate_limited() {
        let takers: Vec<_> =
            MethodId::ALL.iter().filter(|id| id.access() == Access::Credential).collect();
        assert!(!takers.is_empty());
        for id in takers {
            assert_ne!(id.rate_limit(), RateLimit::Unlimited, "{id}");
        }
    }
}
