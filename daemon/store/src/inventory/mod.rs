//! The inventory: which version of each row with a MAC is the current one.
//!
//! A MAC shows that the daemon once wrote a row. The inventory also exposes an older copy that was
//! put back, and a row that was deleted. The audit log's tail record carries its digest.

pub mod checks;
pub mod stored;
