//! The credential proxy, from the daemon's side: its settings, and answering the child that serves it.
//!
//! The child parses HTTP and speaks TLS. It decides nothing: for each request it asks the daemon,
//! which returns the destination and the key, or a refusal.

mod forward;
mod headers;
mod idle;
mod link;
mod scrub;
mod server;

use std::{net::SocketAddr, path::PathBuf, sync::Arc, time::Duration};

use bursar_shared::{Code, Result, web};
use serde::Deserialize;
use tokio::{net::UnixStream, task::JoinSet};
use tokio_util::sync::CancellationToken;

use self::link::Setup;
pub use self::{
    headers::can_carry_key,
    link::{Ask, Permit},
    server::ROLE,
};
use super::leases;
use crate::{
    engine::{Engine, Environment},
    process::{
        child::{self, Account},
        span,
    },
};

const FAULT: &str = "proxy";
/// How long `route.open` waits for a child that is on its way.
const STARTING: Duration = Duration::from_secs(5);

/// The `[proxy]` table of the config file. Without the table there is no proxy.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Settings {
    listen: SocketAddr,
    user: String,
    #[serde(deserialize_with = "span")]
    idle_timeout: Duration,
    /// Authorities to trust beside the system's.
    pub ca_file: Option<PathBuf>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            listen: ([127, 0, 0, 1], 8_743).into(),
            user: "bursar-proxy".into(),
            idle_timeout: Duration::from_mins(10),
            ca_file: None,
        }
    }
}

impl Settings {
    pub fn check(&self) -> Result<()> {
        self.prepare().map(drop)
    }

    fn prepare(&self) -> Result<(Account, Setup)> {
        if !self.listen.ip().is_loopback() {
            return Err(Code::Failed
                .error("`listen` must be a loopback address, since the proxy speaks plain HTTP")
                .hint("write 127.0.0.1:8743, or leave it out"));
        }
        let authorities = self.ca_file.as_deref().map(web::authorities_pem).transpose()?;
        let authorities = authorities.unwrap_or_default();
        let setup = Setup { listen: self.listen, idle_timeout: self.idle_timeout, authorities };
        Ok((Account::for_child(&self.user)?, setup))
    }
}

pub async fn wait_for_start(env: &Environment) {
    if env.config.proxy.is_some() {
        let mut address = env.broker.proxy.subscribe();
        let _ = tokio::time::timeout(STARTING, address.wait_for(Option::is_some)).await;
    }
}

pub fn address(env: &Environment) -> Result<SocketAddr> {
    env.broker.proxy.borrow().ok_or_else(|| match env.config.proxy {
        Some(_) => Code::Failed
            .error("the credential proxy is not running")
            .hint("the daemon's log says why; its port may be taken"),
        None => Code::Failed
            .error("the credential proxy is off")
            .hint("add a [proxy] table to the daemon's config file, and restart it"),
    })
}

pub async fn run(engine: &Arc<Engine>, stop: &CancellationToken) {
    let (account, mut setup) = match engine.env.config.proxy.as_ref().map(Settings::prepare) {
        Some(Ok(prepared)) => prepared,
        Some(Err(error)) => return tracing::error!("the proxy is off: {error}"),
        None => return,
    };
    child::supervise(ROLE, &account, stop, async |socket| {
        attend(engine, socket, &mut setup).await;
        if engine.env.broker.proxy.send_replace(None).is_none() {
            let fault = format!("the proxy cannot start on {}; see the daemon's log", setup.listen);
            engine.env.faults.lock().insert(FAULT, fault);
        }
    })
    .await;
}

/// Returns when the child has gone, or should: a seal ends it, and with it every key that it held.
async fn attend(engine: &Arc<Engine>, socket: UnixStream, setup: &mut Setup) -> Option<()> {
    let (mut reader, mut writer) = link::halves(socket);
    writer.send(setup).await?;
    let bound: SocketAddr = reader.receive().await?;
    // The next child takes the same port, even if the kernel chose it.
    setup.listen.set_port(bound.port());
    engine.env.broker.proxy.send_replace(Some(setup.listen));
    engine.env.faults.lock().remove(FAULT);
    tracing::info!("the proxy listens on {}", setup.listen);

    let unseal_id = || engine.memory().seal.unseal_id().map(str::to_owned);
    let (mut changes, mut asked_under, mut judging) = (engine.changes(), None, JoinSet::new());
    loop {
        tokio::select! {
            ask = reader.receive::<(u64, Ask)>(), if judging.len() < server::CONNECTIONS => {
                let ((id, ask), engine) = (ask?, engine.clone());
                asked_under = asked_under.or_else(unseal_id);
                judging.spawn(async move { (id, leases::redeem(&engine, ask).await) });
            }
            Some(answer) = judging.join_next() => writer.send(&answer.ok()?).await?,
            _ = changes.recv() => if asked_under.is_some() && asked_under != unseal_id() {
                return None;
            },
        }
    }
}
