//! `run.sign`: SSH signatures under a grant that names the hosts which the key may log in to.

use std::collections::BTreeSet;

use bursar_keys::{ssh_purpose, ssh_signatures};
use bursar_shared::{
    Code, Result,
    api::{BrokerRequest, HostPort, RunSign, SshServerProof, SshSigned, Via},
    names,
};

use super::manage::own;
use crate::{
    broker,
    state::{Call, Run},
};

handlers! {
    RunSign => write(sign);
}

fn sign(call: &mut Call, RunSign { id, via, data_base64, server }: RunSign) -> Result<SshSigned> {
    let run = own(call, &id)?;
    let Via::SshTo(path, hosts) = via.clone() else {
        return Err(Code::InvalidParams.error("`via` must be ssh:PATH@HOSTS"));
    };
    let cover = broker::authorize(
        call,
        BrokerRequest { project: run.facts.project.clone(), via, reason: None, check_only: true },
    )?;
    if let Some(session) = ssh_purpose::session_of_login(data_base64.expose()) {
        let host = proven_host(&run, &hosts, &session, server)?;
        call.note("host", host);
    }
    broker::ssh::sign_under(call, &path, data_base64.expose(), cover)
}

/// The server has signed the session's id with its host key, and the proxy has seen which host
/// presents that key. So the login cannot be used on another server.
fn proven_host(
    run: &Run,
    hosts: &BTreeSet<HostPort>,
    session: &[u8],
    server: Option<SshServerProof>,
) -> Result<HostPort> {
    let server = server.ok_or_else(|| {
        Code::Forbidden
            .error("the SSH client did not say which server it is logging in to")
            .hint("use OpenSSH 8.9 or later, without agent forwarding")
    })?;
    let (key, seen) = (server.host_key_base64.expose(), run.progress.lock().ssh_host_keys.clone());
    let host = hosts.iter().find(|host| seen.get(host).is_some_and(|seen| seen == key));
    let host = host
        .filter(|_| ssh_signatures::is_session_of(key, session, server.signature_base64.expose()));
    host.cloned().ok_or_else(|| {
        let named = if hosts.is_empty() {
            "no host".into()
        } else {
            names::join(hosts.iter().map(HostPort::to_string), ", ")
        };
        Code::Forbidden
            .error(format!(
                "this key's grant lets it log in to {named}, and this login is for another server"
            ))
            .hint("start the run with --ssh-host HOST")
    })
}
