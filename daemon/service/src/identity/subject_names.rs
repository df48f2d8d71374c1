//! The one set of names that operators, agents and services share.

use bursar_shared::{Code, Result, names::Subject};
use bursar_store::Db;

use crate::records::{Agent, Operator, Service};

/// Operators, agents and services share one set of names, so that an actor in the audit log is
/// unambiguous.
pub fn require_free_name(db: &Db, name: &Subject) -> Result<()> {
    let is_free = Agent::look_up(db, name)?.is_absent()
        && Operator::look_up(db, name)?.is_absent()
        && Service::look_up(db, name)?.is_absent();
    if is_free {
        return Ok(());
    }
    Err(Code::Conflict
        .error(format!("the name `{name}` is taken in this vault"))
        .hint("choose another name"))
}
