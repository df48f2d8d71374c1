//! Every process that a supervised command has started, wherever it has gone since.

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

pub struct Family {
    /// The children of a shell that this program has taken the place of.
    strangers: Vec<Pid>,
}

impl Family {
    /// Call it before the command starts. From then on, its orphans come to this process.
    pub fn adopt() -> Result<Self> {
        set_child_subreaper(true).or_fail("follow the command's processes")?;
        Ok(Self { strangers: descendants(&[]) })
    }

    pub fn signal(&self, signal: Signal) {
        signal_descendants(&self.strangers, signal);
    }

    pub fn has_ended(&self) -> bool {
        descendants(&self.strangers).is_empty()
    }

    /// Reaps the orphans that have ended, and leaves `command` to whoever waits for it.
    pub fn reap_all_but(&self, command: Pid) {
        let peek = WaitPidFlag::WEXITED | WaitPidFlag::WNOHANG | WaitPidFlag::WNOWAIT;
        while let Some(ended) = waitid(Id::All, peek).ok().and_then(|status| status.pid())
            && ended != command
            && waitpid(ended, None).is_ok()
        {}
    }
}
