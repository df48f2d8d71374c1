//! The Landlock rules: which files a child may open, and which processes it may reach.

use std::path::{Path, PathBuf};

use bursar_shared::Result;
use landlock::{
    ABI, Access, AccessFs, AccessNet, CompatLevel, Compatible, Ruleset, RulesetAttr,
    RulesetCreatedAttr, RulesetError, Scope, path_beneath_rules,
};

use super::profile::Profile;

/// The newest interface that these rules are written for. An older kernel enforces the part that it
/// knows.
const NEWEST: ABI = ABI::V6;

/// Where the resolver, its plug-ins and the certificate authorities are kept. Whole folders are
/// named because a rule follows a file's inode, and these files are replaced by renaming.
const SYSTEM_FOLDERS: [&str; 6] =
    ["/etc", "/usr", "/lib", "/lib64", "/nix/store", "/var/lib/ca-certificates"];

fn readable_folders(profile: Profile) -> Vec<PathBuf> {
    match profile {
        Profile::KeyHolder | Profile::Gateway => Vec::new(),
        Profile::Runner => vec!["/proc".into()],
        Profile::Proxy | Profile::Sender => {
            // This file is often a link into /run.
            let resolver = Path::new("/etc/resolv.conf").canonicalize().ok();
            let resolver = resolver.as_deref().and_then(Path::parent).map(PathBuf::from);
            SYSTEM_FOLDERS.into_iter().map(PathBuf::from).chain(resolver).collect()
        }
    }
}

pub fn is_available() -> bool {
    let strict = Ruleset::default().set_compatibility(CompatLevel::HardRequirement);
    strict.handle_access(AccessFs::Execute).and_then(Ruleset::create).is_ok()
}

/// Restricts the calling thread, and the threads that it starts later.
pub fn restrict(profile: Profile) -> Result<(), RulesetError> {
    let rules = Ruleset::default().handle_access(AccessFs::from_all(NEWEST))?;
    let rules = match profile {
        Profile::Gateway => rules.handle_access(AccessNet::ConnectTcp)?,
        Profile::Sender => rules.handle_access(AccessNet::BindTcp)?,
        Profile::Proxy => rules,
        Profile::KeyHolder | Profile::Runner => rules.handle_access(AccessNet::from_all(NEWEST))?,
    };
    // The runner must be able to signal its command, which is outside these rules.
    let scopes = if profile == Profile::Runner {
        Scope::AbstractUnixSocket.into()
    } else {
        Scope::from_all(NEWEST)
    };
    let readable =
        path_beneath_rules(readable_folders(profile), AccessFs::ReadFile | AccessFs::ReadDir);
    rules.scope(scopes)?.create()?.add_rules(readable)?.restrict_self().map(drop)
}
