//! The credential of one request through the gateway, which is its login.

use bursar_shared::{
    Result,
    agent_key::PublicKey,
    api::TokenKind,
    names::{Subject, TokenId},
    secret::SecretText,
};
use serde::{Deserialize, Serialize};

use super::{
    Proof, login,
    tokens::{Token, services},
    unauthorized, vouched,
};
use crate::engine::{Call, LoggedIn};

#[derive(Clone, Serialize, Deserialize)]
pub enum Credential {
    Bearer(SecretText),
    /// A service's name and secret, which an OAuth client gives to introspection.
    Client(Subject, SecretText),
}

/// A login that is good, once the request has proved to be signed by `signer` if there is one.
pub struct Pass {
    pub logged_in: LoggedIn,
    pub signer: Option<(PublicKey, TokenId)>,
}

impl Credential {
    pub fn text(&self) -> &SecretText {
        let (Self::Bearer(text) | Self::Client(_, text)) = self;
        text
    }

    /// On a snapshot it also fails where there is something to write, which the writer then does.
    pub fn check(&self, call: &mut Call) -> Result<Pass> {
        call.entry.foldable = true;
        let (proof, signer) = match (self, vouched::recognise(call, self.text())?) {
            (Self::Bearer(_), Some(vouched)) => (Proof::Vouched(vouched), None),
            _ => {
                let token = self.token(call)?;
                let signer =
                    token.attestation().map(|attested| (attested.public_key, token.id.clone()));
                (Proof::Token(token.id), signer)
            }
        };
        login::establish(call, proof, None)?;
        Ok(Pass { logged_in: call.logged_in().ok_or_else(unauthorized)?.clone(), signer })
    }

    fn token(&self, call: &mut Call) -> Result<Token> {
        let token =
            Token::presented(call, self.text()).inspect_err(|_| call.entry.foldable = false)?;
        match self {
            Self::Bearer(_) => token.require_kind(login::KINDS)?,
            Self::Client(name, _) => {
                token.require_kind(&[TokenKind::ServiceSecret])?;
                services::require_name(&token, Some(name))?;
            }
        }
        if let Some(login) = token.remote_login() {
            call.accept_claims(login.claims.clone());
        }
        token.note_use(call).map(|()| token)
    }
}
