//! Runs `litestream sync`, which asks the running Litestream to copy what has been committed.

use std::{path::Path, time::Duration};

use bursar_config::CommandConfig;
use bursar_shared::time::brief;

use crate::{commands, state::Engine};

pub enum SyncFailure {
    /// The command could not be run, or ended with an error.
    NotCopying(String),
    /// Litestream may be copying all the same.
    Unknown(String),
}

/// `command` is given the database's absolute path, by which Litestream knows it.
pub async fn sync(
    engine: &Engine,
    command: impl FnOnce(&Path) -> CommandConfig,
    limit: Duration,
) -> Result<(), SyncFailure> {
    let database = std::path::absolute(engine.env.state_dir.database())
        .map_err(|cause| SyncFailure::Unknown(format!("cannot find the database: {cause}")))?;
    let command = command(&database);
    let running = commands::pipe(&engine.services.launcher, &command, Vec::new().into());
    let why = match tokio::time::timeout(limit, running).await {
        Ok(Ok(status)) if status.success() => return Ok(()),
        Ok(Ok(_)) => "Litestream is not running, or cannot reach its storage".into(),
        Ok(Err(error)) => error.message.clone(),
        Err(_) => {
            let why = format!("Litestream gave no answer within {}", brief(limit));
            return Err(SyncFailure::Unknown(why));
        }
    };
    Err(SyncFailure::NotCopying(why))
}
