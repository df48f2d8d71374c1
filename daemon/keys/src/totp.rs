//! Time-based one-time codes (RFC 6238), with SHA-1, six digits and steps of 30 seconds.

use bursar_shared::{
    Result,
    secret::{SecretBytes, SecretText},
    time::Time,
};
use data_encoding::BASE32_NOPAD;
use totp_rs::Builder;

use crate::random;

pub const DIGITS: usize = 6;
const STEP_SECONDS: u64 = 30;
/// RFC 4226 recommends 160 bits.
const SECRET_BYTES: usize = 20;

pub fn generate_secret() -> Result<SecretBytes> {
    let mut secret = vec![0; SECRET_BYTES];
    random::fill(&mut secret)?;
    Ok(secret.into())
}

/// The URI that an authenticator reads. Its parameters are the defaults, and are left out so that
/// the QR code fits a terminal of 24 lines. `account` must need no escaping.
pub fn uri(secret: &SecretBytes, account: &str) -> SecretText {
    let encoded = SecretText::from(BASE32_NOPAD.encode(secret.expose()));
    format!("otpauth://totp/Bursar:{account}?secret={}&issuer=Bursar", encoded.expose()).into()
}

/// The steps, of the present one and its two neighbours, whose code this is.
pub fn matching_steps(secret: &SecretBytes, code: &str, now: Time) -> Vec<u64> {
    let Ok(totp) = Builder::new().with_secret(secret.expose()).with_skew(0).build() else {
        return Vec::new();
    };
    let step = u64::try_from(now.seconds()).unwrap_or_default() / STEP_SECONDS;
    (step.saturating_sub(1)..=step + 1)
        .filter(|step| totp.check(code, step * STEP_SECONDS).is_some())
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_code_holds_for_its_own_step_and_one_on_either_side() {
        // RFC 6238, appendix B, gives 07081804 for the time 1,111,111,109.
        let secret = SecretBytes::from(b"12345678901234567890".to_vec());
        let steps = |offset: i64| {
            matching_steps(&secret, "081804", Time::from_seconds(1_111_111_109 + offset))
        };
        assert_eq!([-30, 0, 30].map(steps), [[37_037_036]; 3]);
        assert!(steps(-60).is_empty() && steps(60).is_empty());
    }
}
