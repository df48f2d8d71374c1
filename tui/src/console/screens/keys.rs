//! The Keys screen: the shares and their holders, with rekey, passphrase, rotation and backup.

use std::path::Path;

use bursar_shared::api::{
    KeyRotate, RekeyCancel, RekeyDeal, RekeyInfo, RekeyPhase, RekeyStart, ShareInfo, ShareList,
    Status,
};

use super::{
    forms::{passphrase, shares},
    list::{ListContent, ListScreen},
    screen::actions,
};
use crate::{
    console::{
        context::{Context, Form},
        widgets::{Cell, Column, PagedList, faint, plain},
    },
    files::backup,
    present::{Document, Tone, keys},
};

actions! {
    GiveShare: Char('a'), "give a share", needs(KeysRead);
    Deal: Char('t'), "hand out the new shares", needs(KeysRotate);
    CancelRekey: Char('x'), "cancel the rekey", needs(KeysRotate);
    StartRekey: Char('n'), "replace the shares", needs(KeysRotate);
    BackUp: Char('b'), "back up", needs(BackupsCreate);
    CheckShare: Char('c'), "check a share", needs(KeysRead);
    SetPassphrase: Char('p'), "set a passphrase", needs(KeysRotate);
    RemovePassphrase: Char('d'), "remove the passphrase", needs(KeysRotate);
    RotateKey: Char('R'), "rotate the key", needs(KeysRotate);
}

#[derive(Default)]
pub struct Keys;

fn holder(share: &ShareInfo) -> &str {
    share.holder.as_ref().map_or("-", |holder| holder.as_str())
}

impl ListContent for Keys {
    type Item = ShareInfo;
    type Query = ShareList;
    type Action = Action;

    const COLUMNS: &[Column] =
        &[Column("NO.", 3, 0), Column("HOLDER", 10, 1), Column("LAST CHECK", 10, 0)];
    const SPLIT: (u16, u16) = (40, 0);

    fn title(&self, _: &PagedList) -> String {
        "Shares".into()
    }

    fn when_empty(&self) -> &'static str {
        "No share matches."
    }

    fn id(share: &ShareInfo) -> String {
        format!("share {}", share.number)
    }

    fn searchable(share: &ShareInfo) -> Option<String> {
        Some(format!("{} {}", share.number, holder(share)))
    }

    fn cells(&self, share: &ShareInfo, cx: &Context) -> Vec<Cell> {
        let proved =
            share.proved_at.map_or(("never".into(), Tone::Warn), |time| faint(cx.times.age(time)));
        vec![plain(share.number), plain(holder(share)), proved]
    }

    fn describe(&self, share: &ShareInfo, doc: &mut Document, cx: &Context) {
        doc.optional_field("holder", share.holder.as_ref());
        doc.field("checked", share.proved_at.map_or("never".into(), |time| cx.times.full(time)));
        let Some(status) = &cx.status else { return };
        doc.heading("The vault");
        doc.field(
            "shares",
            format!(
                "any {} of {}, generation {}",
                status.threshold, status.shares, status.generation
            ),
        );
        doc.field(
            "unseal",
            if status.passphrase {
                "with the passphrase, or with shares"
            } else {
                "with shares only"
            },
        );
        match status.backed_up_at {
            Some(time) => doc.field("backup", cx.times.full(time)),
            None => doc.toned_field("backup", "none since these shares were made", Tone::Warn),
        }
        if let Some(rekey) = &status.rekey {
            doc.heading("A rekey is in progress");
            keys::rekey(doc, rekey, &cx.times);
        }
    }

    fn offers(&self, action: Action, _: Option<&ShareInfo>, cx: &Context) -> bool {
        let Some(status) = &cx.status else { return false };
        let phase = status.rekey.as_ref().map(|rekey| rekey.phase);
        match action {
            Action::StartRekey => phase.is_none(),
            Action::GiveShare => shares::awaiting_shares(cx).is_some(),
            Action::Deal => phase == Some(RekeyPhase::Ready),
            Action::CancelRekey => phase.is_some(),
            Action::RemovePassphrase => status.passphrase,
            _ => true,
        }
    }

    fn act(_: &mut ListScreen<Self>, action: Action, cx: &mut Context) {
        let Some(status) = &cx.status else { return };
        let form = match (action, status.rekey.as_deref()) {
            (Action::StartRekey, _) => start_form(status),
            (Action::GiveShare, Some(rekey)) => shares::give_form(rekey),
            (Action::CheckShare, _) => shares::check_form(),
            (Action::Deal, Some(rekey)) => deal_form(rekey.clone()),
            (Action::CancelRekey, _) => Form::question("Cancel the rekey?", |cx| {
                cx.change(None, RekeyCancel {}, "the rekey is cancelled".into())
            })
            .paragraph(
                "The current shares stay, and any new ones that were handed out never open the vault.",
            ),
            (Action::SetPassphrase, _) => passphrase::set_form(status),
            (Action::RemovePassphrase, _) => passphrase::remove_form(status),
            (Action::BackUp, _) => backup_form(cx),
            (Action::RotateKey, _) => rotate_form(),
            _ => return,
        };
        cx.open_form(form);
    }
}

fn start_form(status: &Status) -> Form {
    Form::new("Propose new shares", |form, cx| {
        let (shares, threshold) =
            (form.parse("number of shares")?, form.parse("needed to unseal")?);
        cx.submit(
            None,
            RekeyStart { shares, threshold, holders: shares::holders_in(form)? },
            |cx, rekey| {
                cx.inform(format!("the rekey has begun; {}", keys::waiting_for(&rekey)), Tone::Good)
            },
        );
        Ok(())
    })
    .paragraph(
        "First, enough holders consent by entering their current shares. You then hand out the new \
         ones, and enough holders enter those. Until then the current shares keep working.",
    )
    .paragraph(shares::HOLDERS_HELP)
    .text("number of shares", &status.shares.to_string())
    .text("needed to unseal", &status.threshold.to_string())
    .text("holders", "")
}

fn deal_form(rekey: RekeyInfo) -> Form {
    Form::new("Hand out the new shares", move |form, cx| {
        let deliver = shares::prepare_delivery(form, rekey.shares, &rekey.holders)?;
        cx.submit(None, RekeyDeal { id: rekey.id.clone() }, deliver);
        Ok(())
    })
    .paragraph(format!(
        "They are handed out only once. {} Your login ends first, since holders take turns at this screen.",
        shares::FOLDER_HELP
    ))
    .text("save to folder", "")
}

fn backup_form(cx: &Context) -> Form {
    Form::new("Back up the vault", |form, cx| {
        let target = form.path("file")?.ok_or("name a file")?;
        let path =
            backup::resolve_target(target, cx.times.now).map_err(|error| error.in_words())?;
        cx.start_job("backing up", move |client, report| {
            let taken = backup::to_file(client, &path, report)?;
            Ok(backup::describe(
                &taken,
                std::path::absolute(&path).unwrap_or(path.clone()).display(),
            ))
        });
        Ok(())
    })
    .paragraph(
        "The whole vault goes to a new, encrypted file, which a quorum of the current shares \
         opens.",
    )
    .text("file", &backup::default_path(Path::new(""), cx.times.now).to_string_lossy())
}

pub fn rotate_form() -> Form {
    Form::question("Rotate the key?", |cx| {
        // A job has a connection of its own, on which no second factor has been proved.
        if cx.me.as_ref().is_some_and(|me| !me.factors.is_empty()) {
            return cx.change(None, KeyRotate { progress: true }, "rotated the key".into());
        }
        cx.start_job("rotating the key", |client, report| {
            let rotated = client.call_with_progress(&KeyRotate { progress: true }, report)?;
            Ok(format!("every data key is now under key version {}", rotated.kek_version))
        });
    })
    .paragraph(
        "Every data key is wrapped again under a new key. Fetches go on meanwhile, and the shares \
         stay as they are.",
    )
}
