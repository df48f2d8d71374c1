//! An issuer's published keys, and whether one of them signed a JWT.

use bursar_ipc::sender::{IssuerKey, IssuerPublicKey, MOST_ISSUER_KEYS};
use bursar_model::IssuerClaims;
use bursar_shared::secret::SecretText;
use jsonwebtoken::{DecodingKey, Validation};

pub struct KeySet(Vec<VerifyingKey>);

struct VerifyingKey {
    kid: Option<String>,
    /// The one algorithm that the key is for, if it names one.
    algorithm: Option<String>,
    public: DecodingKey,
}

impl KeySet {
    /// A key that cannot be used is left out, so that the others still work.
    pub fn new(published: Vec<IssuerKey>) -> Self {
        let usable = |IssuerKey { kid, alg, public }| {
            let public = match public {
                IssuerPublicKey::Rsa { n, e } => DecodingKey::from_rsa_components(&n, &e),
                IssuerPublicKey::EllipticCurve { x, y } => DecodingKey::from_ec_components(&x, &y),
                IssuerPublicKey::Edwards { x } => DecodingKey::from_ed_components(&x),
            };
            Some(VerifyingKey { kid, algorithm: alg, public: public.ok()? })
        };
        Self(published.into_iter().filter_map(usable).take(MOST_ISSUER_KEYS).collect())
    }

    fn named_by(&self, kid: Option<String>) -> impl Iterator<Item = &VerifyingKey> {
        self.0.iter().filter(move |key| kid.is_none() || key.kid == kid)
    }

    pub fn lacks_key_for(&self, jwt: &SecretText) -> bool {
        jsonwebtoken::decode_header(jwt.expose()).is_ok_and(|header| match header.kid {
            None => self.signed(jwt).is_none(),
            kid => self.named_by(kid).next().is_none(),
        })
    }

    /// Returns the claims if the signature is valid. Only the header's `kid` and `alg` are used.
    pub fn signed(&self, jwt: &SecretText) -> Option<IssuerClaims> {
        let header = jsonwebtoken::decode_header(jwt.expose())
            .ok()
            .filter(|header| header.crit.is_none())?;
        // The library refuses an algorithm from another family than the key's. The claims are
        // checked separately.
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
