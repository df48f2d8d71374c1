//! The messages between the key holder and a runner.
//!
//! The key holder sends one [`Run`], and receives [`RunReport`]s. Closing the socket ends the
//! command.

use std::{collections::BTreeMap, path::PathBuf, time::Duration};

use bursar_shared::{Result, api::OutputStream, secret::SecretBytes};
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
pub struct Run {
    /// A program and its arguments.
    pub command: Vec<String>,
    pub folder: PathBuf,
    /// The command's whole environment.
    pub variables: BTreeMap<String, SecretBytes>,
    pub mode: RunMode,
}

#[derive(Serialize, Deserialize)]
pub enum RunMode {
    /// The output is reported, with the values of the `masked` variables taken out. Nothing that
    /// the command starts outlives it.
    Task { masked: Vec<String>, timeout: Duration },
    /// The command reads `input`. Its output is discarded, since it may quote the command's own
    /// credentials. A process that it leaves behind may keep running, as sendmail does to finish a
    /// delivery.
    Pipe { input: SecretBytes },
}

#[derive(Serialize, Deserialize)]
pub enum RunReport {
    Output {
        stream: OutputStream,
        data: SecretBytes,
    },
    /// The last report. An error means that the command did not start.
    Ended(Result<Exit>),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Exit {
    Code(u8),
    Signal(u8),
    TimedOut,
}
