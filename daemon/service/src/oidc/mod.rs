//! Outside OpenID issuers: which are trusted, their cached keys, and what their JWTs prove.

mod issuers;
mod key_set;
mod provider;

pub use self::issuers::{Issuer, Issuers, claimed_issuer};
