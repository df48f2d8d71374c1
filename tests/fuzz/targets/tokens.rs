//! Real tokens of each form, changed. Only the one that was issued may log in.

#![no_main]

use std::sync::{LazyLock, Mutex};

use bursar_fuzz::{Connection, Vault, splice};
use data_encoding::BASE64URL_NOPAD;
use serde_json::{Value, json};

struct Subject {
    vault: Vault,
    connection: Mutex<Connection>,
    issued: Vec<String>,
}

static SUBJECT: LazyLock<Subject> = LazyLock::new(|| {
    let vault = Vault::start();
    let (mut owner, opaque) = vault.owner(Value::Null);
    let [eddsa, rs256] = ["EdDSA", "RS256"].map(|name| vault.owner(json!({"algorithm": name})).1);
    let key = json!({"label": "fuzz", "scopes": ["secrets:list"], "no_expiry": true});
    let key = owner.ok("token.create", key);
    let issued =
        [&key["token"], &opaque["access_token"], &eddsa["access_token"], &rs256["access_token"]];
    let issued = issued.map(|token| token.as_str().unwrap().to_owned()).into();
    Subject { vault, connection: owner.into(), issued }
});

/// Changes one part of a JWT inside its base64, which a change to the text would only break.
fn splice_inside(jwt: &str, index: usize, change: &[u8]) -> String {
    let mut parts: Vec<_> = jwt.split('.').map(str::to_owned).collect();
    let plain = BASE64URL_NOPAD.decode(parts[index].as_bytes()).unwrap();
    parts[index] = BASE64URL_NOPAD.encode(&splice(&plain, change));
    parts.join(".")
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Subject { vault, connection, issued } = &*SUBJECT;
    let Some((choice, change)) = input.split_first() else { return };
    let original = &issued[usize::from(choice % 4)];
    let token = match usize::from(choice / 4 % 4) {
        index @ 0..3 if original.contains('.') => splice_inside(original, index, change),
        _ => String::from_utf8_lossy(&splice(original.as_bytes(), change)).into_owned(),
    };
    vault.wait(30);
    let outcome = connection.lock().unwrap().call("auth.login", json!({"token": token}));
    if token == issued[0] {
        outcome.unwrap();
    } else if !issued.contains(&token) {
        // The others expire as the clock moves. A changed one must not even be told so.
        assert_eq!(outcome.unwrap_err(), "unauthorized");
    }
});
