//! The login that a connection holds.

use bursar_config::BootstrapHash;
use bursar_ipc::gateway::FederatedUser;
use bursar_shared::{
    api::BinaryHash,
    names::{Namespace, Subject, TokenId},
    time::Time,
};

/// A connection's login. It grants nothing by itself, and is resolved to a principal on every call.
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
    /// The issuer's name and the JWT's `sub`. They identify the job when many jobs log in as one
    /// agent.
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
