//! What goes into the state, and what it asks the outer loop to do.

use bursar_shared::{
    Error, Result,
    api::{Event, Status},
    client::Client,
    methods::MethodId,
    names::Namespace,
    secret::SecretText,
};
use serde_json::Value;

use super::app::App;

/// What to do with a call's reply.
pub type Then = Box<dyn FnOnce(&mut App, Result<Value>) + Send>;

/// Long work on a connection of its own. It reports `(done, total)`, and ends with a sentence.
pub type Task = Box<dyn FnOnce(&mut Client, &mut dyn FnMut(u64, u64)) -> Result<String> + Send>;

pub enum Message {
    Terminal(crossterm::event::Event),
    Status(Status),
    /// The daemon has gone, or cannot be reached.
    Lost(Error),
    /// An event for the login with this number.
    Event(u64, Event),
    Reply(Then, Result<Value>),
    /// From a form's own call.
    CallProgress(u64, u64),
    TaskProgress(u64, u64),
    TaskEnded(Result<String>),
    Tick,
    Suspend,
    Terminate,
}

pub enum Effect {
    Daemon(Errand),
    Bell,
    Suspend,
    Quit,
}

pub enum Errand {
    Call(Request),
    Task(Option<Namespace>, Task),
    /// Starts the events of the login with this number, and keeps its refresh token for tasks.
    LoggedIn(u64, SecretText),
    /// Ends the login and drops its connections.
    LogOut,
}

pub struct Request {
    pub method: MethodId,
    pub namespace: Option<Namespace>,
    pub params: Value,
    pub then: Then,
}
