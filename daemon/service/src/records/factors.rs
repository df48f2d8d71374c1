//! An account's second factors. They are a column of its row, so that its MAC covers them all.

use bursar_keys::{BASE32, random, ssh_signatures, totp};
use bursar_shared::{
    Result,
    api::{FactorKind, SignedStatement},
    names::Name,
    secret::{SecretBytes, SecretText},
    time::Time,
};
use bursar_store::{Db, Envelope};
use serde::{Deserialize, Serialize};

const RECOVERY_CODES: usize = 10;
/// Each recovery code has 80 random bits.
const RECOVERY_CODE_BYTES: usize = 10;
/// Three steps are valid at once. More are remembered in case the clock is set back.
const STEPS_REMEMBERED: usize = 16;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Factors {
    pub confirmed: Vec<Factor>,
    /// The factor that waits for `factor.confirm`.
    pub unconfirmed: Option<Factor>,
    /// The MAC of each unused recovery code.
    recovery_codes: Vec<[u8; 32]>,
    /// How many proofs have failed since the last that did not.
    pub failures: u32,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Factor {
    pub id: Name,
    verifier: Verifier,
    pub created_at: Time,
    pub last_used_at: Option<Time>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
enum Verifier {
    Totp {
        data_key: i64,
        #[serde(with = "bursar_keys::hex")]
        ciphertext: Vec<u8>,
        used_steps: Vec<u64>,
    },
    Ssh {
        public_key: String,
    },
}

/// What an operator gives to prove a factor.
pub enum Evidence {
    /// A TOTP or recovery code, without spaces and dashes, and in capitals.
    Code(SecretText),
    Signed(SignedStatement),
}

impl Evidence {
    pub fn code(typed: &SecretText) -> Self {
        let plain = typed.expose().chars().filter(|c| !c.is_whitespace() && *c != '-');
        Self::Code(plain.map(|c| c.to_ascii_uppercase()).collect::<String>().into())
    }
}

fn context(id: &Name) -> [&[u8]; 2] {
    [b"factor", id.as_str().as_bytes()]
}

impl Factor {
    pub fn totp(db: &Db, secret: &SecretBytes, now: Time) -> Result<Self> {
        let id = random::id("f-")?;
        let Envelope { data_key, ciphertext } = Envelope::seal(db, &context(&id), secret.expose())?;
        let verifier = Verifier::Totp { data_key, ciphertext, used_steps: Vec::new() };
        Ok(Self { id, verifier, created_at: now, last_used_at: None })
    }

    pub fn ssh(public_key: String, now: Time) -> Result<Self> {
        Ok(Self {
            id: random::id("f-")?,
            verifier: Verifier::Ssh { public_key },
            created_at: now,
            last_used_at: None,
        })
    }

    pub fn kind(&self) -> FactorKind {
        if self.public_key().is_some() { FactorKind::Ssh } else { FactorKind::Totp }
    }

    pub fn public_key(&self) -> Option<&str> {
        if let Verifier::Ssh { public_key } = &self.verifier { Some(public_key) } else { None }
    }

    /// Whether the evidence proves this factor. A code that does is used up once the row is saved.
    pub fn accept(&mut self, db: &Db, evidence: &Evidence, now: Time) -> Result<bool> {
        let is_proved = match (&mut self.verifier, evidence) {
            (Verifier::Ssh { public_key }, Evidence::Signed(signed)) => {
                ssh_signatures::is_signed_by(public_key, &signed.statement, &signed.signature)
            }
            (Verifier::Totp { data_key, ciphertext, used_steps }, Evidence::Code(code))
                if code.expose().len() == totp::DIGITS =>
            {
                let envelope = Envelope { data_key: *data_key, ciphertext: ciphertext.clone() };
                let secret = envelope.open(db, &context(&self.id), "a second factor")?;
                totp::matching_steps(&secret, code.expose(), now)
                    .into_iter()
                    .any(|step| use_step(used_steps, step))
            }
            _ => false,
        };
        self.last_used_at = if is_proved { Some(now) } else { self.last_used_at };
        Ok(is_proved)
    }

    pub fn destroy(&self, db: &Db) -> Result<()> {
        match self.verifier {
            Verifier::Totp { data_key, .. } => Envelope::destroy(db, data_key),
            Verifier::Ssh { .. } => Ok(()),
        }
    }
}

/// Notes the step in the sorted list, unless it was used or is older than the list can tell.
fn use_step(used: &mut Vec<u64>, step: u64) -> bool {
    match used.binary_search(&step) {
        Err(index) if index > 0 || used.len() < STEPS_REMEMBERED => {
            used.insert(index, step);
            used.drain(..used.len().saturating_sub(STEPS_REMEMBERED));
            true
        }
        _ => false,
    }
}

impl Factors {
    pub fn kinds(&self) -> Vec<FactorKind> {
        self.confirmed.iter().map(Factor::kind).collect()
    }

    pub fn recovery_codes_left(&self) -> usize {
        self.recovery_codes.len()
    }

    /// Replaces the recovery codes, and returns the new ones.
    pub fn renew_recovery_codes(&mut self, db: &Db) -> Result<Vec<SecretText>> {
        self.recovery_codes.clear();
        let new_code = |_| {
            let code = SecretText::from(
                BASE32.encode(&random::bytes::<RECOVERY_CODE_BYTES>()?).to_ascii_uppercase(),
            );
            self.recovery_codes
                .push(db.keys()?.row_mac("recovery code").part(code.expose().as_bytes()).tag());
            let groups: Vec<_> =
                code.expose().as_bytes().chunks(4).map(String::from_utf8_lossy).collect();
            Ok(groups.join("-").into())
        };
        (0..RECOVERY_CODES).map(new_code).collect()
    }

    /// Whether this is an unused recovery code. It is used up once the row is saved.
    pub fn accept_recovery_code(&mut self, db: &Db, code: &SecretText) -> Result<bool> {
        let (keys, before) = (db.keys()?, self.recovery_codes.len());
        self.recovery_codes.retain(|tag| {
            !keys.row_mac("recovery code").part(code.expose().as_bytes()).matches(tag)
        });
        Ok(self.recovery_codes.len() < before)
    }

    pub fn destroy(&self, db: &Db) -> Result<()> {
        self.confirmed.iter().chain(&self.unconfirmed).try_for_each(|factor| factor.destroy(db))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_step_works_once_even_after_it_has_left_the_list() {
        let mut used = Vec::new();
        assert_eq!(
            [5, 4, 5, 6, 4].map(|step| use_step(&mut used, step)),
            [true, true, false, true, false]
        );
        assert!((100..120).all(|step| use_step(&mut used, step)));
        assert_eq!([5, 100, 119].map(|step| use_step(&mut used, step)), [false; 3]);
    }
}
