//! The forms and form fields with which shares are dealt, given and checked.

use std::ops::ControlFlow;

use bursar_shared::{
    api::{Holder, RekeyGive, RekeyInfo, RekeyPhase, ShareCheck, Shares, Status},
    secret::SecretText,
    share_text,
};

use crate::{
    console::{
        app::{App, Stage},
        bindings::Action,
        context::Context,
        widgets::{Form, Scroll},
    },
    files::new_shares::{self, ShareFiles},
    present::{Document, Tone, keys},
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
pub fn outlet(
    form: &Form,
    count: u8,
    holders: &[Holder],
) -> Result<impl FnOnce(&mut App, Shares) + use<>, String> {
    let folder = form.path("folder")?;
    if folder.is_none() {
        new_shares::require_unencrypted(holders)
            .map_err(|error| format!("{error}; name a folder"))?;
    }
    let files = folder.as_deref().map(|folder| ShareFiles::reserve(folder, count, holders));
    let files = files.transpose().map_err(|error| error.in_words())?;
    Ok(move |app: &mut App, made: Shares| match files.map(|files| files.write(&made)) {
        Some(Ok(_)) => {
            let folder = folder.unwrap_or_default();
            app.cx.tell(
                format!("the shares are in {}; {}", folder.display(), next_step(&made)),
                Tone::Good,
            )
        }
        failed => {
            app.enter(Stage::Shares(ShareShow {
                made,
                step: 0,
                warned: false,
                scroll: Scroll::default(),
            }));
            if let Some(Err(error)) = failed {
                app.cx.tell(format!("{error}, so the shares are shown here"), Tone::Bad);
            }
        }
    })
}

fn is_rekey(made: &Shares) -> bool {
    made.generation > 1
}

fn next_step(made: &Shares) -> &'static str {
    match is_rekey(made) {
        true => "they take effect once a quorum is given back",
        false => "now unseal, which proves that the shares were kept correctly",
    }
}

/// Each share follows a blank page, so that one holder can leave before the next share shows.
pub struct ShareShow {
    made: Shares,
    step: usize,
    pub warned: bool,
    pub scroll: Scroll,
}

impl ShareShow {
    /// Returns `Break` after the last share, with advice on what to do next.
    pub fn act(&mut self, action: Action) -> ControlFlow<&'static str> {
        if self.scroll.act(action) {
            return ControlFlow::Continue(());
        }
        self.scroll = Scroll::default();
        // There is no way back to an earlier share, because the last holder could then read them
        // all.
        self.step = if action == Action::Left { self.step - self.step % 2 } else { self.step + 1 };
        self.warned = false;
        if self.step < 2 * self.made.shares.len() {
            ControlFlow::Continue(())
        } else {
            ControlFlow::Break(next_step(&self.made))
        }
    }

    pub fn warn_of_quitting(&mut self, cx: &mut Context) {
        self.warned = true;
        let remedy =
            if is_rekey(&self.made) { "`bursar rekey cancel`" } else { "`bursar init --replace`" };
        cx.tell(format!("the shares are not shown again; Ctrl-C once more quits, and {remedy} then starts again"), Tone::Bad);
    }

    pub fn describe(&self, doc: &mut Document) {
        let (Shares { shares, threshold, .. }, index) = (&self.made, self.step / 2);
        doc.heading(&new_shares::title(&self.made, index));
        doc.blank();
        match shares.get(index).filter(|_| self.step % 2 == 1) {
            None => doc.paragraph(
                &format!(
                    "Press Enter when only the holder of share {} can see the screen.",
                    index + 1
                ),
                Tone::Plain,
            ),
            Some(share) => {
                share.expose().lines().for_each(|line| doc.paragraph(line, Tone::Strong));
                doc.blank();
                let advice = match share.expose().starts_with(share_text::PREFIX) {
                    true => {
                        "Copy it to a password manager, or write it down: case, spaces, dashes and line breaks in it do not matter."
                    }
                    false => {
                        "Save every line of it, without the margin. `age --decrypt` opens it with the holder's private key."
                    }
                };
                doc.paragraph(advice, Tone::Plain);
            }
        }
        doc.blank();
        doc.paragraph(&format!("Any {threshold} shares open the vault. With fewer, nobody can, and the shares are never shown again."), Tone::Warn);
    }
}

fn one_share(form: &Form) -> Result<SecretText, String> {
    let mut shares = share_text::typed(form.value("share"));
    shares.pop().filter(|_| shares.is_empty()).ok_or_else(|| "give one share at a time".into())
}

pub fn check_form() -> Form {
    Form::new("Check a share", |form, cx| {
        cx.submit(None, ShareCheck { share: one_share(form)? }, |app, share| {
            app.cx.tell(keys::good_share(&share), Tone::Good)
        });
        Ok(())
    })
    .paragraph("The share is judged and forgotten: it counts towards nothing.")
    .password("share")
}

/// Returns the current rekey if it is waiting for shares.
pub fn awaiting_shares(cx: &Context) -> Option<&RekeyInfo> {
    cx.status.as_ref()?.rekey.as_deref().filter(|rekey| rekey.phase != RekeyPhase::Ready)
}

/// The call names the rekey that was shown, so that the share cannot count towards a different one.
pub fn give_form(rekey: &RekeyInfo) -> Form {
    let title = match rekey.phase {
        RekeyPhase::Proof => "Give your new share back",
        _ => "Consent to new shares with your current one",
    };
    let (id, phase) = (rekey.id.clone(), rekey.phase);
    let form = Form::new(title, move |form, cx| {
        let params = RekeyGive { id: id.clone(), share: one_share(form)?, progress: true };
        cx.submit(None, params, move |app, status: Status| {
            let news = match &status.rekey {
                Some(rekey) => format!("share accepted; {}", keys::waiting_for(rekey)),
                None => "the new shares are in effect; take a backup now".into(),
            };
            // Reopen the form. Without it, the next holder's typing would trigger key bindings.
            if let Some(rekey) = status.rekey.filter(|rekey| rekey.phase == phase) {
                app.cx.ask(give_form(&rekey));
            }
            app.cx.tell(news, Tone::Good);
        });
        Ok(())
    });
    let form = keys::plan(rekey)
        .iter()
        .fold(form, |form, (label, text)| form.paragraph(format!("{label}: {text}")));
    form.toned_paragraph(keys::waiting_for(rekey), Tone::Warn).password("share")
}
