//! A host and a port that a run may connect to, or a wildcard over host names.

use std::{fmt, net::IpAddr, str::FromStr};

use crate::names::Invalid;

const NAME_BYTES: usize = 253;
const LABEL_BYTES: usize = 63;
const RULE: Invalid = Invalid::Rule(
    "expected HOST:PORT, where HOST is a name in ASCII, an address, `*.SUFFIX` or `*`; it has no scheme and no path",
);

/// `HOST:PORT`. The host is a name in lower case, an address, `*.SUFFIX` or `*`.
#[derive(
    Debug,
    Clone,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Hash,
    serde::Serialize,
    serde::Deserialize,
    schemars::JsonSchema,
)]
#[serde(try_from = "String", into = "String")]
pub struct HostPort {
    /// An IPv6 address is kept without its brackets.
    host: String,
    port: u16,
}

impl HostPort {
    pub fn new(host: &str, port: u16) -> Result<Self, Invalid> {
        let bare = host.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')).unwrap_or(host);
        let host = match bare.parse::<IpAddr>() {
            Ok(address) => address.to_canonical().to_string(),
            Err(_) => checked_name(host)?,
        };
        if port == 0 {
            Err(Invalid::Rule("a port is from 1 to 65535"))
        } else {
            Ok(Self { host, port })
        }
    }

    /// Reads `HOST` or `HOST:PORT`.
    pub fn with_default_port(text: &str, port: u16) -> Result<Self, Invalid> {
        if text.contains(':') && !text.ends_with(']') {
            text.parse()
        } else {
            Self::new(text, port)
        }
    }

    /// The server that a URL names.
    pub fn of_url(url: &str) -> Option<Self> {
        let url = url::Url::parse(url).ok()?;
        Self::new(url.host_str()?, url.port_or_known_default()?).ok()
    }

    pub fn host(&self) -> &str {
        &self.host
    }

    pub fn port(&self) -> u16 {
        self.port
    }

    pub fn address(&self) -> Option<IpAddr> {
        self.host.parse().ok()
    }

    pub fn is_wildcard(&self) -> bool {
        self.host.starts_with('*')
    }

    /// Whether the host is `name`, or is a wildcard over it. `*.a.test` covers `b.a.test` and
    /// `c.b.a.test`, and not `a.test`. No wildcard covers an address.
    pub fn covers_name(&self, name: &str) -> bool {
        match self.host.strip_prefix('*') {
            Some(suffix) => name.ends_with(suffix) && name.parse::<IpAddr>().is_err(),
            None => self.host == name,
        }
    }

    pub fn covers(&self, other: &Self) -> bool {
        self.port == other.port && self.covers_name(&other.host)
    }
}

fn checked_name(text: &str) -> Result<String, Invalid> {
    let name = text.strip_suffix('.').unwrap_or(text).to_ascii_lowercase();
    let is_label = |label: &str| {
        (1..=LABEL_BYTES).contains(&label.len())
            && !label.starts_with('-')
            && label.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
    };
    let labels = name.strip_prefix("*.").unwrap_or(&name);
    // The resolver reads `2130706433` and `0x7f.1` as addresses, which an approver would not.
    let last = labels.rsplit('.').next().unwrap_or_default();
    let is_number = last.starts_with("0x") || last.bytes().all(|byte| byte.is_ascii_digit());
    let is_name = name.len() <= NAME_BYTES && labels.split('.').all(is_label) && !is_number;
    if is_name || name == "*" { Ok(name) } else { Err(RULE) }
}

impl FromStr for HostPort {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let (host, port) = text.rsplit_once(':').ok_or(RULE)?;
        if host.contains(':') && !host.starts_with('[') {
            return Err(RULE);
        }
        Self::new(host, port.parse().map_err(|_| RULE)?)
    }
}

impl fmt::Display for HostPort {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.host.contains(':') {
            true => write!(f, "[{}]:{}", self.host, self.port),
            false => write!(f, "{}:{}", self.host, self.port),
        }
    }
}

as_text!(HostPort);

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str) -> Option<HostPort> {
        HostPort::with_default_port(text, 443).ok()
    }

    #[test]
    fn each_host_has_one_spelling() {
        for (text, expected) in [
            ("Docs.Example.COM.", "docs.example.com:443"),
            ("db:5432", "db:5432"),
            ("*.example.com", "*.example.com:443"),
            ("[::ffff:10.0.0.1]:80", "10.0.0.1:80"),
            ("[0::1]", "[::1]:443"),
        ] {
            assert_eq!(read(text).unwrap().to_string(), expected);
        }
        let bad = "https://a.test a.test/x a..test a.test:0 a.test:70000 a*.test *.*.test bücher.test \
                   2130706433 0x7f.1 127.1 -a.test ::1 a@b.test a,b.test .";
        for text in bad.split(' ').chain(["", "a b", "a\n"]) {
            assert_eq!(read(text), None, "{text:?}");
        }
    }

    #[test]
    fn a_wildcard_covers_whole_labels_of_names_on_its_own_port() {
        let covers = |pattern, host| read(pattern).unwrap().covers(&read(host).unwrap());
        assert!(covers("*.a.test", "b.a.test") && covers("*.a.test", "c.b.a.test"));
        for host in ["a.test", "ba.test", "b.a.test:80", "b.a.test.evil.test"] {
            assert!(!covers("*.a.test", host), "{host}");
        }
        assert!(
            covers("*", "b.test") && !covers("*", "192.0.2.1") && !covers("a.test", "b.a.test")
        );
    }
}
