//! `bursar channel`: manages notification channels.

use std::path::PathBuf;

use bursar_shared::{
    Code, Result,
    api::{
        ChannelAdd, ChannelList, ChannelRemove, ChannelTest, EventKind, MailSecurity, Severity,
        Target,
    },
    decode, limits,
    names::{Name, Note},
    secret::SecretText,
    source,
};

use super::{input, session::Session};
use crate::present::{TimeFormatter, channel};

#[derive(clap::Subcommand)]
#[command(defer = true)]
pub enum Command {
    /// Add a channel. Its URL, token or password comes from a hidden prompt, standard input or a file
    #[command(subcommand)]
    Add(Box<AddCommand>),
    /// List channels, each with its last delivery and error
    List,
    /// Show a channel; never its settings
    Show {
        /// The channel's name
        name: Name,
    },
    /// Send a test message now
    Test {
        /// The channel's name
        name: Name,
    },
    /// Remove a channel, with what waits for it
    #[command(alias = "delete")]
    Remove {
        /// The channel's name
        name: Name,
    },
}

#[derive(clap::Subcommand)]
#[command(defer = true)]
pub enum AddCommand {
    /// A Slack incoming webhook
    Slack(WebhookArgs),
    /// A Discord webhook
    Discord(WebhookArgs),
    /// A Telegram bot
    Telegram {
        #[command(flatten)]
        channel: ChannelArgs,
        /// The chat's number, or @ and a channel's name
        #[arg(long, value_name = "ID", allow_hyphen_values = true)]
        chat_id: String,
        /// Read the bot's token from this file
        #[arg(long, value_name = "FILE")]
        token_file: Option<PathBuf>,
        /// A Bot API server of your own
        #[arg(long, value_name = "URL")]
        api_url: Option<String>,
    },
    /// JSON to a URL of your own, signed with HMAC-SHA-256
    Webhook {
        #[command(flatten)]
        webhook: WebhookArgs,
        /// Read the signing key from this file
        #[arg(long, value_name = "FILE")]
        key_file: Option<PathBuf>,
    },
    /// Mail through an SMTP server
    Smtp {
        #[command(flatten)]
        channel: ChannelArgs,
        /// The mail server's name or address
        #[arg(long)]
        host: String,
        /// The server's port [default: 587 for starttls, 465 for tls, 25 for none]
        #[arg(long)]
        port: Option<u16>,
        /// starttls, tls, or (for this machine only) none
        #[arg(long, value_name = "HOW", default_value = "starttls")]
        security: MailSecurity,
        /// Log in as this user
        #[arg(long)]
        username: Option<String>,
        /// Read the user's password from this file
        #[arg(long, value_name = "FILE", requires = "username")]
        password_file: Option<PathBuf>,
        /// The sender's address
        #[arg(long, value_name = "ADDRESS")]
        from: String,
        /// A recipient; may be repeated
        #[arg(long, value_name = "ADDRESS", required = true)]
        to: Vec<String>,
    },
    /// A command from the daemon's config file, which reads a mail or, without --to, JSON
    Command {
        #[command(flatten)]
        channel: ChannelArgs,
        /// Its name under [notify.commands]
        #[arg(long, value_name = "NAME")]
        command: Name,
        /// The sender's address
        #[arg(long, value_name = "ADDRESS", requires = "to")]
        from: Option<String>,
        /// A recipient; may be repeated
        #[arg(long, value_name = "ADDRESS", requires = "from")]
        to: Vec<String>,
    },
}

#[derive(clap::Args)]
pub struct WebhookArgs {
    #[command(flatten)]
    channel: ChannelArgs,
    /// Read the URL from this file
    #[arg(long, value_name = "FILE")]
    url_file: Option<PathBuf>,
}

#[derive(clap::Args)]
pub struct ChannelArgs {
    /// The channel's name
    name: Name,
    /// Send nothing below this: info, warning or critical
    #[arg(long, value_name = "LEVEL", default_value = "info")]
    min_severity: Severity,
    /// Send only these: honey_trip, pending_grant, token_reuse, tampering, recovery, storage, seal, unseal, key_change, backup_failure
    #[arg(long = "event", value_name = "KIND", value_delimiter = ',')]
    events: Vec<EventKind>,
    /// The text of each event, such as '{{ severity }}: {{ summary }}'
    #[arg(long, value_name = "TEXT")]
    template: Option<Note>,
    /// Read the template from this file
    #[arg(long, value_name = "FILE", conflicts_with = "template")]
    template_file: Option<PathBuf>,
    /// Catches a URL or token given as an argument, which a usage error would print again.
    #[arg(hide = true)]
    stray: Vec<String>,
}

fn secret(file: Option<&PathBuf>, what: &str) -> Result<SecretText> {
    if file.is_none() && input::is_interactive() {
        return input::hidden(&format!("{what} (hidden): "));
    }
    let place = file
        .map_or_else(|| format!("the {what} on standard input"), |file| file.display().to_string());
    let bytes = source::bytes(file.map(PathBuf::as_path), limits::CHANNEL_SETTINGS_BYTES)?;
    decode::single_line(&bytes).map_err(|error| error.within(place))
}

impl AddCommand {
    fn channel(&self) -> &ChannelArgs {
        match self {
            Self::Slack(webhook) | Self::Discord(webhook) | Self::Webhook { webhook, .. } => {
                &webhook.channel
            }
            Self::Telegram { channel, .. }
            | Self::Smtp { channel, .. }
            | Self::Command { channel, .. } => channel,
        }
    }

    fn target(self) -> Result<Target> {
        let url = |webhook: WebhookArgs| secret(webhook.url_file.as_ref(), "URL");
        Ok(match self {
            Self::Slack(webhook) => Target::Slack { url: url(webhook)? },
            Self::Discord(webhook) => Target::Discord { url: url(webhook)? },
            Self::Telegram { chat_id, token_file, api_url, .. } => Target::Telegram {
                token: secret(token_file.as_ref(), "bot token")?,
                chat_id,
                api_url,
            },
            Self::Webhook { webhook: WebhookArgs { url_file: None, .. }, key_file: None }
                if !input::is_interactive() =>
            {
                return Err(Code::Usage
                    .error("standard input cannot give both the URL and the signing key")
                    .hint("give one with --url-file or --key-file"));
            }
            Self::Webhook { webhook, key_file } => Target::Webhook {
                url: url(webhook)?,
                key: secret(key_file.as_ref(), "signing key")?,
            },
            Self::Smtp { host, port, security, username, password_file, from, to, .. } => {
                let password =
                    username.as_ref().map(|_| secret(password_file.as_ref(), "password"));
                let (security, password) = (Some(security), password.transpose()?);
                Target::Smtp { host, port, security, username, password, from, to }
            }
            Self::Command { command, from, to, .. } => Target::Command { command, from, to },
        })
    }
}

impl ChannelArgs {
    fn template(&self) -> Result<Option<Note>> {
        let Some(file) = &self.template_file else { return Ok(self.template.clone()) };
        let text = decode::text(&source::bytes(Some(file), limits::NOTE_BYTES)?);
        let text = text.map_err(|error| error.within(file.display()))?;
        let template = text.expose().replace("\r\n", "\n").parse();
        template
            .map(Some)
            .map_err(|cause| Code::Usage.error(format!("{}: {cause}", file.display())))
    }
}

fn add(session: &Session, kind: AddCommand) -> Result<()> {
    let channel = kind.channel();
    if !channel.stray.is_empty() {
        return Err(Code::Usage
            .error("a URL or token is never taken as an argument, where other users can see it")
            .hint("leave it out to be asked for it, or pipe it in"));
    }
    let (name, min_severity) = (channel.name.clone(), Some(channel.min_severity));
    let (events, template) = (channel.events.iter().copied().collect(), channel.template()?);
    // Log in before prompting, so that nobody types a secret and only then learns that they must
    // log in.
    let mut client = session.operator()?;
    let added = client.call(&ChannelAdd {
        name,
        target: kind.target()?,
        min_severity,
        events,
        template,
    })?;
    session
        .out
        .done(&added, &format!("added {0}; try it with `bursar channel test {0}`", added.name))
}

pub fn run(session: &Session, command: Command) -> Result<()> {
    let (out, times) = (&session.out, TimeFormatter::local());
    let all = || session.operator()?.list(ChannelList::default(), usize::MAX);
    match command {
        Command::Add(kind) => add(session, *kind),
        Command::List => {
            let none = "no channels; add one with `bursar channel add`";
            let titles = ["NAME", "KIND", "STATUS", "WAITING", "DELIVERED", "LAST ERROR"];
            out.table(&all()?, none, titles, |info| {
                [
                    info.name.to_string(),
                    info.kind.to_string(),
                    info.status.to_string(),
                    info.waiting.to_string(),
                    channel::last_delivery(info, &times),
                    channel::last_error(info, &times).unwrap_or_default(),
                ]
            })
        }
        Command::Show { name } => {
            let info =
                all()?.items.into_iter().find(|info| info.name == name).ok_or_else(|| {
                    Code::NotFound
                        .error(format!("there is no channel {name}"))
                        .hint("`bursar channel list` shows those that there are")
                })?;
            out.document(&info, |doc| channel::describe(doc, &info, &times))
        }
        Command::Test { name } => {
            let tested = session.operator()?.call(&ChannelTest { name: name.clone() })?;
            out.done(&tested, &channel::test_outcome(&name, &tested)?)
        }
        Command::Remove { name } => {
            let done = session.operator()?.call(&ChannelRemove { name: name.clone() })?;
            out.done(&done, &format!("removed {name}"))
        }
    }
}
