//! Runs: commands whose connections go through the proxy, in a sandbox or by `HTTPS_PROXY`.

use std::collections::BTreeMap;

use super::{HostPort, RouteInfo, Via};
use crate::{
    names::{Claim, Name, Namespace, Note, Project, RunId, Subject},
    secret::{SecretBytes, SecretText},
    time::Time,
};

params! {
    pub struct RunOpen {
        /// Random text that the caller chooses. Opening the same id again resumes the run.
        pub id: RunId,
        pub project: Project,
        /// The run's routes, hosts and SSH keys.
        #[serde(default)]
        pub via: Vec<Via>,
        pub reason: Option<Note>,
        /// Whether the caller confines the command. It is shown as a claim.
        #[serde(default)]
        pub sandboxed: bool,
        #[serde(default)]
        pub decoys: Vec<RunDecoy>,
        /// When resuming, the earlier placeholders by route. Nothing is then asked for, and what is
        /// no longer granted is left out.
        pub resume: Option<BTreeMap<Name, SecretText>>,
    }

    /// A false credential that the run has planted. A request that holds it trips the alarm.
    pub struct RunDecoy {
        /// Where it was planted, for the alarm's summary.
        pub place: Claim,
        pub value: SecretText,
    }

    pub struct RunJoin {
        pub id: RunId,
    }

    pub struct RunSign {
        pub id: RunId,
        /// `ssh:PATH@HOSTS`.
        pub via: Via,
        /// A login request (RFC 4252, section 7), or what `ssh-keygen -Y sign` signs.
        pub data_base64: SecretBytes,
        /// A login needs it.
        pub server: Option<SshServerProof>,
    }

    /// What OpenSSH sends an agent in `session-bind@openssh.com`, in SSH's wire encoding.
    pub struct SshServerProof {
        pub host_key_base64: SecretBytes,
        /// The host key's signature of the session's id.
        pub signature_base64: SecretBytes,
    }

    #[derive(Default)]
    pub struct RunList {
        pub limit: Option<u32>,
        pub cursor: Option<String>,
    }

    pub struct RunEnd {
        pub id: RunId,
        /// Shown to the person who started the run.
        pub reason: Option<Note>,
    }
}

replies! {
    /// While the proxy runs, the reply comes with a socket, on which the run hands it connections.
    pub struct OpenRun {
        pub routes: Vec<RunRoute>,
        pub ssh_keys: Vec<RunSshKey>,
        /// The address in the base URLs that `route.open` returns. Null if the proxy is off.
        pub proxy_address: Option<std::net::SocketAddr>,
    }

    pub struct RunRoute {
        pub route: RouteInfo,
        pub placeholder: SecretText,
    }

    pub struct RunSshKey {
        pub via: Via,
        /// The public key, in SSH's wire encoding.
        pub key_base64: SecretBytes,
    }

    pub struct RunInfo {
        pub id: RunId,
        pub namespace: Namespace,
        pub agent: Subject,
        pub project: Project,
        pub sandboxed: bool,
        /// The command line of `bursar run`, masked.
        pub command: Option<String>,
        pub folder: Option<String>,
        pub started_at: Time,
        pub via: Vec<Via>,
        /// Every host that the run has tried to reach.
        pub hosts: Vec<RunHost>,
    }

    pub struct RunHost {
        pub host: HostPort,
        /// Requests on a route, or connections to any other host.
        pub allowed: u64,
        pub refused: u64,
        pub last_refusal: Option<String>,
    }
}

keywords! {
    pub enum RunChange {
        Opened = "opened",
        /// The proxy has restarted, so the run must be opened again.
        Detached = "detached",
        Ended = "ended",
    }
}

paged!(RunList);
