//! Reloads the config, on SIGHUP or `sys.reload`. A config is taken up whole, or not at all.

use std::sync::Arc;

use bursar_config::{Config, ProxyConfig};
use bursar_engine::Origin;
use bursar_model::{Action, Topic};
use bursar_service::{
    reload::{put_in_force, record_refusal},
    state::{Engine, ReloadRequest},
};
use bursar_shared::{
    Code, Result, api::Reloaded, error::OrFail, methods::MethodId, secret::SecretBytes,
};
use tokio::{signal::unix::Signal, sync::Notify, task::spawn_blocking};
use tokio_util::sync::CancellationToken;

use crate::{
    children::restart::Restarter,
    logging::LevelSwitch,
    preflight::{self, CheckMode},
};

/// What a daemon has only when it is a process of its own.
pub struct ProcessControls {
    pub hang_ups: Signal,
    pub log_level: LevelSwitch,
}

pub struct Reloader<'a> {
    pub engine: &'a Arc<Engine>,
    pub process: Option<ProcessControls>,
    pub proxy: Restarter,
    pub gateway: Restarter,
    pub reread_certificate: &'a Notify,
}

impl Reloader<'_> {
    pub async fn run(mut self, stop: &CancellationToken) {
        let engine = self.engine;
        let mut proxy_setup = encoded_proxy_setup(&engine.services.config()).ok();
        loop {
            let hang_up = async { self.process.as_mut()?.hang_ups.recv().await };
            let (origin, reply) = tokio::select! {
                () = stop.cancelled() => return engine.services.reloads.close().await,
                Some(()) = hang_up => (engine.env.origin(Action::Method(MethodId::SysReload)), None),
                Some(ReloadRequest { origin, reply }) = engine.services.reloads.next() => (origin, Some(reply)),
            };
            // A renewed certificate is served even if the config file has a mistake.
            self.reread_certificate.notify_one();
            let outcome = match self.reload(origin.clone(), &mut proxy_setup).await {
                Err(error) => Err(record_refusal(
                    engine,
                    origin,
                    error.within("the old config stays in force"),
                )
                .await),
                reloaded => reloaded,
            };
            self.report(&outcome);
            if let Some(reply) = reply {
                let _ = reply.send(outcome);
            }
        }
    }

    /// `proxy_setup` is what the running proxy was told.
    async fn reload(
        &self,
        origin: Arc<Origin>,
        proxy_setup: &mut Option<SecretBytes>,
    ) -> Result<Reloaded> {
        let running = self.engine.services.config();
        let source = running.clone();
        let (new, needs_restart) =
            spawn_blocking(move || source.reload()).await.or_fail("read the config")??;
        preflight::check(&new, &self.engine.services.launcher, CheckMode::Reload).await?;
        let (new_setup, new) = (encoded_proxy_setup(&new)?, Arc::new(new));
        let children = [
            (
                "proxy",
                &self.proxy,
                proxy_setup.as_ref().is_none_or(|old| old.expose() != new_setup.expose()),
            ),
            ("gateway", &self.gateway, new.gateway != running.gateway),
        ];
        let mut restarted = Vec::new();
        let change = async {
            for (name, child, _) in children.into_iter().filter(|(.., has_changed)| *has_changed) {
                restarted.push(child);
                if !child.restart(new.clone()).await {
                    let error =
                        Code::Failed.error(format!("the {name} cannot start with these settings"));
                    return Err(new.locate(
                        &[name],
                        error.hint("its port may be taken; the daemon's log says why"),
                    ));
                }
            }
            put_in_force(self.engine, origin, new.clone(), &needs_restart).await
        };
        if let Err(error) = change.await {
            for child in restarted {
                child.restart(running.clone()).await;
            }
            return Err(error);
        }
        *proxy_setup = Some(new_setup);
        self.process.iter().for_each(|process| process.log_level.set(new.log_level));
        Ok(Reloaded { needs_restart })
    }

    /// SIGHUP has no reply, so what went wrong stays in the status until the next reload.
    fn report(&self, outcome: &Result<Reloaded>) {
        let warning = match outcome {
            Ok(Reloaded { needs_restart }) if needs_restart.is_empty() => {
                self.engine.env.warnings.clear(Topic::Reload);
                return tracing::info!("the config was reloaded");
            }
            Ok(Reloaded { needs_restart }) => {
                format!(
                    "the config was reloaded, but these need a restart: {}",
                    needs_restart.join(", ")
                )
            }
            Err(error) => format!("the last reload failed, and {}", error.in_words()),
        };
        tracing::warn!("{warning}");
        self.engine.env.warnings.set(Topic::Reload, warning);
    }
}

/// It includes the contents of `ca_file`, so a change to that file restarts the proxy too.
fn encoded_proxy_setup(config: &Config) -> Result<SecretBytes> {
    let prepared = config.proxy.as_ref().map(ProxyConfig::prepare).transpose()?;
    Ok(serde_json::to_vec(&prepared).or_fail("encode the proxy's settings")?.into())
}
