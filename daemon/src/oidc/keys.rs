//! An issuer's published keys, and whether one of them signed a JWT.

use bursar_shared::secret::SecretText;
use jsonwebtoken::{AlgorithmFamily, DecodingKey, Validation, jwk::Jwk};
use serde::Deserialize;
use serde_json::Value;

use super::Claims;

/// Each may be tried against a JWT that names none.
const MOST_KEYS: usize = 32;

#[derive(Default, Deserialize)]
#[serde(from = "Published")]
pub struct KeySet(Vec<Key>);

#[derive(Deserialize)]
struct Published {
    keys: Vec<Value>,
}

struct Key {
    kid: Option<String>,
    /// The one algorithm that it is for, if it says.
    algorithm: Option<Value>,
    public: DecodingKey,
}

/// A key that cannot be used is left out, so that it does not cost the others.
impl From<Published> for KeySet {
    fn from(Published { keys }: Published) -> Self {
        let usable = |key: Value| {
            let algorithm = key.get("alg").cloned();
            let signs = key.get("use").is_none_or(|purpose| purpose == "sig");
            let jwk: Jwk = serde_json::from_value(key).ok().filter(|_| signs)?;
            let public = DecodingKey::from_jwk(&jwk).ok()?;
            // Anyone who can read a shared secret can sign with it.
            let is_public = public.family() != AlgorithmFamily::Hmac;
            is_public.then_some(Key { kid: jwk.common.key_id, algorithm, public })
        };
        Self(keys.into_iter().filter_map(usable).take(MOST_KEYS).collect())
    }
}

impl KeySet {
    fn named_by(&self, kid: Option<String>) -> impl Iterator<Item = &Key> {
        self.0.iter().filter(move |key| kid.is_none() || key.kid == kid)
    }

    pub fn lacks_key_for(&self, jwt: &SecretText) -> bool {
        jsonwebtoken::decode_header(jwt.expose()).is_ok_and(|header| match header.kid {
            None => self.signed(jwt).is_none(),
            kid => self.named_by(kid).next().is_none(),
        })
    }

    /// The payload, if the signature is good. Of the header only `kid` and `alg` are followed.
    pub fn signed(&self, jwt: &SecretText) -> Option<Claims> {
        let header = jsonwebtoken::decode_header(jwt.expose())
            .ok()
            .filter(|header| header.crit.is_none())?;
        // The library refuses an algorithm of another family than the key's. The claims are judged apart.
        let mut rules = Validation::new(header.alg);
        (rules.validate_exp, rules.validate_aud) = (false, false);
        rules.required_spec_claims.clear();
        let algorithm = serde_json::to_value(header.alg).ok()?;
        self.named_by(header.kid)
            .filter(|key| key.algorithm.as_ref().is_none_or(|only| *only == algorithm))
            .find_map(|key| jsonwebtoken::decode(jwt.expose(), &key.public, &rules).ok())
            .map(|decoded| decoded.claims)
    }
}
