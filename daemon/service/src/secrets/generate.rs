//! `secret.generate`, which stores a random value and returns none of it.

use bursar_keys::random;
use bursar_shared::{
    Code, Result,
    api::{Alphabet, SecretGenerate, SecretPut, Versioned},
    limits,
};
use data_encoding::{BASE64URL_NOPAD, HEXLOWER};
use zeroize::Zeroizing;

use super::manage::put;
use crate::state::Call;

handlers! {
    SecretGenerate => write(generate);
}

const DEFAULT_LENGTH: usize = 43;

fn generate(call: &mut Call, params: SecretGenerate) -> Result<Versioned> {
    let length = params.length.unwrap_or(DEFAULT_LENGTH);
    if !limits::GENERATED_CHARS.contains(&length) {
        let (least, most) = limits::GENERATED_CHARS.into_inner();
        return Err(
            Code::InvalidParams.error(format!("`length` is from {least} to {most} characters"))
        );
    }
    let mut value = Vec::with_capacity(length);
    while value.len() < length {
        let bytes = Zeroizing::new(random::bytes::<96>()?);
        let text = Zeroizing::new(if params.alphabet == Alphabet::Hex {
            HEXLOWER.encode(&*bytes)
        } else {
            BASE64URL_NOPAD.encode(&*bytes)
        });
        let fitting = text.bytes().filter(|byte| {
            params.alphabet != Alphabet::Alphanumeric || byte.is_ascii_alphanumeric()
        });
        value.extend(fitting.take(length - value.len()));
    }
    let SecretGenerate { path, overwrite, broker_only, description, .. } = params;
    let (if_version, broker_only) = ((!overwrite).then_some(0), broker_only.then_some(true));
    put(
        call,
        SecretPut { if_version, broker_only, description, ..SecretPut::new(path, value.into()) },
    )
    .map_err(|error| match error.code {
        Code::Conflict => error.hint("pass --overwrite to make a random value its next version"),
        _ => error,
    })
}
