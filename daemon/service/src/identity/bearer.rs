//! The credential of one request through the gateway, which is its login.

use bursar_engine::LoggedIn;
use bursar_ipc::gateway::Credential;
use bursar_model::LoginProof;
use bursar_shared::{
    Result, agent_key::PublicKey, api::TokenKind, names::TokenId, refusals::unauthorized,
};

use super::{establish, federated, login, tokens::services};
use crate::{records::Token, state::Call};

/// A login that is good, once the request has proved to be signed by `signer` if there is one.
pub struct BearerLogin {
    pub logged_in: LoggedIn,
    pub signer: Option<(PublicKey, TokenId)>,
}

/// On a snapshot it also fails where there is something to write, which the writer then does.
pub fn check(call: &mut Call, credential: &Credential) -> Result<BearerLogin> {
    call.entry.foldable = true;
    let (proof, signer) = match (credential, federated::recognise(call, credential.text())?) {
        (Credential::Bearer(_), Some(vouched)) => (LoginProof::Federated(vouched), None),
        _ => {
            let token = token_of(call, credential)?;
            let signer =
                token.attestation().map(|attested| (attested.public_key, token.id.clone()));
            (LoginProof::Token(token.id), signer)
        }
    };
    establish::establish(call, proof, None)?;
    Ok(BearerLogin { logged_in: call.logged_in().ok_or_else(unauthorized)?.clone(), signer })
}

fn token_of(call: &mut Call, credential: &Credential) -> Result<Token> {
    let token =
        Token::presented(call, credential.text()).inspect_err(|_| call.entry.foldable = false)?;
    match credential {
        Credential::Bearer(_) => token.require_kind(login::KINDS)?,
        Credential::Client(name, _) => {
            token.require_kind(&[TokenKind::ServiceSecret])?;
            services::require_name(&token, Some(name))?;
        }
    }
    if let Some(login) = token.remote_login() {
        call.accept_claims(login.claims.clone());
    }
    token.note_use(call).map(|()| token)
}
