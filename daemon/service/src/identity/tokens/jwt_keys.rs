//! The keys that sign JWTs: sealed in the vault, published as a JWKS, and rotated.

use std::sync::Arc;

use bursar_keys::{JwtPayload, KeyPair, random};
use bursar_model::Action;
use bursar_shared::{
    Code, Result,
    api::{Jwk, JwkPublic, Jwks, JwtAlgorithm, JwtKeys, JwtRotate},
    methods::Method,
    names,
    secret::SecretText,
    time::Time,
};
use bursar_store::{Db, Envelope, Json, record};

use crate::{
    request::Request,
    state::{Call, Engine},
};

handlers! {
    JwtKeys => steps(ensure_and_publish);
    JwtRotate => staged(prepare_rotation, rotate);
}

const CREATE: Action = Action::JwtCreateKeys;

record! {
    pub struct JwtKey in "jwt_keys", named by 1, authority: false {
        pub kid: String,
        pub serial: i64,
        pub public: Json<JwkPublic>,
        /// This and `ciphertext` hold the encrypted private key. Retiring the key destroys both.
        pub data_key: Option<i64>,
        pub ciphertext: Option<Vec<u8>>,
        /// When the last token that it signed expires.
        pub needed_until: Time,
    }
}

fn context(kid: &str) -> [&[u8]; 2] {
    [b"jwt key", kid.as_bytes()]
}

impl JwtKey {
    pub fn named(db: &Db, kid: &str) -> Result<Option<Self>> {
        Ok(db.look_up("WHERE kid = ?", &[&kid])?.intact())
    }

    pub fn current(db: &Db, algorithm: JwtAlgorithm) -> Result<Self> {
        let keys: Vec<Self> = db.all("WHERE data_key IS NOT NULL ORDER BY serial DESC", &[])?;
        keys.into_iter().find(|key| key.public.0.algorithm() == algorithm).ok_or_else(|| {
            Code::Tampered
                .error(format!("the vault has no intact key that signs {algorithm}"))
                .hint("an owner can make new keys with `bursar jwt rotate`")
        })
    }

    /// Signs, and keeps the key published for as long as the token lasts.
    pub fn sign(self, db: &Db, payload: &JwtPayload) -> Result<SecretText> {
        let (Some(data_key), Some(ciphertext)) = (self.data_key, self.ciphertext.clone()) else {
            return Err(Code::Internal.error("a retired key cannot sign"));
        };
        let name = format!("the JWT key {}", self.kid);
        let private = Envelope { data_key, ciphertext }.open(db, &context(&self.kid), &name)?;
        let token = KeyPair { public: self.public.0.clone(), private }.sign(&self.kid, payload)?;
        let end = Time::from_seconds(payload.exp);
        if end > self.needed_until {
            db.save(&Self { needed_until: end, ..self })?;
        }
        Ok(token)
    }

    fn published(self, now: Time) -> Option<Jwk> {
        let published_until = self.data_key.is_none().then_some(self.needed_until);
        published_until.is_none_or(|end| now < end).then(|| Jwk {
            kid: self.kid,
            alg: self.public.0.algorithm(),
            usage: "sig".into(),
            public: self.public.0,
            published_until,
        })
    }
}

/// A new key for each algorithm.
pub struct NewSigningKeys(Vec<KeyPair>);

impl NewSigningKeys {
    fn generate() -> Result<Self> {
        JwtAlgorithm::ALL.iter().copied().map(KeyPair::generate).collect::<Result<_>>().map(Self)
    }

    fn install(self, call: &mut Call) -> Result<()> {
        let mut kids = Vec::new();
        for KeyPair { public, private } in self.0 {
            let kid: String = random::id("k-")?;
            let sealed = Envelope::seal(&call.db, &context(&kid), private.expose())?;
            call.db.save(&JwtKey {
                kid: kid.clone(),
                serial: call.db.next_serial("jwt_keys")?,
                public: Json(public),
                data_key: Some(sealed.data_key),
                ciphertext: Some(sealed.ciphertext),
                needed_until: call.now,
            })?;
            kids.push(kid);
        }
        call.note("kids", names::join(&kids, " "));
        Ok(())
    }
}

/// A damaged row counts as a key, so that only an operator's rotation replaces it.
fn has_none(call: &mut Call) -> Result<bool> {
    call.state.seal.require_open()?;
    Ok(call.db.row::<(i64,)>("SELECT serial FROM jwt_keys LIMIT 1", &[])?.is_none())
}

/// Creates the keys on first use, so that a vault that never uses JWTs holds none.
pub async fn ensure(engine: &Arc<Engine>) -> Result<()> {
    if !engine.read_unrecorded(engine.env.origin(CREATE), has_none).await? {
        return Ok(());
    }
    let _permit = engine.services.hashing.acquire().await;
    let generate = |call: &mut Call| has_none(call)?.then(NewSigningKeys::generate).transpose();
    let Some(fresh) = engine.read_unrecorded(engine.env.origin(CREATE), generate).await? else {
        return Ok(());
    };
    let install = |call: &mut Call| {
        if !has_none(call)? {
            return Ok(());
        }
        call.record();
        fresh.install(call)
    };
    engine.write_internal(CREATE, install).await
}

/// A sealed vault cannot check its rows, so it gives them as they are on disk. Verifiers would
/// otherwise refuse good tokens from a reboot until the unseal.
pub fn publish(call: &mut Call, _: JwtKeys) -> Result<Jwks> {
    let keys: Vec<JwtKey> = match call.state.seal.require_open() {
        Ok(()) => call.db.all("ORDER BY serial DESC", &[])?,
        Err(sealed) => {
            let sql =
                "SELECT kid, public, data_key, needed_until FROM jwt_keys ORDER BY serial DESC";
            let rows =
                Some(call.db.rows(sql, &[])?).filter(|rows| !rows.is_empty()).ok_or(sealed)?;
            let key = |(kid, public, data_key, needed_until)| JwtKey {
                kid,
                serial: 0,
                public,
                data_key,
                ciphertext: None,
                needed_until,
            };
            rows.into_iter().map(key).collect()
        }
    };
    let keys = keys.into_iter().filter_map(|key| key.published(call.now)).collect();
    Ok(Jwks { issuer: vault_issuer(call)?, keys })
}

/// The slow half of `jwt.rotate`, off the writer.
fn prepare_rotation(_: &mut Call, params: JwtRotate) -> Result<(NewSigningKeys, JwtRotate)> {
    Ok((NewSigningKeys::generate()?, params))
}

fn rotate(call: &mut Call, (fresh, params): (NewSigningKeys, JwtRotate)) -> Result<Jwks> {
    call.note("withdraw", params.withdraw);
    let earlier: Vec<JwtKey> = call.db.all("", &[])?;
    // Damaged rows are deleted too, but not their data keys: such a row could point at a secret's.
    call.db.delete::<JwtKey>("", &[])?;
    for key in earlier {
        if let Some(data_key) = key.data_key {
            Envelope::destroy(&call.db, data_key)?;
        }
        if !params.withdraw {
            call.db.save(&JwtKey { data_key: None, ciphertext: None, ..key })?;
        }
    }
    fresh.install(call)?;
    publish(call, JwtKeys {})
}

/// A retired key is kept as long as its tokens' rows, so that those tokens are reported as expired.
pub fn forget_retired(db: &Db, before: Time) -> Result<()> {
    db.delete::<JwtKey>("WHERE data_key IS NULL AND needed_until < ?", &[&before]).map(drop)
}

/// The `iss` of this vault's JWTs.
pub fn vault_issuer(call: &Call) -> Result<String> {
    Ok(format!("urn:bursar:{}", call.state.seal.vault_id()?))
}

/// Creates the vault's first keys, off the writer, if the call's parameters need them.
pub async fn ensure_for<M: Method>(request: &mut Request<'_>, needs_them: fn(M) -> bool) {
    if request.typed().is_ok_and(needs_them) {
        // If the vault is sealed or its storage fails, the call itself reports that next.
        let _ = ensure(request.engine).await;
    }
}

async fn ensure_and_publish(request: &mut Request<'_>) -> Result<Jwks> {
    ensure_for(request, |JwtKeys {}| true).await;
    let params = request.typed();
    request.read(|call| publish(call, params?)).await
}
