//! Names the areas of the console, and the screens that are the tabs of each.

use bursar_shared::scope::Scope;

macro_rules! screen_ids {
    ($($area:ident { $($name:ident: $title:literal, $scope:expr;)* })*) => {
        #[derive(Debug, Clone, Copy, PartialEq, Eq)]
        pub enum Area { $($area,)* }

        impl Area {
            pub fn title(self) -> &'static str {
                match self { $(Self::$area => stringify!($area),)* }
            }
        }

        #[derive(Debug, Clone, Copy, PartialEq, Eq)]
        pub enum ScreenId { $($($name,)*)* }

        impl ScreenId {
            pub const ALL: &[Self] = &[$($(Self::$name,)*)*];

            pub fn area(self) -> Area {
                match self { $($(Self::$name => Area::$area,)*)* }
            }

            pub fn title(self) -> &'static str {
                match self { $($(Self::$name => $title,)*)* }
            }

            /// Returns the scope that the operator must hold to see the screen.
            pub fn scope(self) -> Option<Scope> {
                match self { $($(Self::$name => $scope,)*)* }
            }
        }
    };
}

screen_ids! {
    Vault {
        Overview: "Overview", None;
        Keys: "Keys", Some(Scope::KeysRead);
        Namespaces: "Namespaces", None;
    }
    Grants {
        Grants: "Grants", Some(Scope::GrantsRead);
        Runs: "Runs", Some(Scope::GrantsRead);
    }
    Alarms {
        Alarms: "Alarms", Some(Scope::AlarmsRead);
        Channels: "Channels", Some(Scope::ChannelsRead);
    }
    Audit {
        Audit: "Audit", Some(Scope::AuditRead);
    }
    Secrets {
        Secrets: "Secrets", Some(Scope::SecretsInspect);
        Routes: "Routes", Some(Scope::SecretsInspect);
        Ssh: "SSH", Some(Scope::SecretsInspect);
        Tasks: "Tasks", Some(Scope::SecretsInspect);
        Decoys: "Decoys", Some(Scope::SecretsInspect);
    }
    Agents {
        Agents: "Agents", Some(Scope::AgentsRead);
        Policies: "Policies", Some(Scope::PoliciesRead);
        Devices: "Devices", Some(Scope::AgentsRead);
        Binaries: "Binaries", Some(Scope::AgentsRead);
        Connections: "Connections", Some(Scope::AgentsRead);
    }
    Accounts {
        Operators: "Operators", Some(Scope::OperatorsRead);
        Factors: "Factors", None;
        SignOns: "Sign-ons", Some(Scope::OperatorsRead);
        Tokens: "Tokens", Some(Scope::TokensRead);
        Services: "Services", Some(Scope::TokensRead);
    }
}

impl Area {
    /// Returns the digit that opens the area, which is the same for every operator.
    pub fn number(self) -> u32 {
        self as u32 + 1
    }
}
