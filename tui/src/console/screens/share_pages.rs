//! Shows new shares to their holders, one at a time.

use std::ops::ControlFlow;

use bursar_shared::{api::Shares, share_text};

use crate::{
    console::{
        context::Context,
        widgets::{KeyAction, Scroll},
    },
    files::new_shares,
    present::{Document, Tone},
};

fn is_rekey(made: &Shares) -> bool {
    made.generation > 1
}

pub fn next_step(made: &Shares) -> &'static str {
    match is_rekey(made) {
        true => "they take effect once enough holders have entered their new share",
        false => "now unseal, which proves that the shares were kept correctly",
    }
}

/// Each share follows a blank page, so that one holder can leave before the next share shows.
pub struct SharePages {
    made: Shares,
    step: usize,
    pub warned: bool,
    pub scroll: Scroll,
}

impl SharePages {
    pub fn new(made: Shares) -> Self {
        Self { made, step: 0, warned: false, scroll: Scroll::default() }
    }

    pub fn offers(&self, action: KeyAction) -> bool {
        let shows_share = self.step % 2 == 1;
        match action {
            KeyAction::Open => !shows_share,
            KeyAction::Submit | KeyAction::Left => shows_share,
            _ => true,
        }
    }

    /// Returns `Break` after the last share, with advice on what to do next.
    pub fn act(&mut self, action: KeyAction) -> ControlFlow<&'static str> {
        if self.scroll.act(action) {
            return ControlFlow::Continue(());
        }
        self.scroll = Scroll::default();
        // There is no way back to an earlier share, because the last holder could then read them
        // all.
        self.step =
            if action == KeyAction::Left { self.step - self.step % 2 } else { self.step + 1 };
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
        cx.inform(format!("the shares are not shown again; Ctrl-C once more quits, and {remedy} then starts again"), Tone::Bad);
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
