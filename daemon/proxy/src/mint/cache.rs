//! Keeps each route's credential, and renews it once however many requests wait. Routes that share a
//! secret take turns, since a refresh token may work only once.

use std::{
    collections::HashMap,
    sync::Arc,
    time::{Duration, SystemTime},
};

use bursar_ipc::proxy::{
    CredentialSource, ProxyReply, ProxyRequest, RotatedToken, SecretVersion,
    secrets::{AwsKeys, RouteSecret},
};
use bursar_shared::{
    Result,
    api::RouteInfo,
    names::{Name, Namespace, SecretPath},
    secret::SecretText,
};
use parking_lot::Mutex;
use serde_json::Value;

use super::endpoints::{self, Credential};
use crate::{key_holder::KeyHolder, upstream::Upstreams};

/// A credential is renewed this long before it ends, or when half of its life is over if that is later.
const MARGIN: Duration = Duration::from_mins(5);
/// After a failure, or the upstream's refusal of a new token, the server is left alone this long.
const PAUSE: Duration = Duration::from_secs(5);

#[derive(Default)]
pub struct Minted(Mutex<HashMap<(Namespace, SecretPath), SharedEntry>>);

type SharedEntry = Arc<tokio::sync::Mutex<Entry>>;

#[derive(Default)]
struct Entry {
    /// The secret to use next, whose refresh token may be newer than the one in a permit.
    secret: Value,
    /// The version that this entry started from, and the last that the proxy has stored since.
    /// Permits that were already under way may hold any version between the two.
    versions: Option<(SecretVersion, SecretVersion)>,
    /// The refresh token in the vault, while a newer one has yet to be stored.
    unstored_after: Option<SecretText>,
    by_route: HashMap<Name, Obtained>,
}

struct Obtained {
    route: RouteInfo,
    result: Result<Credential>,
    /// The wall clock counts the time that the machine sleeps.
    since: SystemTime,
    life: Duration,
}

impl Minted {
    fn entry(&self, source: &CredentialSource) -> SharedEntry {
        self.0
            .lock()
            .entry((source.namespace.clone(), source.route.path.clone()))
            .or_default()
            .clone()
    }

    /// The caller must not cancel this, or a rotated refresh token could be lost.
    pub async fn credential(
        &self,
        daemon: &KeyHolder,
        upstreams: &Upstreams,
        source: &CredentialSource,
        secret: &SecretText,
    ) -> Result<Credential> {
        let route = &source.route;
        if route.options.mint.is_none() && route.options.role.is_none() {
            return AwsKeys::read(secret).map(Credential::Aws);
        }
        let entry = self.entry(source);
        let mut entry = entry.lock().await;
        if !entry.descends_from(source.version) {
            *entry = Entry {
                secret: serde_json::from_str(secret.expose()).unwrap_or_default(),
                versions: Some((source.version, source.version)),
                ..Entry::default()
            };
        }

        entry.store_refresh_token(daemon, source).await?;
        let is_usable = |last: &&Obtained| {
            last.route == *route && last.since.elapsed().is_ok_and(|age| age < last.life)
        };
        if let Some(last) = entry.by_route.get(&route.name).filter(is_usable) {
            return last.result.clone();
        }
        let (started, mut life) = (SystemTime::now(), PAUSE);
        let result = endpoints::obtain(upstreams, route, &entry.secret.to_string().into())
            .await
            .and_then(|issued| {
                entry.rotate(issued.refresh_token);
                issued.credential.inspect(|_| life = issued.life - MARGIN.min(issued.life / 2))
            });
        let since = if result.is_ok() { started } else { SystemTime::now() };
        entry.by_route.insert(
            route.name.clone(),
            Obtained { route: route.clone(), result: result.clone(), since, life },
        );
        entry.store_refresh_token(daemon, source).await.and(result)
    }

    /// The upstream has refused the route's token, which may have been revoked before its time.
    pub async fn renew_soon(&self, source: &CredentialSource) {
        if let Some(last) = self.entry(source).lock().await.by_route.get_mut(&source.route.name) {
            last.life = last.life.min(PAUSE);
        }
    }
}

impl Entry {
    /// Any other version is an operator's, and replaces the entry even if its text was seen before.
    fn descends_from(&self, version: SecretVersion) -> bool {
        self.versions.is_some_and(|(first, last)| {
            (first.number..=last.number).contains(&version.number)
                && (first.stored_at..=last.stored_at).contains(&version.stored_at)
        })
    }

    fn rotate(&mut self, new: Option<SecretText>) {
        let old = self.secret["refresh_token"].as_str().map(SecretText::from);
        if let Some((old, new)) = old.zip(new).filter(|(old, new)| old.expose() != new.expose()) {
            (self.secret["refresh_token"], self.unstored_after) = (new.expose().into(), Some(old));
        }
    }

    /// Until this has succeeded, neither the new refresh token nor its access token is used.
    async fn store_refresh_token(
        &mut self,
        daemon: &KeyHolder,
        source: &CredentialSource,
    ) -> Result<()> {
        let Some(old) = self.unstored_after.clone() else { return Ok(()) };
        let new = self.secret["refresh_token"].as_str().unwrap_or_default().into();
        let reply = daemon
            .ask(ProxyRequest::StoreToken(RotatedToken {
                namespace: source.namespace.clone(),
                route: source.route.name.clone(),
                old,
                new,
            }))
            .await?;
        self.unstored_after = None;
        // After a gap in the numbers, the stored version has an operator's changes in it too.
        if let (ProxyReply::Stored(stored), Some((_, last))) = (reply, &mut self.versions)
            && last.number.checked_add(1) == Some(stored.number)
        {
            *last = stored;
        }
        Ok(())
    }
}
