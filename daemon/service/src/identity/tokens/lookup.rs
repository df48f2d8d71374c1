//! Finds the row of a token that a caller presents.

use bursar_shared::{Result, names::TokenId, refusals::unauthorized, secret::SecretText};
use subtle::ConstantTimeEq;

use super::jwt;
use crate::{
    alarms::planted_keys::refuse_planted_key,
    records::{Token, token::hash},
    state::Call,
};

impl Token {
    /// Finds the token for `text`, even if it is no longer valid, and notes its id in the audit
    /// row.
    pub fn presented(call: &mut Call, text: &SecretText) -> Result<Self> {
        Self::matching(call, text, jwt::verified_id)
    }

    /// Skips a JWT's signature check, which is safe because the row holds the whole JWT's hash.
    pub fn presented_for_any_audience(call: &mut Call, text: &SecretText) -> Result<Self> {
        Self::matching(call, text, |_, text| jwt::claimed_id(text).ok_or_else(unauthorized))
    }

    fn matching(
        call: &mut Call,
        text: &SecretText,
        id_of_jwt: fn(&mut Call, &SecretText) -> Result<TokenId>,
    ) -> Result<Self> {
        refuse_planted_key(call, text)?;
        let id = if jwt::looks_like_jwt(text) {
            id_of_jwt(call, text)?
        } else {
            text.expose()
                .split('_')
                .nth(2)
                .and_then(|id| id.parse().ok())
                .ok_or_else(unauthorized)?
        };
        let token = Self::find(&call.db, &id)?;
        if !bool::from(token.hash.ct_eq(&hash(text))) {
            return Err(unauthorized());
        }
        call.note("token", &token.id);
        Ok(token)
    }
}
