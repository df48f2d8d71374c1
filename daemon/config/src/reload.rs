//! Reads the config again for a daemon that is running.

use bursar_shared::{Code, Result};

use crate::file::{Config, LoadOptions};

impl Config {
    /// Returns the config to run under, and the keys whose new values were left out of it because
    /// they need a restart.
    pub fn reload(&self) -> Result<(Self, Vec<String>)> {
        let LoadOptions { file, state_dir, socket } = self
            .options
            .clone()
            .ok_or_else(|| Code::Conflict.error("this daemon has no config file to read"))?;
        // A file that was read at start must still be there, or all of its settings would be dropped.
        let mut new = Self::load(self.file.clone().or(file), state_dir, socket)?;
        let kept = [
            ("state_dir", keep(&mut new.state_dir, &self.state_dir)),
            ("socket", keep(&mut new.socket, &self.socket)),
            ("socket_group", keep(&mut new.socket_group, &self.socket_group)),
            ("passphrase_file", keep(&mut new.passphrase_file, &self.passphrase_file)),
            ("sender.user", keep(&mut new.sender, &self.sender)),
            // The next three would give an owner's powers, or end the copying of checkpoints, with
            // no seal for the holders of the shares to notice.
            (
                "bootstrap_token_file",
                keep(&mut new.bootstrap_token_file, &self.bootstrap_token_file),
            ),
            ("audit.anchor_file", keep(&mut new.audit.anchor_file, &self.audit.anchor_file)),
            (
                "audit.anchor_command",
                keep(&mut new.audit.anchor_command, &self.audit.anchor_command),
            ),
        ];
        Ok((
            new,
            kept.into_iter()
                .filter(|(_, differed)| *differed)
                .map(|(key, _)| key.to_owned())
                .collect(),
        ))
    }
}

/// Puts the running value back, and returns whether the new one differed.
fn keep<T: PartialEq + Clone>(new: &mut T, running: &T) -> bool {
    std::mem::replace(new, running.clone()) != *running
}
