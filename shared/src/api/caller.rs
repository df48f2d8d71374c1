//! Who made a call: what the kernel reports, and, kept apart, what the caller says of itself.

use crate::names::Claim;

replies! {
    /// What the kernel reported when the connection was accepted. A part that could not be read is absent.
    #[derive(Default, PartialEq, Eq)]
    #[serde(default)]
    pub struct Caller {
        pub uid: u32,
        pub gid: u32,
        pub pid: i32,
        #[serde(skip_serializing_if = "Option::is_none")]
        pub user: Option<String>,
        #[serde(skip_serializing_if = "Option::is_none")]
        pub exe: Option<String>,
        #[serde(skip_serializing_if = "Option::is_none")]
        pub exe_sha256: Option<String>,
        #[serde(skip_serializing_if = "Option::is_none")]
        pub cwd: Option<String>,
        /// The parent first.
        #[serde(skip_serializing_if = "Vec::is_empty")]
        pub parents: Vec<Parent>,
    }

    #[derive(PartialEq, Eq)]
    pub struct Parent {
        pub pid: i32,
        pub exe: Option<String>,
    }
}

params! {
    /// What the caller says of itself. Nothing is decided by it.
    #[derive(Default, PartialEq, Eq)]
    pub struct Claims {
        #[serde(skip_serializing_if = "Option::is_none")]
        pub argv_sha256: Option<Claim>,
        #[serde(skip_serializing_if = "Option::is_none")]
        pub git_commit: Option<Claim>,
        #[serde(skip_serializing_if = "Option::is_none")]
        pub hostname: Option<Claim>,
        #[serde(skip_serializing_if = "Option::is_none")]
        pub os: Option<Claim>,
    }
}
