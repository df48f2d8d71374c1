//! Checks a channel's settings, and makes one delivery attempt with them. No error here quotes the
//! settings.

use std::net::IpAddr;

use bursar_ipc::{
    Authorities,
    sender::{Delivered, DeliveryFailure},
};
use bursar_shared::{
    Result,
    api::{MailSecurity, Target},
    time::Time,
    urls::{is_loopback, secure_url},
};

use crate::{chat, failure::invalid, http, mail, message::Message};

const SIGNING_KEY_BYTES_MIN: usize = 16;

pub fn check(target: &Target) -> Result<()> {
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
        Target::Command { from, to, .. } => match from {
            None if to.is_empty() => Ok(()),
            from => mail::headers(from.as_deref().unwrap_or_default(), to).map(drop),
        },
    }
}

pub async fn deliver(
    target: &Target,
    message: &Message,
    now: Time,
    authorities: Option<&Authorities>,
) -> Result<Delivered, DeliveryFailure> {
    let request = match target {
        Target::Slack { url } => chat::slack(url, message.text_and_link())?,
        Target::Discord { url } => chat::discord(url, message.text_and_link())?,
        Target::Telegram { token, chat_id, api_url } => chat::telegram(
            chat::telegram_url(api_url.as_deref(), token)?,
            chat_id,
            message.text_and_link(),
        ),
        Target::Webhook { url, key } => http::signed(url, key, message, now)?,
        Target::Smtp { host, port, security, username, password, from, to } => {
            let server = mail::Server {
                host,
                port: *port,
                security: security.unwrap_or(MailSecurity::StartTls),
                login: username.as_deref().zip(password.as_ref()),
                authorities,
            };
            return server.send(mail::compose(from, to, message)?).await.map(|()| Delivered::Sent);
        }
        Target::Command { from, to, .. } => {
            let input = match from {
                Some(from) => mail::compose(from, to, message)?.formatted(),
                None => http::json(message)?,
            };
            return Ok(Delivered::CommandInput(input.into()));
        }
    };
    request.post(now, authorities).await.map(|()| Delivered::Sent)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn mail_without_tls_stays_on_this_machine() {
        let target = serde_json::json!({"kind": "smtp", "host": "mail.example.com", "security": "none",
            "from": "a@example.com", "to": ["b@example.com"]});
        let refusal = check(&serde_json::from_value(target).unwrap());
        assert!(refusal.unwrap_err().message.contains("without TLS"));
    }
}
