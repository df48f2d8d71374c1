//! An issuer's published keys, and whether one of them signed a JWT.

use bursar_ipc::sender::{IssuerKey, IssuerPublicKey, MOST_ISSUER_KEYS};
use bursar_model::IssuerClaims;
use bursar_shared::secret::SecretText;
use data_encoding::BASE64URL_NOPAD;
use jsonwebtoken::{DecodingKey, Validation};
use serde::{Deserialize, de::IgnoredAny};

pub struct KeySet(Vec<IssuerKey>);

/// The library's own header cannot name ES512.
#[derive(Deserialize)]
struct Header {
    alg: String,
    kid: Option<String>,
    crit: Option<IgnoredAny>,
}

/// Some issuers pad their keys, or write them in standard base64.
fn bytes_of(text: &str) -> Option<Vec<u8>> {
    BASE64URL_NOPAD
        .decode(text.trim_end_matches('=').replace('+', "-").replace('/', "_").as_bytes())
        .ok()
}

fn header_of(jwt: &SecretText) -> Option<Header> {
    serde_json::from_slice(&bytes_of(jwt.expose().split('.').next()?)?).ok()
}

/// The library refuses an algorithm from another family than the key's.
fn has_signed(public: &IssuerPublicKey, algorithm: &str, jwt: &str) -> Option<()> {
    let clean = |text: &str| bytes_of(text).map(|bytes| BASE64URL_NOPAD.encode(&bytes));
    let key = match public {
        IssuerPublicKey::EllipticCurve { x, y } if algorithm == "ES512" => {
            let (message, signature) = jwt.rsplit_once('.')?;
            let signature = BASE64URL_NOPAD.decode(signature.as_bytes()).ok()?;
            return bursar_keys::jwt::is_signed_on_p521(
                [&bytes_of(x)?, &bytes_of(y)?],
                message.as_bytes(),
                &signature,
            )
            .then_some(());
        }
        IssuerPublicKey::Rsa { n, e } => {
            // Java writes a zero before a number whose first bit is set.
            let number = |text| {
                Some(bytes_of(text)?.into_iter().skip_while(|byte| *byte == 0).collect::<Vec<_>>())
            };
            DecodingKey::from_rsa_raw_components(&number(n)?, &number(e)?)
        }
        IssuerPublicKey::EllipticCurve { x, y } => {
            DecodingKey::from_ec_components(&clean(x)?, &clean(y)?).ok()?
        }
        IssuerPublicKey::Edwards { x } => DecodingKey::from_ed_components(&clean(x)?).ok()?,
    };
    // The claims are checked separately.
    let mut rules = Validation::new(algorithm.parse().ok()?);
    (rules.validate_exp, rules.validate_aud) = (false, false);
    rules.required_spec_claims.clear();
    jsonwebtoken::decode::<IgnoredAny>(jwt, &key, &rules).ok().map(drop)
}

impl KeySet {
    pub fn new(mut published: Vec<IssuerKey>) -> Self {
        published.truncate(MOST_ISSUER_KEYS);
        Self(published)
    }

    fn named_by(&self, kid: Option<String>) -> impl Iterator<Item = &IssuerKey> {
        self.0.iter().filter(move |key| kid.is_none() || key.kid == kid)
    }

    pub fn lacks_key_for(&self, jwt: &SecretText) -> bool {
        header_of(jwt).is_some_and(|header| match header.kid {
            None => self.signed(jwt).is_err(),
            kid => self.named_by(kid).next().is_none(),
        })
    }

    /// Returns the claims if the signature is valid, or else why it is not. Only the header's `kid`
    /// and `alg` are used.
    pub fn signed(&self, jwt: &SecretText) -> Result<IssuerClaims, &'static str> {
        let header = header_of(jwt).filter(|header| header.crit.is_none());
        let Header { alg, kid, .. } = header.ok_or("its header is malformed, or has `crit`")?;
        let mut keys: Vec<_> = self.named_by(kid).collect();
        keys.first().ok_or("the issuer publishes no usable key with its `kid`")?;
        keys.retain(|key| key.alg.as_ref().is_none_or(|only| *only == alg));
        keys.first().ok_or("its `alg` is not the one that its key is published for")?;
        let signer = keys.iter().find_map(|key| has_signed(&key.public, &alg, jwt.expose()));
        signer.ok_or("its signature does not match, or is not by Ed25519, a NIST curve, or RSA of 2,048 bits or more")?;
        jsonwebtoken::dangerous::insecure_decode_claims(jwt.expose())
            .map_err(|_| "its claims are not a JSON object")
    }
}
