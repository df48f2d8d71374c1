//! Reads the token that the environment may hold in place of a login.

use std::env;

use bursar_shared::secret::SecretText;

pub const TOKEN_VARIABLE: &str = "BURSAR_TOKEN";

pub fn env_token() -> Option<SecretText> {
    let token = SecretText::from(env::var_os(TOKEN_VARIABLE)?.to_string_lossy().trim());
    Some(token).filter(|token| !token.expose().is_empty())
}
