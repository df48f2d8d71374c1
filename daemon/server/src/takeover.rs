//! Puts a database that was downloaded from the replica in place, and records the takeover.

use std::{fs::File, path::Path};

use bursar_engine::{Clocks, Environment};
use bursar_ipc::Launcher;
use bursar_model::Action;
use bursar_service::{backup::vacancy, seal::rekey, start::start_engine, state::Call};
use bursar_shared::{
    Code, Result,
    error::OrFail,
    time::{Time, brief},
};
use bursar_store::{StateDir, replica};

use crate::{daemon::Startup, runtime::new_runtime, terminal::say};

pub use bursar_service::backup::vacancy::require_no_vault;

/// A downloaded database that is fit to be served.
pub struct CheckedReplica<'a> {
    file: &'a Path,
    check: replica::ReplicaCheck,
}

impl<'a> CheckedReplica<'a> {
    /// Checks the file's pages and its audit chain, and says how recent it is.
    pub fn new(file: &'a Path, accept_broken_chain: bool) -> Result<Self> {
        let check = replica::check(file).map_err(|error| error.within("the replica"))?;
        let (seq, time) = check.newest;
        say(&format!(
            "the replica holds vault {} up to audit row {seq}, written {time} ({} ago)",
            check.vault_id,
            brief(Time::now().since(time))
        ));
        match check.first_bad_seq {
            None => say(&format!("all {} rows of its audit chain link up", check.good_rows)),
            Some(seq) if accept_broken_chain => {
                say(&format!("its audit chain breaks at row {seq}"))
            }
            Some(seq) => {
                return Err(Code::Tampered
                    .error(format!("the replica's audit chain breaks at row {seq}; nothing was installed"))
                    .hint("go back to before the damage with --at TIME; if the primary already had that alarm, add --accept-broken-chain"));
            }
        }
        Ok(Self { file, check })
    }

    /// The file must be on the same file system as the state directory.
    pub fn install(self, Startup { config, memory_lock, launcher }: Startup) -> Result<()> {
        let (state_dir, vault_id) = (StateDir::lock(&config.state_dir)?, self.check.vault_id);
        vacancy::require(&state_dir, vault_id)?;
        vacancy::set_aside(&state_dir)?;
        let sync = |path: &Path| File::open(path)?.sync_all();
        sync(self.file)
            .and_then(|()| std::fs::rename(self.file, state_dir.database()))
            .and_then(|()| sync(state_dir.path()))
            .or_fail("put the database in place")?;
        state_dir.mark(&vault_id.to_string())?;

        let replica::ReplicaCheck { newest: (seq, time), first_bad_seq, .. } = self.check;
        let record = move |call: &mut Call| {
            call.record();
            call.note("newest_seq", seq);
            call.note("newest_at", time);
            call.note("age_seconds", call.now.since(time).as_secs());
            first_bad_seq.iter().for_each(|seq| call.note("first_bad_seq", seq));
            rekey::abandon(call)
        };
        new_runtime()?.block_on(async {
            let env = Environment::new(state_dir, Clocks::system(), memory_lock);
            let engine = start_engine(env, config, Launcher::new(launcher)?.into())?;
            let recorded = engine.write_internal(Action::Takeover, record).await;
            engine.stop().await;
            recorded
                .map_err(|error| error.within("the vault is in place, but no audit row says so"))
        })?;
        say(&format!("whatever was revoked after {time} is valid again: revoke it once more"));
        say("make sure that the old primary cannot start again, as the runbook describes");
        Ok(())
    }
}
