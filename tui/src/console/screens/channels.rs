//! The Channels screen: where notifications are sent, and whether they arrive.

use bursar_shared::{
    api::{
        ChannelAdd, ChannelInfo, ChannelKind, ChannelList, ChannelRemove, ChannelTest, EventKind,
        MailSecurity, Severity, Target,
    },
    names,
};

use super::{
    list::{BulkAction, ListContent, ListScreen},
    screen::actions,
};
use crate::{
    console::{
        context::{Change, Context, Form},
        widgets::{Cell, Column, PagedList, faint, plain},
    },
    present::{Document, channel},
};

actions! {
    New: Char('n'), "new", needs(ChannelsWrite);
    Test: Char('t'), "send a test", needs(ChannelsWrite);
    Delete: Char('d'), "remove", needs(ChannelsWrite);
}

#[derive(Default)]
pub struct Channels;

impl ListContent for Channels {
    type Item = ChannelInfo;
    type Query = ChannelList;
    type Action = Action;

    const COLUMNS: &[Column] = &[
        Column("NAME", 12, 2),
        Column("KIND", 8, 0),
        Column("STATUS", 7, 0),
        Column("LAST SENT", 9, 0),
    ];
    const SPLIT: (u16, u16) = (52, 0);
    const FILTER_HELP: &str = "text in the name, kind or status";
    const BULK_ACTIONS: &[BulkAction<Self>] = &[BulkAction {
        action: Action::Delete,
        words: ["Remove", "removed", "channel"],
        consequence: "Their settings are destroyed, and the messages that wait for them are never sent.",
        is_grave: false,
        change: |info| Some(Change::new(None, ChannelRemove { name: info.name.clone() })),
    }];

    fn title(&self, _: &PagedList) -> String {
        "Channels".into()
    }

    fn when_empty(&self) -> &'static str {
        "No channels yet, so an alarm reaches only those who are looking. Press n to add one."
    }

    fn id(info: &ChannelInfo) -> String {
        info.name.to_string()
    }

    fn searchable(info: &ChannelInfo) -> Option<String> {
        Some(format!("{} {} {}", info.name, info.kind, info.status))
    }

    fn cells(&self, info: &ChannelInfo, cx: &Context) -> Vec<Cell> {
        vec![
            plain(&info.name),
            plain(info.kind),
            (info.status.to_string(), channel::tone(info.status)),
            faint(channel::last_delivery(info, &cx.times)),
        ]
    }

    fn describe(&self, info: &ChannelInfo, doc: &mut Document, cx: &Context) {
        channel::describe(doc, info, &cx.times);
    }

    fn offers(&self, action: Action, item: Option<&ChannelInfo>, _: &Context) -> bool {
        action == Action::New || item.is_some()
    }

    fn act(screen: &mut ListScreen<Self>, action: Action, cx: &mut Context) {
        if action == Action::New {
            return cx.open_form(kind_form());
        }
        let Some(ChannelInfo { name, .. }) = screen.selected.clone() else { return };
        if action == Action::Test {
            // Run it as a background job, so that a service that hangs does not block the console's
            // other calls.
            return cx.start_job("sending a test", move |client, _| {
                channel::test_outcome(&name, &client.call(&ChannelTest { name: name.clone() })?)
            });
        }
        let question = Form::question(format!("Remove {name}?"), move |cx| {
            cx.change(None, ChannelRemove { name: name.clone() }, format!("removed {name}"));
        });
        cx.open_form(question.warning(
            "Its settings are destroyed, and the messages that wait for it are never sent.",
        ));
    }
}

fn kind_form() -> Form {
    Form::new("New channel", |form, cx| {
        cx.open_form(add_form(form.parse("kind")?));
        Ok(())
    })
    .choice("kind", ChannelKind::ALL, 0)
}

fn add_form(kind: ChannelKind) -> Form {
    let events = names::join(EventKind::ALL.iter().map(|kind| kind.as_str()), " ");
    let form = Form::new(format!("New {kind} channel"), move |form, cx| {
        let params = ChannelAdd {
            name: form.parse("name")?,
            target: target(kind, form)?,
            min_severity: Some(form.parse("least severity")?),
            events: form.list("events")?.into_iter().collect(),
            template: form.optional("template")?,
        };
        let done = format!("added {}; press t to test it", params.name);
        cx.create(params.clone(), params.name, done);
        Ok(())
    })
    .paragraph(format!(
        "The settings are never shown again. Leave events empty for all of: {events}."
    ))
    .text("name", "");
    let form = match kind {
        ChannelKind::Slack | ChannelKind::Discord => form.password("URL"),
        ChannelKind::Telegram => form.password("bot token").text("chat id", "").text("API URL", ""),
        ChannelKind::Webhook => form.password("URL").password("signing key"),
        ChannelKind::Smtp => form
            .text("host", "")
            .text("port", "")
            .choice("security", MailSecurity::ALL, 0)
            .text("username", "")
            .password("password")
            .text("from", "")
            .text("to", ""),
        ChannelKind::Command => form
            .paragraph("The command is a name from the daemon's config file. With addresses it reads a mail, and otherwise JSON.")
            .text("command", "")
            .text("from", "")
            .text("to", ""),
    };
    form.choice("least severity", Severity::ALL, 0).text("events", "").text("template", "")
}

fn target(kind: ChannelKind, form: &Form) -> Result<Target, String> {
    let to = || {
        let addresses = form.value("to").split([',', ' ']).filter(|address| !address.is_empty());
        addresses.map(str::to_owned).collect()
    };
    Ok(match kind {
        ChannelKind::Slack => Target::Slack { url: form.secret("URL") },
        ChannelKind::Discord => Target::Discord { url: form.secret("URL") },
        ChannelKind::Telegram => Target::Telegram {
            token: form.secret("bot token"),
            chat_id: form.parse("chat id")?,
            api_url: form.optional("API URL")?,
        },
        ChannelKind::Webhook => {
            Target::Webhook { url: form.secret("URL"), key: form.secret("signing key") }
        }
        ChannelKind::Smtp => Target::Smtp {
            host: form.parse("host")?,
            port: form.optional("port")?,
            security: Some(form.parse("security")?),
            username: form.optional("username")?,
            password: Some(form.secret("password")).filter(|typed| !typed.expose().is_empty()),
            from: form.parse("from")?,
            to: to(),
        },
        ChannelKind::Command => Target::Command {
            command: form.parse("command")?,
            from: form.optional("from")?,
            to: to(),
        },
    })
}
