//! Composes a message as a mail, and sends it to an SMTP server.

use bursar_ipc::{Authorities, sender::DeliveryFailure};
use bursar_shared::{Error, Result, api::MailSecurity, error::OrFail, secret::SecretText};
use lettre::{
    AsyncSmtpTransport, AsyncTransport, Tokio1Executor,
    message::{
        Mailbox, MessageBuilder, SinglePart,
        header::{HeaderName, HeaderValue},
    },
    transport::smtp::{self, authentication::Credentials, client::Tls, extension::ClientId},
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

impl Server<'_> {
    pub async fn send(&self, mail: lettre::Message) -> Result<(), DeliveryFailure> {
        let tls =
            || trust::mail_tls(self.host, self.authorities).map_err(|error| self.explain(&error));
        let (tls, usual_port) = match self.security {
            MailSecurity::StartTls => (Tls::Required(tls()?), 587),
            MailSecurity::Tls => (Tls::Wrapper(tls()?), 465),
            MailSecurity::Plain => (Tls::None, 25),
        };
        // The builder is called "dangerous" only because it has no TLS until `tls` sets it.
        let mut builder = AsyncSmtpTransport::<Tokio1Executor>::builder_dangerous(self.host)
            .tls(tls)
            .port(self.port.unwrap_or(usual_port))
            .hello_name(ClientId::Domain(host_name()));
        if let Some((username, password)) = self.login {
            builder =
                builder.credentials(Credentials::new(username.into(), password.expose().into()));
        }
        let sent = builder.build::<Tokio1Executor>().send(mail).await;
        sent.map(drop).map_err(|error| self.explain(&error))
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
