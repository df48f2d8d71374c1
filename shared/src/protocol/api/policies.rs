//! Policies: what agents may ask for at all.

use crate::names::{Glob, GrantId, Name, SecretPath, Subject};

params! {
    pub struct PolicyPut {
        pub name: Name,
        /// The agents that the policy applies to.
        pub agent: Glob,
        #[serde(default)]
        pub allow: Vec<Glob>,
        #[serde(default)]
        pub deny: Vec<Glob>,
    }

    #[derive(Default)]
    pub struct PolicyList {
        pub limit: Option<u32>,
        pub cursor: Option<String>,
    }

    pub struct PolicyDelete {
        pub name: Name,
    }

    pub struct PolicyCheck {
        pub agent: Subject,
        pub path: SecretPath,
    }
}

replies! {
    pub struct Policy {
        pub name: Name,
        pub agent: Glob,
        pub allow: Vec<Glob>,
        pub deny: Vec<Glob>,
    }

    pub struct Explanation {
        /// Whether the policies let the agent ask. A grant is still needed.
        pub allowed: bool,
        /// The policy and the pattern that decided, where one did.
        pub policy: Option<Name>,
        pub rule: Option<Glob>,
        /// The live grants that cover the path.
        pub grants: Vec<GrantId>,
        /// What a fetch would do now, in words.
        pub summary: String,
    }
}

paged!(PolicyList);
