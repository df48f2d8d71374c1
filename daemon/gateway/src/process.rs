//! The gateway's start, and its socket to the key holder.

use std::{
    os::unix::net::UnixStream,
    sync::{Arc, OnceLock},
    time::Duration,
};

use bursar_ipc::{
    IpcStream,
    gateway::{GatewayJob, GatewaySetup, PerSecondLimit},
    ignore_hang_ups, run_child,
};
use bursar_os::{Profile, confinement::apply::confine};
use bursar_shared::{Result, error::OrFail};
use tokio::net::TcpListener;

use crate::{listener, routes::Router, state::Gateway, tls};

const TALKING: &str = "talk to the daemon";

pub fn main(socket: UnixStream) -> Result<()> {
    confine(Profile::Gateway)?;
    run_child(socket, async |mut ipc| {
        ignore_hang_ups()?;
        match ipc.receive().await.or_fail(TALKING)? {
            GatewayJob::Serve(setup) => serve(setup, ipc).await,
            GatewayJob::InspectCertificate { identity, host, now } => {
                let verdict = tls::server_config(&identity)
                    .map(|_| tls::certificate_problem(&identity, host.as_deref(), now));
                ipc.send(&verdict).await.or_fail(TALKING)
            }
        }
    })
}

async fn serve(mut setup: GatewaySetup, mut ipc: IpcStream) -> Result<()> {
    let tls = setup.identity.take().as_ref().map(tls::server_config).transpose()?;
    let listener = TcpListener::bind(setup.listen)
        .await
        .or_fail(format_args!("listen on {}", setup.listen))?;
    ipc.send(&listener.local_addr().or_fail("learn the port")?.port()).await.or_fail(TALKING)?;
    let url = ipc.receive().await.or_fail(TALKING)?;
    let IpcStream { mut reader, writer } = ipc;
    let gateway = Arc::new(Gateway {
        addresses: PerSecondLimit::new(setup.address_rate),
        router: Router::new()?,
        refusals: Default::default(),
        openapi: OnceLock::new(),
        setup,
        url,
        daemon: writer,
        tls: tls.into(),
    });
    let renew = async {
        while let Ok(identity) = reader.receive().await {
            *gateway.tls.lock() = Some(tls::server_config(&identity)?);
        }
        Ok(())
    };
    let forget_idle_addresses = async {
        loop {
            tokio::time::sleep(Duration::from_secs(10)).await;
            gateway.addresses.forget_idle();
        }
    };
    tokio::select! {
        ended = renew => ended,
        () = listener::accept(&listener, &gateway) => Ok(()),
        () = forget_idle_addresses => Ok(()),
        () = gateway.refusals.report_for_ever(&gateway.daemon) => Ok(()),
    }
}
