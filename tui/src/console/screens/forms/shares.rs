//! The forms and form fields with which shares are dealt, given and checked.

use bursar_shared::{
    api::{Holder, RekeyGive, RekeyInfo, RekeyPhase, ShareCheck, Shares, Status},
    secret::SecretText,
    share_text,
};

use crate::{
    console::{
        context::{Context, Form, Transition},
        screens::share_pages::next_step,
    },
    files::new_shares::{self, ShareFiles},
    present::{Tone, keys},
};

pub const HOLDERS_HELP: &str = "Holders are optional: one for each share, as NAME or NAME=PUBLIC_KEY_FILE, with commas between.";
pub const FOLDER_HELP: &str =
    "With no folder, the shares are shown one at a time; encrypted ones need a folder.";

pub fn holders_in(form: &Form) -> Result<Vec<Holder>, String> {
    let named = form.value("holders").split(',').filter(|text| !text.trim().is_empty());
    named.map(|text| new_shares::parse_holder(text).map_err(|error| error.in_words())).collect()
}

/// Returns the reply handler that delivers the new shares. It fails at once, before any share
/// exists, if the form's folder cannot take them.
pub fn prepare_delivery(
    form: &Form,
    count: u8,
    holders: &[Holder],
) -> Result<impl FnOnce(&mut Context, Shares) + use<>, String> {
    let folder = form.path("save to folder")?;
    if folder.is_none() {
        new_shares::require_unencrypted(holders)
            .map_err(|error| format!("{error}; name a folder"))?;
    }
    let files = folder.as_deref().map(|folder| ShareFiles::reserve(folder, count, holders));
    let files = files.transpose().map_err(|error| error.in_words())?;
    Ok(move |cx: &mut Context, made: Shares| match files.map(|files| files.write(&made)) {
        Some(Ok(_)) => {
            let folder = folder.unwrap_or_default();
            cx.inform(
                format!("the shares are in {}; {}", folder.display(), next_step(&made)),
                Tone::Good,
            )
        }
        failed => {
            cx.transition = Some(Transition::ShowShares(made));
            if let Some(Err(error)) = failed {
                cx.inform(format!("{error}, so the shares are shown here"), Tone::Bad);
            }
        }
    })
}

fn one_share(form: &Form) -> Result<SecretText, String> {
    let mut shares = share_text::typed(form.value("share"));
    shares.pop().filter(|_| shares.is_empty()).ok_or_else(|| "give one share at a time".into())
}

pub fn check_form() -> Form {
    Form::new("Check a share", |form, cx| {
        cx.submit(None, ShareCheck { share: one_share(form)? }, |cx, share| {
            cx.inform(keys::good_share(&share), Tone::Good)
        });
        Ok(())
    })
    .paragraph("This only says whether the share is valid. It does not count towards unsealing.")
    .password("share")
}

/// Returns the current rekey if it is waiting for shares.
pub fn awaiting_shares(cx: &Context) -> Option<&RekeyInfo> {
    cx.status.as_ref()?.rekey.as_deref().filter(|rekey| rekey.phase != RekeyPhase::Ready)
}

/// The call names the rekey that was shown, so that the share cannot count towards a different one.
pub fn give_form(rekey: &RekeyInfo) -> Form {
    let title = match rekey.phase {
        RekeyPhase::Proof => "Enter your new share, to prove that you have it",
        _ => "Enter your current share, to consent to new ones",
    };
    let (id, phase) = (rekey.id.clone(), rekey.phase);
    let form = Form::new(title, move |form, cx| {
        let params = RekeyGive { id: id.clone(), share: one_share(form)?, progress: true };
        cx.submit(None, params, move |cx, status: Status| {
            let outcome = match &status.rekey {
                Some(rekey) => format!("share accepted; {}", keys::waiting_for(rekey)),
                None => "the new shares are in effect; take a backup now".into(),
            };
            // Reopen the form. Without it, the next holder's typing would trigger key bindings.
            if let Some(rekey) = status.rekey.filter(|rekey| rekey.phase == phase) {
                cx.open_form(give_form(&rekey));
            }
            cx.inform(outcome, Tone::Good);
        });
        Ok(())
    });
    let form = keys::plan(rekey)
        .iter()
        .fold(form, |form, (label, text)| form.paragraph(format!("{label}: {text}")));
    form.toned_paragraph(keys::waiting_for(rekey), Tone::Warn).password("share")
}
