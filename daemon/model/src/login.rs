//! What a connection remembers of its login.

use bursar_config::BootstrapHash;
use bursar_ipc::gateway::FederatedUser;
use bursar_shared::{
    api::BinaryHash,
    names::{Namespace, Subject, TokenId},
    time::Time,
};

/// What a connection remembers. It confers nothing until it is resolved, which happens on every call.
#[derive(Debug, Clone)]
pub struct Login {
    pub unseal_id: String,
    pub proof: LoginProof,
}

#[derive(Debug, Clone)]
pub enum LoginProof {
    Agent { name: Subject, epoch: String },
    Session(String),
    Token(TokenId),
    Bootstrap(BootstrapHash),
    Federated(FederatedLogin),
}

#[derive(Debug, Clone)]
pub struct FederatedLogin {
    pub who: FederatedSubject,
    /// The issuer's name and the JWT's `sub`: which job it was, where many are one agent.
    pub by: String,
    pub until: Time,
}

#[derive(Debug, Clone)]
pub enum FederatedSubject {
    Agent { name: Subject, epoch: String },
    User(FederatedUser),
}

/// Who logged in on a connection.
#[derive(Debug, Clone)]
pub struct ConnectedLogin {
    pub subject: String,
    pub namespace: Option<Namespace>,
    pub is_agent: bool,
    /// Set for an attested remote agent.
    pub claimed_binary: Option<BinaryHash>,
}
