//! A channel in words.

use bursar_shared::{
    Code, Result,
    api::{ChannelInfo, ChannelStatus, Tested},
    names::{self, Name},
};

use super::{Sheet, Times, Tone, text::count};

pub fn tone(status: ChannelStatus) -> Tone {
    match status {
        ChannelStatus::Untried => Tone::Faint,
        ChannelStatus::Working => Tone::Good,
        ChannelStatus::Failing | ChannelStatus::Stopped => Tone::Bad,
    }
}

pub fn last_delivery(channel: &ChannelInfo, times: &Times) -> String {
    channel.last_delivery_at.map_or_else(|| "never".into(), |at| times.age(at))
}

pub fn last_error(channel: &ChannelInfo, times: &Times) -> Option<String> {
    channel.last_error.as_ref().map(|error| format!("{}: {}", times.age(error.at), error.message))
}

pub fn test_outcome(name: &Name, tested: &Tested) -> Result<String> {
    match &tested.error {
        None => Ok(format!("a test message was delivered through {name}")),
        Some(cause) => Err(Code::Failed
            .error(format!("the test of {name} failed: {cause}"))
            .hint("to change its settings, remove it and add it again")),
    }
}

pub fn describe(sheet: &mut Sheet, channel: &ChannelInfo, times: &Times) {
    sheet.field("kind", channel.kind);
    sheet.toned("status", channel.status, tone(channel.status));
    if channel.status == ChannelStatus::Stopped {
        sheet.say("Nothing more is sent until a test succeeds.", Tone::Warn);
    }
    sheet.field(
        "sent",
        channel.last_delivery_at.map_or_else(|| "never".into(), |at| times.full(at)),
    );
    sheet.optional("error", last_error(channel, times));
    sheet.optional("waiting", (channel.waiting > 0).then(|| count(channel.waiting, "notice")));
    sheet.optional("retry", channel.retry_at.map(|at| times.full(at)));
    sheet.field("added", format!("{} by {}", times.full(channel.created_at), channel.created_by));

    sheet.heading("What it gets");
    let beyond = if channel.vault_wide { ", and the vault as a whole" } else { " only" };
    sheet.field("about", format!("{}{beyond}", channel.namespace));
    sheet.field("severity", format!("{} and above", channel.min_severity));
    let events = names::join(channel.events.iter().map(|kind| kind.as_str()), " ");
    sheet.field("events", if events.is_empty() { "all" } else { &events });
    sheet.optional("template", channel.template.as_ref());
}
