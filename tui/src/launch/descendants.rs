//! Tracks and signals every process that a supervised command has started, orphans included.

use bursar_shared::{
    Result,
    error::OrFail,
    process_tree::{descendants, signal_descendants},
};
use nix::{
    sys::{
        prctl::set_child_subreaper,
        signal::Signal,
        wait::{Id, WaitPidFlag, waitid, waitpid},
    },
    unistd::Pid,
};

pub struct Descendants {
    /// Children of a shell that `exec`ed this program. They are not the command's, so they are left
    /// alone.
    unrelated: Vec<Pid>,
}

impl Descendants {
    /// Makes this process the parent of the command's orphans. Call it before the command starts.
    pub fn track() -> Result<Self> {
        set_child_subreaper(true).or_fail("follow the command's processes")?;
        Ok(Self { unrelated: descendants(&[]) })
    }

    pub fn signal(&self, signal: Signal) {
        signal_descendants(&self.unrelated, signal);
    }

    pub fn has_ended(&self) -> bool {
        descendants(&self.unrelated).is_empty()
    }

    /// Reaps the orphans that have ended. `command` itself is left for its own waiter.
    pub fn reap_all_but(&self, command: Pid) {
        let without_reaping = WaitPidFlag::WEXITED | WaitPidFlag::WNOHANG | WaitPidFlag::WNOWAIT;
        while let Some(ended) =
            waitid(Id::All, without_reaping).ok().and_then(|status| status.pid())
            && ended != command
            && waitpid(ended, None).is_ok()
        {}
    }
}
