//! The checks of the config that need a parser which only a child runs: certificates and mail
//! addresses.

use std::{path::PathBuf, sync::Arc};

use bursar_config::Config;
use bursar_ipc::{Authorities, Launcher, sender::SenderJob};
use bursar_service::sender::Sender;
use bursar_shared::{Code, Result, time::Time};

use crate::children::gateway::inspect_certificate;

/// How strict the checks are.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum CheckMode {
    /// At start, an expired certificate or a child that cannot run is tolerated, because the vault
    /// must still open for callers on the socket.
    Start,
    /// `bursard check`.
    Check,
    /// An expired certificate must not hold up a change to something else, such as an issuer.
    Reload,
}

pub async fn check(config: &Config, launcher: &Arc<Launcher>, mode: CheckMode) -> Result<()> {
    let report = |keys: &[&str], outcome: Result<()>| match outcome {
        Err(error) if error.code == Code::Unreachable && mode == CheckMode::Start => Ok(()),
        outcome => outcome.map_err(|error| config.locate(keys, error)),
    };
    let sender = Sender::new(launcher.clone(), config)?;
    for (index, hook) in config.notify.sealed.iter().enumerate() {
        let job = SenderJob::CheckChannel { target: hook.target.clone(), template: None };
        report(
            &["notify", "sealed", &index.to_string(), "target"],
            sender.ask(&job).await.flatten(),
        )?;
    }
    let check_authorities = async |file: Option<&PathBuf>| {
        let Some(file) = file else { return Ok(()) };
        let job = SenderJob::CheckAuthorities {
            file: file.display().to_string(),
            authorities: Authorities::read(file)?,
        };
        sender.ask(&job).await?
    };
    report(
        &["proxy"],
        check_authorities(config.proxy.as_ref().and_then(|proxy| proxy.ca_file.as_ref())).await,
    )?;
    for (index, issuer) in config.oidc.iter().enumerate() {
        report(
            &["oidc", &index.to_string(), "ca_file"],
            check_authorities(issuer.ca_file.as_ref()).await,
        )?;
    }
    let Some(gateway) = &config.gateway else { return Ok(()) };
    let Some(identity) = gateway.read_identity()? else { return Ok(()) };
    match inspect_certificate(launcher, gateway, &identity, Time::now()).await {
        Ok(Some(why)) if mode == CheckMode::Check => Err(Code::Failed
            .error(format!("the gateway's certificate {why}"))
            .hint("clients would refuse it; replace `certificate_file`, or mend `url`")),
        outcome => report(&["gateway", "certificate_file"], outcome.map(drop)),
    }
}
