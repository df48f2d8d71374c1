//! The messages between the key holder and a sender.
//!
//! Each sender does one [`SenderJob`], replies, and exits. A server that compromises a sender
//! therefore sees no other channel's settings, and cannot forge an issuer's reply.

mod delivery;
pub mod issuer;
mod job;
mod notice;

pub use self::{
    delivery::{Batch, Delivered, DeliveryFailure},
    issuer::{
        Discovery, Endpoints, IssuerKey, IssuerPublicKey, IssuerRequest, KeySource,
        MOST_ISSUER_KEYS, TokenResponse, UserInfo,
    },
    job::SenderJob,
    notice::{Notice, NoticeKind},
};
