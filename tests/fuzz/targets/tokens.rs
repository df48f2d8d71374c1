//! Changes a real token of each form. Only a token that was issued may log in.

use data_encoding::BASE64URL_NOPAD;
use serde_json::{Value, json};

use super::{
    FuzzTarget,
    embedded_vault::{Connection, Vault},
    splice::splice,
};

pub struct Target {
    connection: Connection,
    vault: Vault,
    /// An API key, an opaque access token, and a JWT of each algorithm.
    issued: [String; 4],
}

/// Changes one part of a JWT after decoding it. A change to the text would only break the base64.
fn splice_inside(jwt: &str, index: usize, change: &[u8]) -> String {
    let mut parts: Vec<_> = jwt.split('.').map(str::to_owned).collect();
    let plain = BASE64URL_NOPAD.decode(parts[index].as_bytes()).unwrap();
    parts[index] = BASE64URL_NOPAD.encode(&splice(&plain, change));
    parts.join(".")
}

impl FuzzTarget for Target {
    fn new() -> Self {
        let vault = Vault::start();
        let (mut connection, opaque) = vault.owner(Value::Null);
        let [eddsa, rs256] =
            ["EdDSA", "RS256"].map(|name| vault.owner(json!({"algorithm": name})).1);
        let key = json!({"label": "fuzz", "scopes": ["secrets:list"], "no_expiry": true});
        let key = connection.ok("token.create", key);
        let issued = [
            &key["token"],
            &opaque["access_token"],
            &eddsa["access_token"],
            &rs256["access_token"],
        ];
        Self { connection, vault, issued: issued.map(|token| token.as_str().unwrap().to_owned()) }
    }

    fn run(&mut self, input: &[u8]) -> usize {
        let Some((choice, change)) = input.split_first() else { return 0 };
        let original = &self.issued[usize::from(choice % 4)];
        let token = match usize::from(choice / 4 % 4) {
            index @ 0..3 if original.contains('.') => splice_inside(original, index, change),
            _ => String::from_utf8_lossy(&splice(original.as_bytes(), change)).into_owned(),
        };
        self.vault.advance_clock(30);
        let outcome = self.connection.call("auth.login", json!({"token": token}));
        if token == self.issued[0] {
            outcome.unwrap();
        } else if self.issued.contains(&token) {
            // Unlike the API key, these expire as the clock moves, so either answer is right.
            return 0;
        } else {
            // A changed token must not even be told that it has expired.
            assert_eq!(outcome.unwrap_err(), "unauthorized");
        }
        1
    }
}
