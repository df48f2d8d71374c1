//! The login that a connection holds.

use std::sync::Arc;

use bursar_config::BootstrapHash;
use bursar_ipc::gateway::FederatedUser;
use bursar_shared::{
    api::{BinaryHash, SignedStatement},
    limits,
    names::{Name, Namespace, Subject, TokenId},
    time::Time,
};

use crate::issuer_claims::JobClaims;

/// A connection's login. It grants nothing by itself, and is resolved to a principal on every call.
#[derive(Debug, Clone)]
pub struct Login {
    pub unseal_id: String,
    pub proof: LoginProof,
    /// Whether a person typed a password or signed on for this connection. Any other login of an
    /// operator rests on a token, which a program under the same uid may have read from disk.
    pub is_in_person: bool,
    pub factor_proof: Option<Arc<FactorProof>>,
}

/// A second factor that was proved a short while ago. It is kept in memory only.
#[derive(Debug)]
pub struct FactorProof {
    /// `None` for a recovery code.
    pub factor: Option<Name>,
    pub at: Time,
    /// What an SSH key signed. Such a proof is good only for what the statement says.
    pub signed: Option<SignedStatement>,
}

impl FactorProof {
    pub fn is_fresh(&self, now: Time) -> bool {
        (self.at..self.at + limits::FACTOR_PROOF).contains(&now)
    }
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
    pub issuer_epoch: String,
    pub until: Time,
    pub job: JobClaims,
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
