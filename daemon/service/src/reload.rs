//! `sys.reload`, and putting a new config in force in the key holder.

use std::sync::Arc;

use bursar_config::Config;
use bursar_engine::{Origin, SealState};
use bursar_shared::{
    Error, Result,
    api::{Reloaded, SysReload},
};

use crate::{
    grants,
    request::Request,
    state::{Call, Engine},
};

handlers! {
    SysReload => steps(reload);
}

async fn reload(request: &mut Request<'_>) -> Result<Reloaded> {
    let SysReload {} = request.admit().await?;
    request.engine.services.reloads.ask(request.origin.clone()).await
}

/// If the audit row cannot be written, the running config stays.
pub async fn put_in_force(
    engine: &Engine,
    origin: Arc<Origin>,
    new: Arc<Config>,
    needs_restart: &[String],
) -> Result<()> {
    let (services, left_out) = (&engine.services, needs_restart.join(" "));
    let (running, config) = (services.config(), new.clone());
    // The config changes on the writer, so that no task starts between that and the change to its grants.
    let change = move |call: &mut Call| {
        call.record();
        config.file.iter().for_each(|file| call.note("file", file.display()));
        if !left_out.is_empty() {
            call.note("needs_restart", left_out);
        }
        call.services.set_config(config);
        if call.state.seal.keys().is_some() {
            grants::reopen_for_changed_tasks(call)
        } else {
            Ok(())
        }
    };
    engine
        .write(origin, change)
        .await
        .result
        .inspect_err(|_| services.set_config(running.clone()))?;
    services.issuers.configure(&new.oidc, &services.sender);
    if new.gateway != running.gateway {
        services.gateway.set_limits(new.gateway.as_ref());
    }
    Ok(())
}

/// Writes the audit row of a reload that was refused, and returns the error to report.
pub async fn record_refusal(engine: &Engine, origin: Arc<Origin>, error: Error) -> Error {
    let refusal = error.clone();
    let record = move |call: &mut Call| {
        call.record();
        call.note("why", &refusal.message);
        Err::<(), _>(refusal)
    };
    engine.write(origin, record).await.result.err().unwrap_or(error)
}
