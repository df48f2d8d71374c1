//! Enrolment by the device flow of RFC 8628, and the devices that have enrolled.

use std::{fmt, str::FromStr};

use super::{Caller, Claims};
use crate::{
    names::{Name, Namespace, Note, Subject},
    protocol::public_key::PublicKey,
    secret::SecretText,
    time::Time,
};

params! {
    pub struct EnrollStart {
        pub public_key: PublicKey,
        /// Unix seconds.
        pub ts: i64,
        pub nonce: String,
        /// Over `bursar-enroll-v1|VAULT_ID|PUBLIC_KEY|TS|NONCE`.
        pub signature: String,
        /// A suggestion; the operator decides.
        pub wanted_name: Option<Subject>,
        /// A suggestion; the operator decides.
        pub wanted_namespace: Option<Namespace>,
        pub claims: Option<Claims>,
    }

    pub struct EnrollPoll {
        pub device_code: SecretText,
    }

    pub struct EnrollGet {
        pub user_code: UserCode,
    }

    pub struct EnrollApprove {
        pub user_code: UserCode,
        pub name: Subject,
        /// By default the key is pinned to the uid that asked, if there was one. With an empty list
        /// it works from any uid.
        pub uids: Option<Vec<u32>>,
    }

    pub struct EnrollDeny {
        pub user_code: UserCode,
        pub reason: Option<Note>,
    }

    #[derive(Default)]
    pub struct DeviceList {
        /// Only agents whose names hold this text, in any case.
        pub search: Option<String>,
        pub limit: Option<u32>,
        pub cursor: Option<String>,
    }

    pub struct DeviceRevoke {
        pub id: Name,
        pub reason: Option<Note>,
    }
}

keywords! {
    pub enum DeviceStatus {
        Active = "active",
        /// Its agent is suspended.
        Suspended = "suspended",
        Revoked = "revoked",
        /// Its agent was removed, or given another key.
        Retired = "retired",
    }
}

replies! {
    pub struct EnrolmentCodes {
        pub device_code: SecretText,
        pub user_code: UserCode,
        /// Seconds.
        pub expires_in: u64,
        /// The seconds to leave between polls.
        pub interval: u64,
    }

    #[derive(PartialEq, Eq)]
    pub struct Enrolled {
        pub agent: Subject,
        pub namespace: Namespace,
        pub device_id: Name,
    }

    /// Who asked to enrol. Only `caller` comes from the kernel.
    pub struct Asker {
        pub asked_at: Time,
        pub caller: Caller,
        pub claims: Claims,
        pub wanted_name: Option<Subject>,
        pub wanted_namespace: Option<Namespace>,
    }

    pub struct PendingEnrolment {
        pub user_code: UserCode,
        pub public_key: PublicKey,
        pub expires_at: Time,
        #[serde(flatten)]
        pub asker: Asker,
    }

    pub struct DeviceInfo {
        pub id: Name,
        pub namespace: Namespace,
        pub agent: Subject,
        pub public_key: PublicKey,
        pub status: DeviceStatus,
        pub enrolled_at: Time,
        pub enrolled_by: String,
        pub revoked_at: Option<Time>,
        pub revoked_by: Option<String>,
        #[serde(flatten)]
        pub asker: Asker,
    }

    /// Eight consonants, as in `WDJB-MJHT`. Case, spaces and dashes do not matter.
    #[derive(PartialEq, Eq)]
    #[serde(try_from = "String")]
    pub struct UserCode(String);
}

impl UserCode {
    /// No vowels, so it spells no word, and no digits to mistake for letters (RFC 8628, 6.1).
    pub const ALPHABET: &str = "BCDFGHJKLMNPQRSTVWXZ";
    pub const LETTERS: usize = 8;

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl FromStr for UserCode {
    type Err = &'static str;

    fn from_str(typed: &str) -> Result<Self, Self::Err> {
        let letters = typed.chars().filter(|character| character.is_alphanumeric());
        let mut code: String = letters.map(|letter| letter.to_ascii_uppercase()).collect();
        if code.len() != Self::LETTERS || !code.chars().all(|c| Self::ALPHABET.contains(c)) {
            return Err("a code is eight consonants, such as WDJB-MJHT, with no digits or vowels");
        }
        code.insert(Self::LETTERS / 2, '-');
        Ok(Self(code))
    }
}

impl TryFrom<String> for UserCode {
    type Error = &'static str;

    fn try_from(typed: String) -> Result<Self, Self::Error> {
        typed.parse()
    }
}

impl fmt::Display for UserCode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

paged!(DeviceList);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_code_reads_however_it_was_typed() {
        for typed in ["WDJB-MJHT", "wdjbmjht", " wdjb mjht\r\n", "WDJB\u{2013}MJHT"] {
            assert_eq!(typed.parse::<UserCode>().unwrap().as_str(), "WDJB-MJHT");
        }
        for bad in ["", "WDJB-MJH", "WDJB-MJHTT", "WDJB-MJH0", "WDJB-MJHA", "WDJéMJH"] {
            assert!(bad.parse::<UserCode>().is_err(), "{bad}");
        }
    }
}
