//! Opens the vault, and starts the engine with the services, the gate and the damaged-row handler.

use std::sync::Arc;

use bursar_config::Config;
use bursar_engine::{Application, Environment, Hooks};
use bursar_ipc::Launcher;
use bursar_shared::Result;

use crate::{
    alarms::trigger::raise_for_damage,
    gate,
    state::{Engine, Seal, Services},
    tables,
};

pub fn start_engine(
    env: Environment,
    config: Config,
    launcher: Arc<Launcher>,
) -> Result<Arc<Engine>> {
    let env = Arc::new(env);
    let (services, vault) =
        (Services::new(env.clone(), config, launcher)?, Seal::open_vault(&env.state_dir)?);
    // The pin is taken at once, because Litestream may already be running.
    services.before_transaction(&vault.0)?;
    let hooks =
        Hooks { tables: tables::IN_INVENTORY, gate: gate::admit, on_damage: raise_for_damage };
    Engine::start(env, services, hooks, vault)
}
