//! Creating the vault, and showing its shares one at a time.

use std::ops::ControlFlow;

use bursar_shared::api::{Shares, SysInit};

use crate::{
    console::{app::Stage, bindings::Action, context::Context, widgets::Form},
    present::{Sheet, Tone},
};

pub fn init_form() -> Form {
    Form::new("Create the vault", |form, cx| {
        let (owner, password) = (form.parse("owner")?, form.new_password()?);
        let init = SysInit { shares: form.parse("shares")?, threshold: form.parse("needed")?, owner, password, replace: false };
        cx.submit(None, init, |app, made| app.enter(Stage::Shares(ShareShow { made, step: 0, warned: false })));
        Ok(())
    })
    .say("This vault is empty. Name its first owner, and choose how its key is split: after each restart, that many shares are needed to open it.")
    .text("owner", "")
    .password_twice()
    .text("shares", "5")
    .text("needed", "3")
    .fixed()
}

/// Each share has a blank page before it, so that one holder can leave before the next share shows.
pub struct ShareShow {
    made: Shares,
    step: usize,
    pub warned: bool,
}

impl ShareShow {
    /// Breaks after the last share.
    pub fn act(&mut self, action: Action) -> ControlFlow<()> {
        self.step =
            if action == Action::Left { self.step.saturating_sub(1) } else { self.step + 1 };
        self.warned = false;
        if self.step < 2 * self.made.shares.len() {
            ControlFlow::Continue(())
        } else {
            ControlFlow::Break(())
        }
    }

    pub fn warn_of_quitting(&mut self, cx: &mut Context) {
        self.warned = true;
        cx.tell("the shares are not shown again; Ctrl-C once more quits, and `bursar init --replace` then starts again", Tone::Bad);
    }

    pub fn describe(&self, sheet: &mut Sheet) {
        let (Shares { shares, threshold, .. }, number) = (&self.made, self.step / 2 + 1);
        sheet.heading(&format!("Share {number} of {}", shares.len()));
        sheet.blank();
        match shares.get(number - 1).filter(|_| self.step % 2 == 1) {
            None => sheet.say(
                &format!("Press Enter when only the holder of share {number} can see the screen."),
                Tone::Plain,
            ),
            Some(share) => {
                sheet.say(share.expose(), Tone::Strong);
                sheet.blank();
                sheet.say("Copy it to a password manager, or write it down: case, spaces, dashes and line breaks in it do not matter.", Tone::Plain);
            }
        }
        sheet.blank();
        sheet.say(&format!("Any {threshold} shares open the vault. With fewer, nobody can, and the shares are never shown again."), Tone::Warn);
    }
}
