//! Proves a second factor when the daemon asks for one.

use std::{
    env,
    io::{self, IsTerminal},
};

use bursar_shared::{Error, Result, api::AuthStepUp, secret::SecretText};

use super::input;
use crate::{auth::ssh_signer::Signer, present::Output};

/// For a script, which has no terminal to be asked at. A code is never taken as an argument.
const CODE_VARIABLE: &str = "BURSAR_CODE";

/// Uses `BURSAR_CODE` if it is set, then a key in the ssh-agent, and then a prompt.
pub fn prove(refusal: Error) -> Result<AuthStepUp> {
    let (challenge, out) =
        (refusal.details.factor.clone().unwrap_or_default(), Output { json: false });
    let by_code = |code: SecretText| AuthStepUp { code: Some(code), signed: None };
    if let Some(code) = env::var(CODE_VARIABLE).ok().filter(|code| !code.is_empty()) {
        return Ok(by_code(code.into()));
    }
    let mut no_key = None;
    if let Some(statement) = challenge.statement {
        match Signer::find(&challenge.public_keys) {
            Ok(signer) => {
                out.message("signing this with your SSH key; touch it if it blinks");
                statement.lines().for_each(|line| out.message(&format!("    {line}")));
                return Ok(AuthStepUp { code: None, signed: Some(signer.sign(statement)?) });
            }
            Err(error) => no_key = Some(error.message.clone()),
        }
    }
    if !io::stderr().is_terminal() {
        let why = no_key.map(|why| format!("{why}, and ")).unwrap_or_default();
        return Err(refusal.hint(format!(
            "{why}there is no terminal to ask for a code; this is for a person to run"
        )));
    }
    no_key.iter().for_each(|why| out.message(why));
    input::hidden(if challenge.has_totp {
        "code from your authenticator: "
    } else {
        "recovery code: "
    })
    .map(by_code)
}
