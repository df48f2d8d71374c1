//! The command line that a grant was asked for with. It is masked, and then stored encrypted.

use bursar_model::Grant;
use bursar_shared::{
    Result,
    api::CommandLine,
    credentials,
    error::OrFail,
    limits,
    names::{GrantId, Note},
    secret::SecretText,
};

use crate::state::Call;

/// What the kernel shows of a local caller, or else what the caller claims.
pub fn of_caller(
    call: &Call,
    claimed: Option<&Note>,
    is_path: impl Fn(&str) -> bool,
) -> Option<CommandLine> {
    let Some(arguments) = call.origin.process.as_ref().and_then(|caller| caller.arguments.as_ref())
    else {
        return claimed.map(|text| CommandLine {
            text: credentials::mask(text.as_str(), is_path),
            is_claim: true,
        });
    };
    let mut words: Vec<_> =
        arguments.expose().split(|byte| *byte == 0).map(String::from_utf8_lossy).collect();
    let is_cut = arguments.expose().len() >= limits::NOTE_BYTES;
    // The last is empty, or is cut short and so could be part of a credential that no longer looks like one.
    words.pop_if(|last| is_cut || last.is_empty());
    let mut text =
        credentials::mask(SecretText::from(credentials::join_arguments(words)).expose(), is_path);
    if is_cut {
        text += " (and more, which is not shown)";
    }
    Some(CommandLine { text, is_claim: false })
}

pub fn encrypt(call: &Call, grant: &GrantId, command: &CommandLine) -> Result<Vec<u8>> {
    let plain = serde_json::to_vec(command).or_fail("encode the command line")?;
    call.db.keys()?.encrypt_command(grant.as_str(), &plain)
}

pub fn decrypt(call: &Call, grant: &GrantId, stored: Option<&Vec<u8>>) -> Option<CommandLine> {
    serde_json::from_slice(&call.db.keys().ok()?.decrypt_command(grant.as_str(), stored?)?).ok()
}

pub fn read(call: &Call, grant: &Grant) -> Option<CommandLine> {
    decrypt(call, &grant.id, grant.command.as_ref())
}

/// Whether two command lines differ at most by the `--wait` that a refusal recommends.
pub fn is_same(one: &CommandLine, other: &CommandLine) -> bool {
    one.text.replacen(" --wait", "", 1) == other.text.replacen(" --wait", "", 1)
}
