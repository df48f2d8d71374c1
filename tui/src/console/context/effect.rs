//! What a screen can ask the layers above it to do.

use bursar_shared::{
    Result,
    api::{Shares, Whoami},
    client::Client,
    error::FactorChallenge,
    methods::MethodId,
    names::Namespace,
    secret::SecretText,
};
use serde_json::Value;

use super::screen_id::ScreenId;

/// Input or output that the runtime performs.
pub enum Effect {
    Daemon(DaemonEffect),
    Bell,
    /// Clears the terminal, so that the next frame is drawn whole.
    Redraw,
    Suspend,
    Quit,
}

pub enum DaemonEffect {
    Call(Call),
    StartJob(Option<Namespace>, Job),
    /// Follows the events of the login with this number, and keeps its refresh token for jobs.
    LoggedIn(u64, SecretText),
    /// Ends the login and drops its connections.
    LogOut,
}

#[derive(Clone)]
pub struct Call {
    /// The reply comes back with this id.
    pub id: u64,
    pub method: MethodId,
    pub namespace: Option<Namespace>,
    pub params: Value,
    /// If given, the operator's ssh-agent first signs its statement, for the parameter `signed`.
    pub to_sign: Option<FactorChallenge>,
}

/// Long work that runs on a connection of its own. It reports `(done, total)` as it goes, and
/// returns the text to show when it ends.
pub type Job = Box<dyn FnOnce(&mut Client, &mut dyn FnMut(u64, u64)) -> Result<String> + Send>;

/// A change of screen that the app performs.
pub enum Transition {
    Jump {
        screen: ScreenId,
        namespace: Namespace,
    },
    /// Opens the audit log with this filter, until Esc returns to where the operator was.
    ShowHistory {
        namespace: Namespace,
        filter: String,
    },
    /// Ends the login, if there is one, and shows the login form.
    ShowLogin,
    LoggedIn {
        me: Whoami,
        refresh_token: Option<SecretText>,
    },
    ShowShares(Shares),
}
