//! The warnings that `sys.status` shows: why each part of the daemon's own work failed, until it
//! works again.

use std::collections::BTreeMap;

use parking_lot::Mutex;

/// A part of the daemon that has at most one warning at a time.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Topic {
    AnchorCommand,
    AnchorFile,
    Backup,
    Channels,
    Clock,
    DiskSpace,
    Gateway,
    GatewayCertificate,
    GatewayFiles,
    Launcher,
    Passphrase,
    Proxy,
    Reload,
    Replica,
    Unstored,
}

#[derive(Default)]
pub struct Warnings(Mutex<BTreeMap<Topic, String>>);

impl Warnings {
    /// Returns whether the topic had no warning before.
    pub fn set(&self, topic: Topic, warning: String) -> bool {
        self.0.lock().insert(topic, warning).is_none()
    }

    /// Returns whether the topic had a warning.
    pub fn clear(&self, topic: Topic) -> bool {
        self.0.lock().remove(&topic).is_some()
    }

    pub fn has(&self, topic: Topic) -> bool {
        self.0.lock().contains_key(&topic)
    }

    pub fn get(&self, topic: Topic) -> Option<String> {
        self.0.lock().get(&topic).cloned()
    }

    pub fn all(&self) -> Vec<String> {
        self.0.lock().values().cloned().collect()
    }
}
