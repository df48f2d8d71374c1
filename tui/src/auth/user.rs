//! A user of this machine, given by name or by number.

use std::str::FromStr;

use nix::unistd::User;

pub struct Uid(pub u32);

impl FromStr for Uid {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let by_name = || User::from_name(text).ok().flatten().map(|user| user.uid.as_raw());
        text.parse()
            .ok()
            .or_else(by_name)
            .map(Self)
            .ok_or_else(|| "this machine has no such user; give a user's name, or a uid".into())
    }
}

pub fn uid(text: &str) -> Result<u32, String> {
    text.parse().map(|Uid(uid)| uid)
}

pub fn numbers(users: Vec<Uid>) -> Vec<u32> {
    users.into_iter().map(|Uid(uid)| uid).collect()
}
