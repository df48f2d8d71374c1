//! Formats rekeys, shares and health checks.

use bursar_shared::api::{CheckResult, Health, RekeyInfo, RekeyPhase};

use super::{Document, TimeFormatter, Tone, text::count};

/// Says what the rekey is waiting for.
pub fn waiting_for(rekey: &RekeyInfo) -> String {
    let shares = |kind| count(rekey.needed, &format!("more {kind} share"));
    match rekey.phase {
        RekeyPhase::Consent => format!("{} must consent", shares("current")),
        RekeyPhase::Ready => format!("{} must hand out the new shares", rekey.started_by),
        RekeyPhase::Proof => format!("{} must be entered", shares("new")),
    }
}

/// Returns everything that a holder consents to, with each public key in full.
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

pub fn rekey(doc: &mut Document, rekey: &RekeyInfo, times: &TimeFormatter) {
    plan(rekey).iter().for_each(|(label, text)| doc.field(label, text));
    doc.toned_field("next", waiting_for(rekey), Tone::Warn);
    doc.field("ends", times.full(rekey.expires_at));
}

pub fn health(doc: &mut Document, health: &Health) {
    for check in &health.checks {
        let tone = match check.result {
            CheckResult::Ok => Tone::Good,
            CheckResult::Warning => Tone::Warn,
            CheckResult::Problem => Tone::Bad,
        };
        doc.labelled(
            (check.result.as_str(), tone),
            (&format!("{}: {}", check.name, check.finding), Tone::Plain),
        );
        if let Some(remedy) = &check.remedy {
            doc.labelled(("  to fix", Tone::Faint), (remedy, Tone::Strong));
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
