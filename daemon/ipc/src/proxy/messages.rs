//! The messages on the proxy's socket.

use std::{collections::BTreeMap, net::SocketAddr, time::Duration};

use bursar_shared::{
    Result,
    api::{HeldRequest, HostPort, Placement, RouteInfo, RunDecoy},
    names::{GrantId, Name, Namespace, RunId},
    route_targets::{Database, Protocol},
    secret::{SecretBytes, SecretText},
    time::Time,
};
use serde::{Deserialize, Serialize};

use crate::authorities::Authorities;

/// The most connections that the proxy's own listener serves at a time.
pub const PROXY_CONNECTIONS: usize = 1_024;

#[derive(Serialize, Deserialize)]
pub struct ProxySetup {
    pub listen: SocketAddr,
    pub idle_timeout: Duration,
    /// Authorities to trust in addition to the system's.
    pub authorities: Option<Authorities>,
    /// Addresses to use in place of DNS.
    pub resolve: BTreeMap<HostPort, SocketAddr>,
    pub outbound: Option<OutboundProxy>,
}

/// A web proxy through which the proxy reaches other machines.
#[derive(Serialize, Deserialize)]
pub struct OutboundProxy {
    pub server: HostPort,
    /// `USER:PASSWORD`.
    pub credentials: Option<SecretText>,
    /// Hosts that are reached directly, on any port.
    pub except: Vec<HostPort>,
}

/// The only message on a run's control socket. The run has ended when that socket closes.
#[derive(Serialize, Deserialize)]
pub struct RunSetup {
    pub id: RunId,
    /// The hosts of the run's routes, some of which may be wildcards.
    pub intercepted: BTreeMap<HostPort, Protocol>,
    /// The private keys of the run's two certificate authorities, as P-256 scalars.
    pub route_authority: SecretBytes,
    pub refusal_authority: SecretBytes,
    pub decoys: Vec<RunDecoy>,
}

#[derive(Serialize, Deserialize)]
pub enum ProxyRequest {
    Http(Box<PermitRequest>),
    Database(DatabaseLogin),
    /// Asks whether a placeholder is live. It decides nothing, and writes no audit row.
    IsKnown(SecretText, Option<RunId>),
    /// Asks for a SQL statement, which has no literals left, to be audited.
    Statement(OpenStream, String),
    /// Is answered once the grant of a held request is no longer pending.
    AwaitAnswer(OpenStream),
    /// Reports that a held request, by its grant, no longer waits.
    Release(GrantId),
    StoreToken(RotatedToken),
    Tunnel(RunId, HostPort),
    /// Asks whether a stream that is still open may go on.
    Recheck(OpenStream),
    /// Reports that the proxy refused a connection by itself, and why.
    Refused(RunId, HostPort, String),
    /// Reports a request that held one of the run's decoys, by its index.
    Decoy(RunId, Option<HostPort>, usize),
    /// Reports the key that an SSH server presented in a tunnel.
    SshHostKey(RunId, HostPort, Vec<u8>),
}

#[derive(Serialize, Deserialize)]
pub enum ProxyReply {
    Http(Permit),
    /// The request needs an approval of its own, so it must be sent again with what to show.
    ShowRequest(Placement),
    Database(DatabasePermit),
    Tunnel(GrantId, Reach),
    /// The version that holds a rotated refresh token.
    Stored(SecretVersion),
    Done,
}

#[derive(Serialize, Deserialize)]
pub enum ToProxy {
    Reply(u64, Result<ProxyReply>),
    /// Some access may have ended, so every open stream must be checked again.
    Recheck,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct PermitRequest {
    pub placeholder: Option<SecretText>,
    pub method: String,
    /// The path as the client sent it, without the query.
    pub path: String,
    /// The run that handed the connection over.
    pub run: Option<RunId>,
    /// The host that the client called, or `None` if it used a base URL.
    pub host: Option<HostPort>,
    pub aws: Option<AwsCall>,
    pub git: Option<GitCall>,
    /// What an operator is to be shown. Its `url` holds only the query.
    pub shown: Option<HeldRequest>,
    /// The grant with which an operator answered that.
    pub approval: Option<GrantId>,
}

/// What an AWS client's request does. AWS refuses a signature for another service or region.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct AwsCall {
    pub service: String,
    pub region: String,
    /// Every name that the service might take the call to have. Empty if it cannot be told.
    pub operations: Vec<String>,
}

#[derive(Clone, Serialize, Deserialize)]
pub enum GitCall {
    ListRefs { for_push: bool },
    Push(Vec<RefUpdate>),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct RefUpdate {
    pub name: String,
    pub deletes: bool,
}

#[derive(Serialize, Deserialize)]
pub struct DatabaseLogin {
    pub placeholder: SecretText,
    pub user: String,
    pub database: String,
    pub run: Option<RunId>,
    pub host: Option<HostPort>,
}

#[derive(Serialize, Deserialize)]
pub struct DatabasePermit {
    pub database: Database,
    pub password: SecretText,
    pub audits_statements: bool,
    pub grant: GrantId,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct CredentialSource {
    pub namespace: Namespace,
    pub route: RouteInfo,
    pub version: SecretVersion,
}

/// Numbers start again when a secret is deleted and stored anew, so the time is part of the version.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct SecretVersion {
    pub number: u32,
    pub stored_at: Time,
}

#[derive(Serialize, Deserialize)]
pub struct RotatedToken {
    pub namespace: Namespace,
    pub route: Name,
    pub old: SecretText,
    pub new: SecretText,
}

#[derive(Serialize, Deserialize)]
pub struct Permit {
    pub url: String,
    /// The start of `url` that the route defines.
    pub upstream: String,
    /// The URL that stands for `upstream`, if the client used one.
    pub base_url: Option<String>,
    pub auth: Placement,
    /// `None` for a request that had no placeholder, which is sent with no credential.
    pub key: Option<SecretText>,
    /// If given, `key` is JSON from which the proxy makes the credential for this route.
    pub source: Option<Box<CredentialSource>>,
    pub grant: GrantId,
}

/// A tunnel, a WebSocket, a gRPC call or a database connection, by what it was allowed with.
#[derive(Clone, Serialize, Deserialize)]
pub struct OpenStream {
    pub grant: GrantId,
    pub run: Option<RunId>,
    pub placeholder: Option<SecretText>,
}

/// The addresses that a host's name may lead to.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Reach {
    /// A person named the host: in a route, or when starting the run.
    Any,
    /// The agent chose the name, so DNS may not lead it to this machine or to a link-local address.
    OtherMachines,
    /// A wildcard covers the name.
    Public,
}
