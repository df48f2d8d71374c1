//! Composes a message as a mail, and sends it to an SMTP server.

use bursar_ipc::{Authorities, sender::DeliveryFailure};
use bursar_shared::{Error, Result, api::MailSecurity, error::OrFail, secret::SecretText};
use lettre::{
    message::{
        Mailbox, MessageBuilder, SinglePart,
        header::{HeaderName, HeaderValue},
    },
    transport::smtp::{
        self,
        authentication::{Credentials, DEFAULT_MECHANISMS},
        client::AsyncSmtpConnection,
        commands::{Data, Mail, Rcpt},
        extension::{ClientId, Extension, MailBodyParameter, MailParameter},
    },
};

use crate::{
    failure::{connection_failed, invalid},
    message::{Message, host_name},
    trust,
};

const RECIPIENTS: usize = 50;

fn mailbox(text: &str, what: &str) -> Result<Mailbox> {
    let parsed = text.trim().parse().ok().filter(|_| !text.contains(char::is_control));
    parsed.ok_or_else(|| {
        invalid(format!("{what} is not a mail address"))
            .hint("write ops@example.com or Ops <ops@example.com>, one address at a time")
    })
}

pub fn headers(from: &str, to: &[String]) -> Result<MessageBuilder> {
    if to.is_empty() {
        return Err(invalid("a mail needs at least one address in `to`"));
    }
    if to.len() > RECIPIENTS {
        return Err(Error::too_large("`to`", RECIPIENTS, "addresses"));
    }
    let builder = lettre::Message::builder().from(mailbox(from, "`from`")?);
    to.iter().try_fold(builder, |builder, address| Ok(builder.to(mailbox(address, "one of `to`")?)))
}

pub fn compose(from: &str, to: &[String], message: &Message) -> Result<lettre::Message> {
    // The same notices get the same id, so that a mail client drops a repeat.
    let id = message
        .events
        .last()
        .map(|last| format!("<{}.{}@{}>", last.id, message.events.len(), message.host));
    // This header suppresses out-of-office replies.
    let automatic =
        HeaderValue::new(HeaderName::new_from_ascii_str("Auto-Submitted"), "auto-generated".into());
    headers(from, to)?
        .subject(&message.subject)
        .message_id(id)
        .raw_header(automatic)
        .singlepart(SinglePart::plain(message.text.clone()))
        .or_fail("compose the mail")
}

pub struct Server<'a> {
    pub host: &'a str,
    pub port: Option<u16>,
    pub security: MailSecurity,
    pub login: Option<(&'a str, &'a SecretText)>,
    pub authorities: Option<&'a Authorities>,
}

/// RFC 5321 wants a full name or an address here, and some servers refuse a bare host name.
fn own_name() -> ClientId {
    Some(host_name())
        .filter(|name| name.contains('.'))
        .map_or(ClientId::Ipv4(std::net::Ipv4Addr::LOCALHOST), ClientId::Domain)
}

/// `refused` holds each refused recipient's index and code. A code below 500 asks for another
/// attempt, so the mail does not count as delivered while there is one.
fn explain_refusals(refused: &[(usize, u16)], total: usize) -> DeliveryFailure {
    let each = refused.iter().map(|(index, code)| format!("{code} for recipient {}", index + 1));
    let is_taken = refused.len() < total;
    let message = format!(
        "the mail server answered {} of {total}{}",
        bursar_shared::names::join(each, ", "),
        if is_taken { "; the others got the mail" } else { "" }
    );
    let is_partial = is_taken && refused.iter().all(|(_, code)| *code >= 500);
    DeliveryFailure { is_partial, ..DeliveryFailure::new(message) }
}

impl Server<'_> {
    /// The mail goes to each recipient that the server accepts.
    pub async fn send(&self, mail: lettre::Message) -> Result<(), DeliveryFailure> {
        let refused = self.transfer(&mail).await.map_err(|error| self.explain(&error))?;
        let Some((_, first)) = refused.first() else { return Ok(()) };
        let total = mail.envelope().to().len();
        if refused.len() == total && refused.iter().all(|(_, own)| own.status() == first.status()) {
            return Err(self.explain(first));
        }
        let codes =
            refused.iter().map(|(index, error)| (*index, error.status().map_or(0, u16::from)));
        Err(explain_refusals(&codes.collect::<Vec<_>>(), total))
    }

    async fn connect(&self) -> Result<AsyncSmtpConnection, smtp::Error> {
        let tls = || trust::mail_tls(self.host, self.authorities);
        let (from_the_start, usual_port) = match self.security {
            MailSecurity::StartTls => (None, 587),
            MailSecurity::Tls => (Some(tls()?), 465),
            MailSecurity::Plain => (None, 25),
        };
        let (address, name) = ((self.host, self.port.unwrap_or(usual_port)), own_name());
        let mut connection =
            AsyncSmtpConnection::connect_tokio1(address, None, &name, from_the_start, None).await?;
        if self.security == MailSecurity::StartTls {
            connection.starttls(tls()?, &name).await?;
        }
        if let Some((username, password)) = self.login {
            connection
                .auth(
                    DEFAULT_MECHANISMS,
                    &Credentials::new(username.into(), password.expose().into()),
                )
                .await?;
        }
        Ok(connection)
    }

    /// Returns the recipients that were refused, by their places.
    async fn transfer(
        &self,
        mail: &lettre::Message,
    ) -> Result<Vec<(usize, smtp::Error)>, smtp::Error> {
        let (mut connection, envelope, text) =
            (self.connect().await?, mail.envelope(), mail.formatted());
        let wanted = [
            (Extension::SmtpUtfEight, MailParameter::SmtpUtfEight),
            (Extension::EightBitMime, MailParameter::Body(MailBodyParameter::EightBitMime)),
        ];
        let options = wanted.into_iter().filter(|(extension, _)| {
            !text.is_ascii() && connection.server_info().supports_feature(*extension)
        });
        let start =
            Mail::new(envelope.from().cloned(), options.map(|(_, option)| option).collect());
        connection.command(start).await?;
        let mut refused = Vec::new();
        for (index, address) in envelope.to().iter().enumerate() {
            match connection.command(Rcpt::new(address.clone(), Vec::new())).await {
                Err(error) if error.status().is_some() => refused.push((index, error)),
                outcome => drop(outcome?),
            }
        }
        if refused.len() < envelope.to().len() {
            connection.command(Data).await?;
            connection.message(&text).await?;
        }
        let _ = connection.quit().await;
        Ok(refused)
    }

    /// The server's reply text is left out, since it may echo the login or an address.
    fn explain(&self, error: &smtp::Error) -> DeliveryFailure {
        match error.status().map(u16::from) {
            Some(code @ (530 | 534 | 535)) => DeliveryFailure::new(format!(
                "the mail server answered {code}; check the username and password"
            )),
            Some(code) => DeliveryFailure::new(format!("the mail server answered {code}")),
            None if error.is_response() => {
                DeliveryFailure::new("the answer was not SMTP; check the port and the kind of TLS")
            }
            None => connection_failed(error, self.host),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_mail_is_partly_delivered_only_if_every_refusal_is_for_good() {
        for (refused, is_partial, words) in [
            (&[(0, 550)][..], true, "550 for recipient 1 of 3; the others"),
            (&[(0, 550), (2, 553)], true, "550 for recipient 1, 553 for recipient 3 of 3"),
            (&[(0, 550), (2, 451)], false, "550 for recipient 1, 451 for recipient 3 of 3"),
            (&[(1, 450)], false, "450 for recipient 2 of 3"),
            (&[(0, 550), (1, 551), (2, 550)], false, "551 for recipient 2"),
        ] {
            let failure = explain_refusals(refused, 3);
            assert_eq!(failure.is_partial, is_partial, "{refused:?}");
            assert!(failure.message.contains(words), "{}", failure.message);
        }
    }
}
