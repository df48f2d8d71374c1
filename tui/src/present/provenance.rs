//! Where an agent came from, in words: its enrolment, its device and its executable.

use bursar_shared::api::{Asker, Attested, DeviceInfo, DeviceStatus, PendingEnrolment};

use super::{Sheet, Times, Tone, describe};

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

pub fn enrolment(sheet: &mut Sheet, pending: &PendingEnrolment, times: &Times) {
    let (asked, ends) = (times.age(pending.asker.asked_at), times.age(pending.expires_at));
    sheet.field("asked", format!("{asked}; the code ends {ends}"));
    sheet.field("key", pending.public_key);
    asker(sheet, &pending.asker);
}

pub fn device(sheet: &mut Sheet, device: &DeviceInfo, times: &Times) {
    sheet.field("agent", &device.agent);
    sheet.toned("status", device.status, device_tone(device.status));
    if device.status == DeviceStatus::Retired {
        sheet.say("Its agent was removed, or has another key.", Tone::Faint);
    }
    sheet.field("key", device.public_key);
    sheet
        .field("enrolled", format!("{} by {}", times.full(device.enrolled_at), device.enrolled_by));
    let revoked = device.revoked_at.zip(device.revoked_by.as_ref());
    sheet.optional("revoked", revoked.map(|(at, by)| format!("{} by {by}", times.full(at))));
    asker(sheet, &device.asker);
}

fn asker(sheet: &mut Sheet, asker: &Asker) {
    describe::caller(sheet, &asker.caller);
    let name = asker.wanted_name.as_ref().map(|name| format!("the name {name}"));
    let place = asker.wanted_namespace.as_ref().map(|name| format!("the namespace {name}"));
    let wishes: Vec<_> = name.into_iter().chain(place).collect();
    if !wishes.is_empty() || asker.claims.hostname.is_some() {
        sheet.heading("What it claims (not checked)");
    }
    sheet.optional("wants", (!wishes.is_empty()).then(|| wishes.join(" in ")));
    sheet.optional("host", asker.claims.hostname.as_ref());
}
