//! Checks a channel's settings, and makes one attempt through them. No error here quotes them.

use std::{net::IpAddr, time::Duration};

use bursar_shared::{
    Code, Error, Result,
    api::{MailSecurity, Target},
    names::{self, Name},
    time,
    web::{is_loopback, root_cause, secure_url},
};

use super::{NotifyConfig, chat, command, http, mail, message::Message};
use crate::engine::Environment;

const SIGNING_KEY_BYTES_MIN: usize = 16;

/// Why an attempt failed.
#[derive(Debug, Clone)]
pub struct Failure {
    /// Safe to log and to show.
    pub message: String,
    /// How long the service said to wait.
    pub retry_after: Option<Duration>,
    /// The service said that the address is gone.
    pub is_final: bool,
}

impl Failure {
    pub fn new(message: impl Into<String>) -> Self {
        Self { message: message.into(), retry_after: None, is_final: false }
    }

    /// Only the innermost cause is told, since the outer ones quote the address.
    pub fn unreachable(error: &(dyn std::error::Error + 'static), host: &str) -> Self {
        let root = root_cause(error);
        Self::new(format!("the connection failed: {:.200}", root.replace(host, "HOST")))
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::new(&error.message)
    }
}

pub fn invalid(message: impl Into<String>) -> Error {
    Code::InvalidParams.error(message)
}

/// Whether it reaches something that may trust the daemon for being local.
pub fn is_on_this_machine(target: &Target) -> bool {
    let is_local =
        |url: &str| secure_url(url).is_ok_and(|url| url.host_str().is_some_and(is_loopback));
    match target {
        Target::Slack { url } | Target::Discord { url } | Target::Webhook { url, .. } => {
            is_local(url.expose())
        }
        Target::Telegram { api_url, .. } => api_url.as_deref().is_some_and(is_local),
        Target::Smtp { host, .. } => is_loopback(host),
        Target::Command { .. } => true,
    }
}

fn words<'a>(config: &'a NotifyConfig, name: &Name) -> Result<&'a [String]> {
    config.commands.get(name).map(Vec::as_slice).ok_or_else(|| {
        let known = match names::join(config.commands.keys(), ", ") {
            none if none.is_empty() => "none".to_owned(),
            some => some,
        };
        invalid(format!("the daemon's config file names no command {name} (it has {known})"))
            .hint("add it under [notify.commands], and restart the daemon")
    })
}

pub fn check(target: &Target, config: &NotifyConfig) -> Result<()> {
    match target {
        Target::Slack { url } | Target::Discord { url } => secure_url(url.expose()).map(drop),
        Target::Telegram { chat_id, .. } if chat_id.trim().is_empty() => {
            Err(invalid("the chat id is empty").hint("it is a number, or @ and a channel's name"))
        }
        Target::Telegram { token, api_url, .. } => {
            chat::telegram_url(api_url.as_deref(), token).map(drop)
        }
        Target::Webhook { key, .. } if key.expose().len() < SIGNING_KEY_BYTES_MIN => {
            Err(invalid(format!("the signing key is shorter than {SIGNING_KEY_BYTES_MIN} bytes"))
                .hint("`openssl rand -hex 32` makes one"))
        }
        Target::Webhook { url, .. } => secure_url(url.expose()).map(drop),
        Target::Smtp { host, security, username, password, from, to, .. } => {
            let is_name =
                host.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._".contains(&byte));
            if host.is_empty() || !(is_name || host.parse::<IpAddr>().is_ok()) {
                return Err(invalid("the mail host is not a name or an address")
                    .hint("give the port apart from it"));
            }
            if *security == Some(MailSecurity::Plain) && !is_loopback(host) {
                return Err(invalid("mail without TLS may go only to this machine")
                    .hint("use starttls or tls"));
            }
            if username.is_some() != password.is_some() {
                return Err(invalid("a username and a password go together"));
            }
            mail::headers(from, to).map(drop)
        }
        Target::Command { command, from, to } => {
            words(config, command)?;
            match from {
                None if to.is_empty() => Ok(()),
                from => mail::headers(from.as_deref().unwrap_or_default(), to).map(drop),
            }
        }
    }
}

pub async fn send(target: &Target, message: &Message, env: &Environment) -> Result<(), Failure> {
    let limit = env.config.notify.timeout;
    let late = |_| Err(Failure::new(format!("no answer within {}", time::brief(limit))));
    tokio::time::timeout(limit, attempt(target, message, env)).await.unwrap_or_else(late)
}

async fn attempt(target: &Target, message: &Message, env: &Environment) -> Result<(), Failure> {
    let now = (env.clock)();
    let request = match target {
        Target::Slack { url } => chat::slack(url, &message.text)?,
        Target::Discord { url } => chat::discord(url, &message.text)?,
        Target::Telegram { token, chat_id, api_url } => {
            chat::telegram(chat::telegram_url(api_url.as_deref(), token)?, chat_id, &message.text)
        }
        Target::Webhook { url, key } => http::signed(url, key, message, now)?,
        Target::Smtp { host, port, security, username, password, from, to } => {
            let server = mail::Server {
                host,
                port: *port,
                security: security.unwrap_or(MailSecurity::StartTls),
                login: username.as_deref().zip(password.as_ref()),
            };
            return server.send(mail::compose(from, to, message)?).await;
        }
        Target::Command { command, from, to } => {
            let input = match from {
                Some(from) => mail::compose(from, to, message)?.formatted(),
                None => http::json(message)?,
            };
            return command::pipe(words(&env.config.notify, command)?, &input).await;
        }
    };
    request.post(now).await
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn loopback_is_known_however_a_url_spells_it() {
        let is_local = |url: &str| is_on_this_machine(&Target::Slack { url: url.into() });
        for url in [
            "http://LOCALHOST/",
            "http://127.1/",
            "https://0x7f000001/",
            "https://[::ffff:127.0.0.1]/",
        ] {
            assert!(is_local(url), "{url}");
        }
        assert!(!is_local("https://localhost.example.com/"));
    }

    #[test]
    fn mail_without_tls_stays_on_this_machine() {
        let target = serde_json::json!({"kind": "smtp", "host": "mail.example.com", "security": "none",
            "from": "a@example.com", "to": ["b@example.com"]});
        let refusal = check(&serde_json::from_value(target).unwrap(), &NotifyConfig::default());
        assert!(refusal.unwrap_err().message.contains("without TLS"));
    }
}
