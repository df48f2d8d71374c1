//! Formats what an operator sees while enrolling a second factor.

use bursar_shared::{
    api::{FactorInfo, FactorKind},
    names,
    secret::SecretText,
};
use qrcode::{Color, EcLevel, QrCode};

pub const RECOVERY_NOTE: &str = "Keep these recovery codes away from this machine. Each stands in for your factor once, and they are not shown again.";
pub const SSH_AGENT_WARNING: &str = "Any program that can reach your ssh-agent can sign with a plain key. Use a security key, or load the key with `ssh-add -c`.";
pub const SHARED_UID_WARNING: &str =
    "It runs under your uid: add a second factor (F), or it could approve itself.";
/// The light border, in modules. Four is the standard, but would not fit 24 lines.
const QUIET_ZONE: usize = 2;

/// Draws a QR code with two modules to a character. The light modules are the ink, so the lines
/// must be shown light on dark.
pub fn qr_code(uri: &SecretText) -> Vec<String> {
    let Ok(code) = QrCode::with_error_correction_level(uri.expose(), EcLevel::L) else {
        return Vec::new();
    };
    let (inside, size) = (QUIET_ZONE..QUIET_ZONE + code.width(), code.width() + 2 * QUIET_ZONE);
    let is_light = |x, y| {
        !(inside.contains(&x) && inside.contains(&y))
            || code[(x - QUIET_ZONE, y - QUIET_ZONE)] == Color::Light
    };
    let character = |x, y| match (is_light(x, y), is_light(x, y + 1)) {
        (true, true) => '█',
        (true, false) => '▀',
        (false, true) => '▄',
        (false, false) => ' ',
    };
    (0..size).step_by(2).map(|y| (0..size).map(|x| character(x, y)).collect()).collect()
}

/// The secret of an `otpauth://` URI, for someone who cannot scan it.
pub fn typed_secret(uri: &SecretText) -> &str {
    uri.expose().split(['?', '&']).find_map(|pair| pair.strip_prefix("secret=")).unwrap_or_default()
}

pub fn what(factor: &FactorInfo) -> &str {
    factor.public_key.as_deref().unwrap_or("an authenticator app")
}

pub fn kinds(kinds: &[FactorKind]) -> String {
    if kinds.is_empty() {
        "none".into()
    } else {
        names::join(kinds.iter().map(|kind| kind.as_str()), ", ")
    }
}
