//! A rekey that is under way, and the phase that it is in.

use bursar_keys::ShareSet;
use bursar_shared::{
    Result,
    api::{Holder, RekeyInfo, RekeyPhase},
    names::Name,
    time::Time,
};
use bursar_store::{Db, Header, Json, record};

record! {
    pub struct Rekey in "rekey", named by 1, authority: false {
        pub id: Name,
        /// The generation that the rekey replaces. It stops an old row from being put back to reuse
        /// a consent.
        pub replaces: u16,
        pub started_by: String,
        pub expires_at: Time,
        pub shares: u8,
        pub threshold: u8,
        pub holders: Json<Vec<Holder>>,
        pub consented: bool,
        pub dealt: Option<Json<ShareSet>>,
    }
}

impl Rekey {
    pub fn load(db: &Db, header: &Header) -> Result<Option<Self>> {
        Ok(db.look_up("WHERE replaces = ?", &[&header.shares.generation])?.intact())
    }

    pub fn phase(&self) -> RekeyPhase {
        match self {
            Self { dealt: Some(_), .. } => RekeyPhase::Proof,
            Self { consented: true, .. } => RekeyPhase::Ready,
            _ => RekeyPhase::Consent,
        }
    }

    pub fn info(&self, header: &Header, given: Vec<u8>) -> RekeyInfo {
        let quorum = match self.phase() {
            RekeyPhase::Consent => header.shares.threshold,
            RekeyPhase::Ready => 0,
            RekeyPhase::Proof => self.threshold,
        };
        RekeyInfo {
            id: self.id.clone(),
            started_by: self.started_by.clone(),
            expires_at: self.expires_at,
            shares: self.shares,
            threshold: self.threshold,
            holders: self.holders.0.clone(),
            phase: self.phase(),
            needed: quorum.saturating_sub(given.len() as u8),
            given,
        }
    }
}
