//! Operators other than the first owner, and logins with a token.

use serde_json::{Value, json};

use super::{Connection, PASSWORD, Vault};

impl Vault {
    /// A new connection, logged in as an operator whose password is [`PASSWORD`].
    #[track_caller]
    pub fn operator(&self, name: &str) -> Connection {
        let mut connection = self.connect();
        connection.ok("auth.login", json!({"name": name, "password": PASSWORD}));
        connection
    }

    /// Adds an operator with `role` in the namespace `place`, and logs in. The place `*` means the
    /// whole vault.
    #[track_caller]
    pub fn add_operator(
        &self,
        by: &mut Connection,
        name: &str,
        role: &str,
        place: &str,
    ) -> Connection {
        let mut params = json!({"name": name, "password": PASSWORD, "role": role});
        match place {
            "*" => params["vault_wide"] = true.into(),
            namespace => params["namespace"] = namespace.into(),
        }
        by.ok("operator.add", params);
        self.operator(name)
    }

    /// A new connection, logged in with the `token` of a reply.
    #[track_caller]
    pub fn bearer(&self, issued: &Value) -> Connection {
        let mut connection = self.connect();
        connection.ok("auth.login", json!({"token": issued["token"]}));
        connection
    }

    /// Checks that a login with the `token` of a reply is refused with `code`.
    #[track_caller]
    pub fn refuses(&self, issued: &Value, code: &str) {
        self.connect().fails("auth.login", json!({"token": issued["token"]}), code);
    }
}

impl Connection {
    /// Makes an API key.
    #[track_caller]
    pub fn api_key(&mut self, scopes: &[&str]) -> Value {
        self.ok("token.create", json!({"label": "script", "scopes": scopes}))
    }

    /// Checks that this connection's login has ended, and that calls fail with `code`.
    #[track_caller]
    pub fn assert_logged_out(&mut self, code: &str) {
        self.fails("auth.whoami", json!({}), code);
    }
}
