//! Logs in one gateway request with the credential that it carries.

use bursar_engine::LoggedIn;
use bursar_ipc::gateway::Credential;
use bursar_model::LoginProof;
use bursar_shared::{
    Result, agent_key::PublicKey, api::TokenKind, names::TokenId, refusals::unauthorized,
};

use super::{establish, federated, login, tokens::services};
use crate::{records::Token, state::Call};

/// A valid login. If it has a `signer`, the request's signature must still be verified against it.
pub struct BearerLogin {
    pub logged_in: LoggedIn,
    pub signer: Option<(PublicKey, TokenId)>,
}

/// On a snapshot this also fails if it needs to write. It must then be run again on the writer.
pub fn check(call: &mut Call, credential: &Credential) -> Result<BearerLogin> {
    call.entry.mergeable = true;
    let (proof, signer) = match (credential, federated::recognise(call, credential.text())?) {
        (Credential::Bearer(_), Some(federated_login)) => {
            (LoginProof::Federated(federated_login), None)
        }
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
        Token::presented(call, credential.text()).inspect_err(|_| call.entry.mergeable = false)?;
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
