//! What the key holder and a sender say to each other.
//!
//! Each sender does one [`SenderJob`], replies, and ends. So a server that takes a sender over sees no
//! other channel's settings, and cannot answer for an issuer.

mod delivery;
pub mod issuer;
mod job;
mod notice;

pub use self::{
    delivery::{Batch, Delivered, DeliveryFailure},
    issuer::{
        Discovery, Endpoints, IssuerKey, IssuerPublicKey, IssuerRequest, MOST_ISSUER_KEYS,
        TokenResponse, UserInfo,
    },
    job::SenderJob,
    notice::{Notice, NoticeKind},
};
