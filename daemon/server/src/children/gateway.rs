//! Keeps the gateway running, gives it its certificate, and takes its requests.

use std::{io, sync::Arc, time::Duration};

use bursar_config::GatewayConfig;
use bursar_ipc::{
    IpcStream, Launcher, descriptors,
    gateway::{GatewayJob, GatewaySetup, TlsIdentity},
    supervise,
};
use bursar_model::Topic;
use bursar_service::state::Engine;
use bursar_shared::{Code, Result, time::Time};
use tokio::{sync::Notify, task::JoinSet};
use tokio_util::sync::CancellationToken;

use super::restart::{Generation, Restarts, keeping_port};
use crate::rpc::remote_request;

const CHECK_CERTIFICATE_EVERY: Duration = Duration::from_hours(1);

struct Supervisor<'a> {
    engine: &'a Arc<Engine>,
    config: &'a GatewayConfig,
    generation: &'a Generation,
    reread_certificate: &'a Notify,
    setup: GatewaySetup,
    /// Requests outlive any one child, so that a call in progress is not cut short when the child
    /// ends.
    requests: JoinSet<io::Result<()>>,
}

pub async fn run(
    engine: &Arc<Engine>,
    restarts: Restarts,
    reread_certificate: &Notify,
    stop: &CancellationToken,
) {
    let mut port = 0;
    let each = async |generation: &Generation| {
        for topic in [Topic::Gateway, Topic::GatewayCertificate, Topic::GatewayFiles] {
            engine.env.warnings.clear(topic);
        }
        keep_running(engine, generation, &mut port, reread_certificate, stop).await;
        engine.services.gateway.set_url(None);
    };
    restarts.follow(engine.services.config(), stop, each).await;
}

async fn keep_running(
    engine: &Arc<Engine>,
    generation: &Generation,
    port: &mut u16,
    reread_certificate: &Notify,
    stop: &CancellationToken,
) {
    let Some(config) = &generation.config.gateway else { return generation.report_start(true) };
    let warn = |why: &str| {
        engine.env.warnings.set(Topic::Gateway, format!("the gateway is not running; {why}"));
        generation.report_start(false);
    };
    let (launch, identity) =
        match config.launch().and_then(|launch| Ok((launch, config.read_identity()?))) {
            Ok(prepared) => prepared,
            Err(error) => return warn(&error.in_words()),
        };
    let setup = GatewaySetup {
        listen: keeping_port(config.listen, *port),
        identity,
        trusted_proxies: config.trusted_proxies.clone(),
        issues_as_url: config.jwt_issuer == bursar_config::JwtIssuer::Url,
        cors_origins: config.cors_origins.clone(),
        connections: config.connections,
        connections_per_address: config.connections_per_address,
        address_rate: config.address_rate,
        client_timeout: config.client_timeout,
    };
    let mut supervisor = Supervisor {
        engine,
        config,
        generation,
        reread_certificate,
        setup,
        requests: JoinSet::new(),
    };
    supervise(&engine.services.launcher, &launch, &generation.end, async |ipc| {
        let _ = supervisor.serve_child(ipc, stop).await;
        engine.services.gateway.set_url(None);
        warn("the daemon's log says why");
    })
    .await;
    if engine.services.gateway.url().is_some() {
        *port = supervisor.setup.listen.port();
    }
    supervisor.requests.detach_all();
}

/// Has a gateway process parse the certificate. [`GatewayJob::InspectCertificate`] describes the
/// reply.
pub async fn inspect_certificate(
    launcher: &Launcher,
    config: &GatewayConfig,
    identity: &TlsIdentity,
    now: Time,
) -> Result<Option<String>> {
    let job = GatewayJob::InspectCertificate {
        identity: identity.clone(),
        host: config.certificate_host(),
        now,
    };
    launcher.ask(&config.launch()?, &job).await?
}

impl Supervisor<'_> {
    /// Returns when the child has gone.
    async fn serve_child(
        &mut self,
        ipc: &mut IpcStream,
        stop: &CancellationToken,
    ) -> io::Result<()> {
        // The files may have changed while there was no child.
        self.reload().await;
        ipc.send(&GatewayJob::Serve(self.setup.clone())).await?;
        // The next child takes the same port, even if the kernel chose it.
        self.setup.listen.set_port(ipc.receive().await?);
        let url = self.config.url(self.setup.listen.port());
        ipc.send(&url).await?;
        tracing::info!("the gateway listens on {} as {url}", self.setup.listen);
        self.engine.env.warnings.clear(Topic::Gateway);
        self.engine.services.gateway.set_url(Some(url));
        self.generation.report_start(true);

        // The child enforces this limit too, but the key holder does not rely on that.
        let most = self.config.connections.get() as usize;
        let mut checks = tokio::time::interval(CHECK_CERTIFICATE_EVERY);
        checks.reset();
        loop {
            tokio::select! {
                _ = checks.tick() => if let Ok(problem) = self.certificate_problem(&self.setup.identity).await {
                    self.warn_of(problem);
                },
                passed = descriptors::receive(&ipc.reader), if self.requests.len() < most => {
                    if let Some(Ok(request)) = passed?.pop().map(IpcStream::new) {
                        self.requests.spawn(remote_request::serve(self.engine.clone(), request, stop.clone()));
                    }
                }
                Some(_) = self.requests.join_next() => {}
                () = self.reread_certificate.notified() => if let Some(identity) = self.reload().await {
                    ipc.send(identity).await?;
                    tracing::info!("the gateway has read its certificate again");
                },
            }
        }
    }

    async fn certificate_problem(&self, identity: &Option<TlsIdentity>) -> Result<Option<String>> {
        let Some(identity) = identity else { return Ok(None) };
        inspect_certificate(
            &self.engine.services.launcher,
            self.config,
            identity,
            (self.engine.env.clock)(),
        )
        .await
    }

    /// Reads the certificate again. If the new files cannot be used, the old certificate stays in
    /// use.
    async fn reload(&mut self) -> Option<&TlsIdentity> {
        let read = async {
            let new = self.config.read_identity()?;
            match self.certificate_problem(&new).await? {
                Some(why) if self.certificate_problem(&self.setup.identity).await?.is_none() => {
                    Err(Code::Failed.error(format!("the new one {why}")))
                }
                problem => Ok((new, problem)),
            }
        };
        match read.await {
            Ok((identity, problem)) => {
                self.engine.env.warnings.clear(Topic::GatewayFiles);
                self.warn_of(problem);
                self.setup.identity = identity;
                self.setup.identity.as_ref()
            }
            Err(error) => {
                let warning =
                    format!("the gateway keeps its last certificate: {}", error.in_words());
                tracing::warn!("{warning}");
                self.engine.env.warnings.set(Topic::GatewayFiles, warning);
                None
            }
        }
    }

    /// A certificate with a problem only causes a warning. It is still served and the daemon still
    /// starts, since callers on the socket do not need it.
    fn warn_of(&self, problem: Option<String>) {
        let warnings = &self.engine.env.warnings;
        match problem {
            Some(why) => warnings.set(
                Topic::GatewayCertificate,
                format!("the gateway's certificate {why}; replace it, and run `bursar reload`"),
            ),
            None => warnings.clear(Topic::GatewayCertificate),
        };
    }
}
