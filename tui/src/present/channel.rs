//! Formats notification channels.

use bursar_shared::{
    Code, Result,
    api::{ChannelInfo, ChannelStatus, Tested},
    names::{self, Name},
};

use super::{Document, TimeFormatter, Tone, text::count};

pub fn tone(status: ChannelStatus) -> Tone {
    match status {
        ChannelStatus::Untried => Tone::Faint,
        ChannelStatus::Working => Tone::Good,
        ChannelStatus::Failing | ChannelStatus::Stopped => Tone::Bad,
    }
}

pub fn last_delivery(channel: &ChannelInfo, times: &TimeFormatter) -> String {
    channel.last_delivery_at.map_or_else(|| "never".into(), |at| times.age(at))
}

pub fn last_error(channel: &ChannelInfo, times: &TimeFormatter) -> Option<String> {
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

pub fn describe(doc: &mut Document, channel: &ChannelInfo, times: &TimeFormatter) {
    doc.field("kind", channel.kind);
    doc.toned_field("status", channel.status, tone(channel.status));
    if channel.status == ChannelStatus::Stopped {
        doc.paragraph("Nothing more is sent until a test succeeds.", Tone::Warn);
    }
    doc.field("sent", channel.last_delivery_at.map_or_else(|| "never".into(), |at| times.full(at)));
    doc.optional_field("error", last_error(channel, times));
    doc.optional_field("waiting", (channel.waiting > 0).then(|| count(channel.waiting, "notice")));
    doc.optional_field("retry", channel.retry_at.map(|at| times.full(at)));
    doc.field("added", format!("{} by {}", times.full(channel.created_at), channel.created_by));

    doc.heading("What it gets");
    let beyond = if channel.vault_wide { ", and the vault as a whole" } else { " only" };
    doc.field("about", format!("{}{beyond}", channel.namespace));
    doc.field("severity", format!("{} and above", channel.min_severity));
    let events = names::join(channel.events.iter().map(|kind| kind.as_str()), " ");
    doc.field("events", if events.is_empty() { "all" } else { &events });
    doc.optional_field("template", channel.template.as_ref());
}
