//! Formats enrolments, devices and the allowlist status of executables.

use bursar_shared::api::{Asker, Attested, DeviceInfo, DeviceStatus, PendingEnrolment};

use super::{Document, TimeFormatter, Tone, describe};

pub const ALLOWLIST_ON: &str = "The first entry turns the allowlist on: from then, this namespace's agents are refused, on open connections too, unless they run a listed program.";

pub fn device_tone(status: DeviceStatus) -> Tone {
    match status {
        DeviceStatus::Active => Tone::Good,
        DeviceStatus::Suspended | DeviceStatus::Revoked => Tone::Bad,
        DeviceStatus::Retired => Tone::Faint,
    }
}

pub fn attested_tone(attested: Attested) -> Tone {
    match attested {
        Attested::Unchecked => Tone::Faint,
        Attested::Allowed => Tone::Good,
        Attested::Disabled | Attested::Unlisted | Attested::Unreadable => Tone::Bad,
    }
}

pub fn pending(doc: &mut Document, pending: &PendingEnrolment, times: &TimeFormatter) {
    let (asked, ends) = (times.age(pending.asker.asked_at), times.age(pending.expires_at));
    doc.field("asked", format!("{asked}; the code ends {ends}"));
    doc.field("key", pending.public_key);
    requester(doc, &pending.asker);
}

pub fn device(doc: &mut Document, device: &DeviceInfo, times: &TimeFormatter) {
    doc.field("agent", &device.agent);
    doc.toned_field("status", device.status, device_tone(device.status));
    if device.status == DeviceStatus::Retired {
        doc.paragraph("Its agent was removed, or has another key.", Tone::Faint);
    }
    doc.field("key", device.public_key);
    doc.field("enrolled", format!("{} by {}", times.full(device.enrolled_at), device.enrolled_by));
    let revoked = device.revoked_at.zip(device.revoked_by.as_ref());
    doc.optional_field("revoked", revoked.map(|(at, by)| format!("{} by {by}", times.full(at))));
    requester(doc, &device.asker);
}

fn requester(doc: &mut Document, asker: &Asker) {
    describe::caller(doc, &asker.caller);
    let name = asker.wanted_name.as_ref().map(|name| format!("the name {name}"));
    let place = asker.wanted_namespace.as_ref().map(|name| format!("the namespace {name}"));
    let requested: Vec<_> = name.into_iter().chain(place).collect();
    if !requested.is_empty() || asker.claims.hostname.is_some() {
        doc.heading("What it claims (not checked)");
    }
    doc.optional_field("wants", (!requested.is_empty()).then(|| requested.join(" in ")));
    doc.optional_field("host", asker.claims.hostname.as_ref());
}
