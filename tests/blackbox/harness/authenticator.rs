//! An authenticator app, written from RFC 6238 so that it shares no code with the daemon.

use data_encoding::BASE32_NOPAD;
use hmac::{Hmac, KeyInit, Mac};
use serde_json::json;

use super::{Connection, PASSWORD, Vault, text};

pub struct Authenticator {
    secret: Vec<u8>,
    /// The steps whose codes have been handed out.
    used: Vec<i64>,
    pub recovery_codes: Vec<String>,
}

impl Authenticator {
    pub fn with_secret(base32: &str) -> Self {
        let secret = BASE32_NOPAD.decode(base32.as_bytes()).unwrap();
        Self { secret, used: Vec::new(), recovery_codes: Vec::new() }
    }

    pub fn of(uri: &str) -> Self {
        Self::with_secret(uri.split_once("secret=").unwrap().1.split('&').next().unwrap())
    }

    /// Enrols an authenticator for the operator who is logged in on the connection.
    pub fn enrol(vault: &Vault, operator: &mut Connection) -> Self {
        let added = operator.ok("factor.add", json!({"kind": "totp", "password": PASSWORD}));
        let mut app = Self::of(&text(&added["uri"]));
        let confirmed =
            operator.ok("factor.confirm", json!({"id": added["id"], "code": app.next_code(vault)}));
        app.recovery_codes =
            confirmed["recovery_codes"].as_array().unwrap().iter().map(text).collect();
        app
    }

    pub fn code_at(&self, seconds: i64) -> String {
        let mac = Hmac::<sha1::Sha1>::new_from_slice(&self.secret).unwrap();
        let hash = mac.chain_update((seconds / 30).to_be_bytes()).finalize().into_bytes();
        let offset = usize::from(hash[19] & 15);
        let number = u32::from_be_bytes(hash[offset..offset + 4].try_into().unwrap()) & 0x7fff_ffff;
        format!("{:06}", number % 1_000_000)
    }

    /// The code of the present step or the next. Once both are used, a recovery code.
    pub fn next_code(&mut self, vault: &Vault) -> String {
        let present = vault.now() / 30;
        match [present, present + 1].into_iter().find(|step| !self.used.contains(step)) {
            Some(step) => {
                self.used.push(step);
                self.code_at(step * 30)
            }
            None => self.recovery_codes.pop().unwrap(),
        }
    }

    #[track_caller]
    pub fn step_up(&mut self, vault: &Vault, operator: &mut Connection) {
        operator.ok("auth.step_up", json!({"code": self.next_code(vault)}));
    }
}
