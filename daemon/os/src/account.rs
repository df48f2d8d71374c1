//! The user that a child of the daemon runs as.

use std::path::PathBuf;

use bursar_shared::{Code, Result, error::OrFail};
use nix::unistd::{Gid, Uid, User, getegid, geteuid};

const SYSTEM_PATH: &str = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin";

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Account {
    pub name: String,
    pub uid: Uid,
    pub gid: Gid,
    pub home: PathBuf,
}

impl Account {
    /// The configured user if the daemon is root. Otherwise it is the daemon's own user, since only
    /// root can change user.
    pub fn for_child(user: &str) -> Result<Self> {
        if geteuid().is_root() { Self::named(user) } else { Ok(Self::own()) }
    }

    /// Looks up a user by name or number, or parses `UID:GID` for one that has no account. Root is
    /// refused.
    pub fn named(user: &str) -> Result<Self> {
        // The largest id means "leave it as it is" to the kernel.
        let id = |text: &str| text.parse().ok().filter(|id| *id != u32::MAX);
        let account = match user.split_once(':') {
            Some((uid, gid)) => id(uid).zip(id(gid)).map(|(uid, gid)| Self::bare(uid, gid)),
            None => id(user)
                .map_or_else(|| User::from_name(user), |uid| User::from_uid(Uid::from_raw(uid)))
                .or_fail(format_args!("look up the user `{user}`"))?
                .map(Self::from),
        };
        match account {
            None => Err(Code::Failed.error(format!("there is no user `{user}`")).hint(format!(
                "create it with `useradd --system {user}`, or name another, or write UID:GID"
            ))),
            Some(Self { uid, gid, .. }) if uid.is_root() || gid.as_raw() == 0 => Err(Code::Failed
                .error(format!("`{user}` is root, or has root's group"))
                .hint("name a user that has no privileges and no other job")),
            Some(account) => Ok(account),
        }
    }

    pub fn own() -> Self {
        let (uid, gid) = (geteuid(), getegid());
        let known = User::from_uid(uid).ok().flatten().map(Self::from);
        Self { gid, ..known.unwrap_or_else(|| Self::bare(uid.as_raw(), gid.as_raw())) }
    }

    /// The supplementary groups that a login of this user would have, except root's.
    pub fn groups_of(uid: Uid, gid: Gid) -> Result<Vec<Gid>> {
        let Some(user) =
            User::from_uid(uid).or_fail("look up the user")?.filter(|user| user.gid == gid)
        else {
            return Ok(Vec::new());
        };
        let name = std::ffi::CString::new(user.name).or_fail("look up the user")?;
        let groups = nix::unistd::getgrouplist(&name, gid).or_fail("look up the user's groups")?;
        Ok(groups.into_iter().filter(|group| group.as_raw() != 0).collect())
    }

    /// The variables that describe this user to a command.
    pub fn variables(&self) -> [(&'static str, String); 4] {
        [
            ("PATH", SYSTEM_PATH.into()),
            ("HOME", self.home.to_string_lossy().into()),
            ("USER", self.name.clone()),
            ("LOGNAME", self.name.clone()),
        ]
    }

    fn bare(uid: u32, gid: u32) -> Self {
        Self { name: uid.to_string(), uid: uid.into(), gid: gid.into(), home: "/".into() }
    }
}

impl From<User> for Account {
    fn from(User { name, uid, gid, dir, .. }: User) -> Self {
        Self { name, uid, gid, home: dir }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn root_is_refused_however_it_is_spelt() {
        for user in ["root", "0", "00", "0:7", "7:0", "4294967295:7", "7:", "", "no such user"] {
            assert!(Account::named(user).is_err(), "{user}");
        }
        let account = Account::named("54321:54322").unwrap();
        assert_eq!((account.uid.as_raw(), account.gid.as_raw()), (54_321, 54_322));
    }
}
