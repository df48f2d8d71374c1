//! Reading text as people save it, and writing it so that it shows no secret and controls no
//! terminal.

pub mod approval;
pub mod credentials;
pub mod decode;
pub mod escape;
pub mod fake_credentials;
pub mod lenient;
pub mod mask;
pub mod route_targets;
pub mod search;
pub mod share_text;
pub mod urls;
pub mod wildcard;
