//! Tells the service manager, if there is one, that the daemon is ready and whether it is sealed.

use bursar_engine::Application;
use bursar_service::state::Engine;
use bursar_shared::api::Status;
use sd_notify::NotifyState;
use tokio_util::sync::CancellationToken;

fn summary(status: &Status) -> String {
    match status {
        Status { initialized: false, .. } => "not initialised: run `bursar init`".into(),
        Status { sealed: true, progress, threshold, .. } => {
            format!("sealed, {progress} of {threshold} shares given: run `bursar unseal`")
        }
        _ => "unsealed".into(),
    }
}

fn tell(states: &[NotifyState]) {
    if let Err(cause) = sd_notify::notify(states) {
        tracing::warn!("cannot notify the service manager: {cause}");
    }
}

/// A sealed daemon counts as ready, since it can take shares and the boot should not wait for them.
pub async fn report(engine: &Engine, stop: &CancellationToken) {
    let now = || summary(&engine.services.status(&engine.state().seal));
    let (mut changes, mut told) = (engine.changes(), now());
    tell(&[NotifyState::Ready, NotifyState::Status(&told)]);
    while stop.run_until_cancelled(changes.recv()).await.is_some() {
        let earlier = std::mem::replace(&mut told, now());
        if earlier != told {
            tell(&[NotifyState::Status(&told)]);
        }
    }
    tell(&[NotifyState::Stopping]);
}
