//! Names the screens that have a tab, in the order of the tabs.

use bursar_shared::scope::Scope;

macro_rules! screen_ids {
    ($($name:ident: $title:literal, $scope:expr;)*) => {
        #[derive(Debug, Clone, Copy, PartialEq, Eq)]
        pub enum ScreenId { $($name,)* }

        impl ScreenId {
            pub const ALL: &[Self] = &[$(Self::$name),*];

            pub fn title(self) -> &'static str {
                match self { $(Self::$name => $title,)* }
            }

            /// Returns the scope that the operator must hold to see the screen.
            pub fn scope(self) -> Option<Scope> {
                match self { $(Self::$name => $scope,)* }
            }
        }
    };
}

screen_ids! {
    Overview: "Overview", None;
    Grants: "Grants", Some(Scope::GrantsRead);
    Alarms: "Alarms", Some(Scope::AlarmsRead);
    Audit: "Audit", Some(Scope::AuditRead);
    Secrets: "Secrets", Some(Scope::SecretsInspect);
    Agents: "Agents", Some(Scope::AgentsRead);
    Policies: "Policies", Some(Scope::PoliciesRead);
    Namespaces: "Namespaces", None;
    Operators: "Operators", Some(Scope::OperatorsRead);
    Runs: "Runs", Some(Scope::GrantsRead);
    Tokens: "Tokens", Some(Scope::TokensRead);
    Services: "Services", Some(Scope::TokensRead);
    Decoys: "Decoys", Some(Scope::SecretsInspect);
    Channels: "Channels", Some(Scope::ChannelsRead);
    Devices: "Devices", Some(Scope::AgentsRead);
    Binaries: "Binaries", Some(Scope::AgentsRead);
    Connections: "Connections", Some(Scope::AgentsRead);
    Keys: "Keys", Some(Scope::KeysRead);
    Routes: "Routes", Some(Scope::SecretsInspect);
    Ssh: "SSH", Some(Scope::SecretsInspect);
    Tasks: "Tasks", Some(Scope::SecretsInspect);
    Factors: "Factors", None;
    SignOns: "Sign-ons", Some(Scope::OperatorsRead);
}

impl ScreenId {
    /// Returns the digit that opens the screen, which is the same for every operator.
    pub fn number(self) -> Option<u32> {
        Some(self as u32 + 1).filter(|number| *number <= 9)
    }
}
