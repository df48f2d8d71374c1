//! Which hosts a route covers, and which variables lead a command's tools to it.

use std::net::SocketAddr;

use percent_encoding::{NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use serde::{Deserialize, Serialize};
use url::Url;

use crate::{
    api::{HostPort, Placement, RouteInfo},
    secret::SecretText,
};

/// The upstream of an AWS route that covers every service and region.
pub const ALL_OF_AWS: &str = "https://amazonaws.com";
const POSTGRES_PORT: u16 = 5_432;
/// The client signs with this, and the proxy throws that signature away.
const AWS_SECRET_PLACEHOLDER: &str = "not-a-secret-the-proxy-signs-each-request";

/// What a client speaks to one of a route's hosts.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Protocol {
    Http,
    Https,
    Postgres,
}

/// What a PostgreSQL route's upstream names.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Database {
    pub server: HostPort,
    pub user: String,
    pub name: String,
    /// Whether the URL has `sslmode=disable`, or another mode. `None` if it has neither.
    pub wants_tls: Option<bool>,
}

impl Database {
    /// Reads `postgresql://USER@HOST[:PORT]/DATABASE[?sslmode=MODE]`, and nothing more.
    pub fn of_url(text: &str) -> Option<Self> {
        let url = Url::parse(text)
            .ok()
            .filter(|url| matches!(url.scheme(), "postgresql" | "postgres"))?;
        let word = |text| {
            Some(percent_decode_str(text).decode_utf8().ok()?.into_owned())
                .filter(|word| (1..64).contains(&word.len()) && !word.contains(char::is_control))
        };
        let wants_tls = match url.query() {
            None => None,
            Some("sslmode=disable") => Some(false),
            Some("sslmode=require" | "sslmode=verify-ca" | "sslmode=verify-full") => Some(true),
            Some(_) => return None,
        };
        let server = HostPort::new(url.host_str()?, url.port().unwrap_or(POSTGRES_PORT)).ok()?;
        (url.password().is_none() && url.fragment().is_none() && !server.is_wildcard())
            .then_some(())?;
        Some(Self {
            server,
            user: word(url.username())?,
            name: word(url.path().strip_prefix('/')?)?,
            wants_tls,
        })
    }

    fn url_at(&self, server: &HostPort, password: &str) -> String {
        let [user, name] = [&self.user, &self.name].map(|word| {
            utf8_percent_encode(
                word,
                &const { NON_ALPHANUMERIC.remove(b'_').remove(b'-').remove(b'.') },
            )
        });
        format!("postgresql://{user}:{password}@{server}/{name}")
    }
}

/// Whether the URL is one of Amazon's own, below which each bucket or service has its own name.
pub fn is_amazons(url: &str) -> bool {
    HostPort::of_url(url)
        .is_some_and(|server| format!(".{}", server.host()).ends_with(".amazonaws.com"))
}

pub fn hosts(route: &RouteInfo) -> Vec<(HostPort, Protocol)> {
    if let Some(database) = Database::of_url(&route.upstream) {
        return vec![(database.server, Protocol::Postgres)];
    }
    let protocol =
        |url: &str| if url.starts_with("https:") { Protocol::Https } else { Protocol::Http };
    let mut hosts: Vec<_> = route
        .upstreams()
        .filter_map(|(url, _)| Some((HostPort::of_url(url)?, protocol(url))))
        .collect();
    if route.auth == Placement::Aws && is_amazons(&route.upstream) {
        let below = hosts.first().and_then(|(server, _)| {
            HostPort::new(&format!("*.{}", server.host()), server.port()).ok()
        });
        hosts.extend(below.map(|server| (server, Protocol::Https)));
    }
    hosts
}

/// `proxy` is the address to call, or `None` in a run that calls the real hosts.
pub fn variables(
    route: &RouteInfo,
    placeholder: &SecretText,
    proxy: Option<SocketAddr>,
) -> Vec<(String, SecretText)> {
    let mut url =
        Some(proxy.map_or_else(
            || route.upstream.clone(),
            |proxy| format!("http://{proxy}/{}", route.name),
        ));
    let mut more: Vec<(&str, String)> = Vec::new();
    if let Some(database) = Database::of_url(&route.upstream) {
        let server = proxy
            .and_then(|proxy| HostPort::new(&proxy.ip().to_string(), proxy.port()).ok())
            .unwrap_or_else(|| database.server.clone());
        url = Some(database.url_at(&server, placeholder.expose()));
        // A route with another key variable is reached by its URL alone, so a run can have several.
        if route.key_variable.as_str() == "PGPASSWORD" {
            more.extend([
                ("PGHOST", server.host().into()),
                ("PGPORT", server.port().to_string()),
                ("PGUSER", database.user),
                ("PGDATABASE", database.name),
            ]);
            more.extend(proxy.map(|_| ("PGSSLMODE", "disable".into())));
        }
    } else if route.auth == Placement::Aws {
        url = url.filter(|_| proxy.is_some() || !is_amazons(&route.upstream));
        more.push(("AWS_SECRET_ACCESS_KEY", AWS_SECRET_PLACEHOLDER.into()));
        if let [region] = &route.options.regions[..]
            && !region.contains('*')
        {
            more.extend(["AWS_REGION", "AWS_DEFAULT_REGION"].map(|name| (name, region.clone())));
        }
    }
    let others = url.map(|url| (route.url_variable.as_str(), url)).into_iter().chain(more);
    others
        .map(|(name, value)| (name.to_owned(), value.into()))
        .chain([(route.key_variable.to_string(), placeholder.clone())])
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_database_url_names_a_user_and_a_database_and_holds_no_password() {
        let database =
            Database::of_url("postgres://a%40b@DB.test/my%20shop?sslmode=verify-full").unwrap();
        assert_eq!(
            (database.url_at(&database.server, "x").as_str(), database.wants_tls),
            ("postgresql://a%40b:x@db.test:5432/my%20shop", Some(true))
        );
        for url in [
            "postgresql://db.test/shop",
            "postgresql://a@db.test",
            "postgresql://a:pw@db.test/shop",
            "postgresql://a@db.test/shop?host=x",
            "postgresql://a%00@db.test/shop",
            "mysql://a@db.test/shop",
        ] {
            assert_eq!(Database::of_url(url), None, "{url}");
        }
    }
}
