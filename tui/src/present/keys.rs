//! A rekey's plan and the doctor's findings, each as a sheet.

use bursar_shared::api::{CheckResult, Health, RekeyInfo, RekeyPhase};

use super::{Sheet, Times, Tone, text::count};

/// What the rekey waits for.
pub fn awaited(rekey: &RekeyInfo) -> String {
    let shares = |kind| count(rekey.needed, &format!("more {kind} share"));
    match rekey.phase {
        RekeyPhase::Consent => format!("{} must consent", shares("current")),
        RekeyPhase::Ready => format!("{} must deal the new shares", rekey.started_by),
        RekeyPhase::Proof => format!("{} must be given back", shares("new")),
    }
}

/// Everything that a holder consents to, each key in full.
pub fn plan(rekey: &RekeyInfo) -> Vec<(&'static str, String)> {
    let RekeyInfo { id, started_by, threshold, shares, .. } = rekey;
    let mut lines = vec![
        ("rekey", format!("{id}, started by {started_by}")),
        ("makes", format!("{shares} new shares, of which any {threshold} open the vault")),
    ];
    lines.extend((1..).zip(&rekey.holders).map(|(number, holder)| {
        let how = match &holder.public_key {
            Some(key) => format!("encrypted to {key}"),
            None => format!("handed over by {started_by}"),
        };
        ("holder", format!("{number}: {}, {how}", holder.name))
    }));
    if rekey.holders.is_empty() {
        lines.push(("holders", format!("not named; {started_by} sees every new share")));
    }
    lines
}

pub fn rekey(sheet: &mut Sheet, rekey: &RekeyInfo, times: &Times) {
    plan(rekey).iter().for_each(|(label, text)| sheet.field(label, text));
    sheet.toned("waits", awaited(rekey), Tone::Warn);
    sheet.field("ends", times.full(rekey.expires_at));
}

pub fn health(sheet: &mut Sheet, health: &Health) {
    for check in &health.checks {
        let tone = match check.result {
            CheckResult::Ok => Tone::Good,
            CheckResult::Warning => Tone::Warn,
            CheckResult::Problem => Tone::Bad,
        };
        sheet.item(
            (check.result.as_str(), tone),
            (&format!("{}: {}", check.name, check.finding), Tone::Plain),
        );
        if let Some(remedy) = &check.remedy {
            sheet.item(("  to mend", Tone::Faint), (remedy, Tone::Strong));
        }
    }
}

pub fn good_share(share: &bursar_shared::api::ShareInfo) -> String {
    let holder = share.holder.as_ref().map(|holder| format!(", held by {holder},"));
    format!(
        "share {}{} is good (generation {})",
        share.number,
        holder.unwrap_or_default(),
        share.generation
    )
}
