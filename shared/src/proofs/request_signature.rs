//! The signature that an attested agent puts on each request through the gateway.

use std::{fmt, str::FromStr};

use data_encoding::HEXLOWER;
use sha2::{Digest, Sha256};

use crate::{
    Code, Error, Result,
    agent_key::{self, PrivateKey, PublicKey},
    names::TokenId,
    time::Time,
};

pub const HEADER: &str = "bursar-signature";

/// The parts of a request that its signature covers, beside the time and the nonce.
pub struct Covered<'a> {
    pub method: &'a str,
    /// The path, without the query.
    pub path: &'a str,
    pub body: &'a [u8],
    pub token: &'a TokenId,
}

/// In the header it is `TS.NONCE.SIGNATURE`.
pub struct RequestSignature {
    /// Unix seconds.
    pub ts: i64,
    pub nonce: String,
    signature: String,
}

impl Covered<'_> {
    fn text(&self, ts: i64, nonce: &str) -> String {
        let (Self { method, path, token, .. }, body) = (self, Sha256::digest(self.body));
        format!("bursar-request-v1|{ts}|{nonce}|{method}|{path}|{}|{token}", HEXLOWER.encode(&body))
    }

    pub fn sign(&self, key: &PrivateKey, now: Time) -> Result<RequestSignature> {
        let (ts, nonce) = (now.seconds(), agent_key::nonce()?);
        Ok(RequestSignature { signature: key.sign(self.text(ts, &nonce).as_bytes()), ts, nonce })
    }

    pub fn is_signed(&self, key: &PublicKey, by: &RequestSignature) -> bool {
        key.verifies(self.text(by.ts, &by.nonce).as_bytes(), &by.signature)
    }
}

impl FromStr for RequestSignature {
    type Err = Error;

    fn from_str(header: &str) -> Result<Self> {
        let parsed = || {
            let (ts, rest) = header.split_once('.')?;
            let (nonce, signature) = rest.split_once('.')?;
            Some(Self { ts: ts.parse().ok()?, nonce: nonce.into(), signature: signature.into() })
        };
        parsed().ok_or_else(|| {
            Code::Unauthorized
                .error("the header Bursar-Signature is not in its form")
                .hint("write TS.NONCE.SIGNATURE")
        })
    }
}

impl fmt::Display for RequestSignature {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.{}.{}", self.ts, self.nonce, self.signature)
    }
}
