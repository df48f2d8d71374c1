//! Reading a request: its headers, its credential, and a body of bounded size and duration.

use std::{collections::HashMap, net::IpAddr, str::FromStr};

use bursar_ipc::{SlotHandle, gateway::Credential};
use bursar_shared::{Code, Error, Result, limits, refusals::unauthorized};
use data_encoding::BASE64;
use http_body_util::{BodyExt, LengthLimitError, Limited};
use hyper::{
    body::{Body, Bytes, Incoming},
    header::{self, AsHeaderName},
    http::request::Parts,
};

use crate::state::Gateway;

pub struct Request<'a> {
    pub gateway: &'a Gateway,
    pub address: IpAddr,
    pub slot: &'a SlotHandle,
    pub head: Parts,
    pub body: Incoming,
}

/// The fields of a form or a query. One that is empty counts as left out (RFC 6749, 3.1).
pub struct Fields(HashMap<String, String>);

impl Request<'_> {
    pub fn header(&self, name: impl AsHeaderName) -> Option<&str> {
        self.head.headers.get(name)?.to_str().ok()
    }

    pub fn credential(&self) -> Result<Option<Credential>> {
        let mut given = self.head.headers.get_all(header::AUTHORIZATION).iter();
        let Some(value) = given.next() else { return Ok(None) };
        let parts = value
            .to_str()
            .ok()
            .filter(|_| given.next().is_none())
            .and_then(|text| text.split_once(' '));
        match parts.map(|(scheme, rest)| (scheme.to_ascii_lowercase(), rest.trim())) {
            Some((scheme, token)) if scheme == "bearer" => {
                Ok(Some(Credential::Bearer(token.into())))
            }
            Some((scheme, pair)) if scheme == "basic" => {
                client(pair).map(Some).ok_or_else(unauthorized)
            }
            _ => Err(Code::Unauthorized
                .error("the Authorization header cannot be read")
                .hint("send one, as `Bearer TOKEN`")),
        }
    }

    pub fn bearer(&self) -> Result<Option<Credential>> {
        match self.credential()? {
            Some(Credential::Client(..)) => Err(Code::Unauthorized
                .error("this route takes a bearer token")
                .hint("trade a service's secret for one at /oauth/token")),
            bearer => Ok(bearer),
        }
    }

    pub async fn body(&mut self, longest: usize) -> Result<Bytes> {
        let too_large = || match longest < limits::FRAME_BYTES {
            true => Error::too_large("a body without a bearer token", longest, "bytes"),
            false => {
                Error::too_large("the body", longest, "bytes").hint("split it into smaller calls")
            }
        };
        if self.body.size_hint().lower() > longest as u64 {
            return Err(too_large());
        }
        let time_limit = self.gateway.setup.client_timeout;
        match tokio::time::timeout(time_limit, Limited::new(&mut self.body, longest).collect())
            .await
        {
            Ok(Ok(body)) => Ok(body.to_bytes()),
            Ok(Err(cause)) if cause.is::<LengthLimitError>() => Err(too_large()),
            Ok(Err(_)) => Err(Code::InvalidRequest.error("the body was cut short")),
            Err(_) => Err(Code::FrameTimeout.error(format!(
                "the body was left unfinished for the limit of {} seconds",
                time_limit.as_secs()
            ))),
        }
    }

    pub async fn form(&mut self) -> Result<Fields> {
        Fields::parse(&self.body(limits::FRAME_BYTES_BEFORE_LOGIN).await?)
    }

    pub fn query(&self) -> Result<Fields> {
        Fields::parse(self.head.uri.query().unwrap_or_default().as_bytes())
    }
}

/// Each half is form-encoded before it is joined (RFC 6749, 2.3.1).
fn client(pair: &str) -> Option<Credential> {
    let pair = String::from_utf8(BASE64.decode(pair.as_bytes()).ok()?).ok()?;
    let decoded = |half| percent_encoding::percent_decode_str(half).decode_utf8().ok();
    let (name, secret) = pair.split_once(':')?;
    Some(Credential::Client(decoded(name)?.parse().ok()?, decoded(secret)?.as_ref().into()))
}

impl Fields {
    fn parse(encoded: &[u8]) -> Result<Self> {
        let mut fields = HashMap::new();
        for (name, value) in form_urlencoded::parse(encoded).filter(|(_, value)| !value.is_empty())
        {
            if fields.insert(name.into_owned(), value.into_owned()).is_some() {
                return Err(Code::InvalidRequest.error("a parameter is given twice"));
            }
        }
        Ok(Self(fields))
    }

    pub fn text(&self, name: &str) -> Option<&str> {
        self.0.get(name).map(String::as_str)
    }

    /// The values of the fields whose names begin with `prefix`.
    pub fn values_by_prefix(&self, prefix: &str) -> impl Iterator<Item = &str> {
        self.0
            .iter()
            .filter(move |(name, _)| name.starts_with(prefix))
            .map(|(_, value)| value.as_str())
    }

    pub fn required(&self, name: &str) -> Result<&str> {
        self.text(name)
            .ok_or_else(|| Code::InvalidRequest.error(format!("the parameter `{name}` is missing")))
    }

    pub fn parsed<T: FromStr<Err: std::fmt::Display>>(&self, name: &str) -> Result<Option<T>> {
        let invalid = |why| Code::InvalidRequest.error(format!("`{name}`: {why}"));
        self.text(name).map(|text| text.parse().map_err(invalid)).transpose()
    }
}
