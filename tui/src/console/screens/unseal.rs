//! The unseal screen: a hidden prompt for a share, and the progress towards the quorum.

use bursar_shared::{api::SysUnseal, share_text};

use crate::{
    console::{
        context::Context,
        widgets::{KeyAction, LineEditor, bar},
    },
    present::{Document, Tone, describe},
};

#[derive(Default)]
pub struct Unseal {
    input: LineEditor,
    /// Enter was pressed on an incomplete share. That may be a line wrap, so only a second Enter
    /// sends it.
    paused: bool,
}

impl Unseal {
    pub fn edit(&mut self, edit: impl FnOnce(&mut LineEditor)) {
        edit(&mut self.input);
        self.paused = false;
    }

    pub fn act(&mut self, action: KeyAction, cx: &mut Context) {
        match action {
            KeyAction::FillFromDemo => {
                let given =
                    cx.status.as_ref().map(|status| status.given.as_slice()).unwrap_or_default();
                let mut shares = cx.demo.iter().flat_map(|demo| (1..=u8::MAX).zip(&demo.shares));
                *self = Self::default();
                self.input.paste(
                    shares
                        .find(|(number, _)| !given.contains(number))
                        .map_or("", |(_, share)| share.expose()),
                );
            }
            KeyAction::Submit if self.input.text().trim().is_empty() => {}
            KeyAction::Submit
                if !self.paused && share_text::unfinished(self.input.text()).is_some() =>
            {
                self.paused = true;
                cx.inform("that is not a whole share yet: go on, or press Enter again to send it as it is", Tone::Warn);
            }
            KeyAction::Submit => {
                for share in share_text::typed(std::mem::take(self).input.text()) {
                    cx.query(None, SysUnseal { share }, |cx, status| {
                        if status.sealed {
                            cx.inform("share accepted", Tone::Good);
                        }
                    });
                }
            }
            _ => *self = Self::default(),
        }
    }

    pub fn describe(&self, doc: &mut Document, cx: &Context) {
        let Some(status) = &cx.status else { return };
        doc.heading("The vault is sealed");
        doc.paragraph(
            &format!(
                "Any {} of its {} shares open it, given here or anywhere else.",
                status.threshold, status.shares
            ),
            Tone::Plain,
        );
        if status.passphrase {
            doc.paragraph("It has a passphrase: press Ctrl-P. To open it with shares is a recovery, and raises an alarm.", Tone::Warn);
        }
        doc.blank();
        let gauge = bar(
            status.progress.into(),
            status.threshold.into(),
            doc.columns.saturating_sub(22).min(48),
        );
        doc.toned_field(
            "progress",
            format!("{gauge} {} of {}", status.progress, status.threshold),
            Tone::Good,
        );
        let given = match status.progress_lapses_at {
            Some(lapse) => format!(
                "number {}; if the rest do not come, they are forgotten {}",
                describe::numbers(&status.given),
                cx.times.age(lapse)
            ),
            None => "none yet".to_owned(),
        };
        doc.field("given", given);
        doc.blank();
        let typed = self.input.text();
        let entered = match share_text::unfinished(typed) {
            _ if typed.is_empty() => "▏type or paste yours; it stays hidden".to_owned(),
            Some(symbols) => format!("••••••••▏{symbols} of {} symbols", share_text::SYMBOLS),
            None if share_text::find(typed).is_empty() => "••••••••▏".to_owned(),
            None => "••••••••▏a whole share; press Enter".to_owned(),
        };
        doc.labelled(("share", Tone::Heading), (&entered, Tone::Strong));
        status.warnings.iter().for_each(|warning| doc.toned_field("warning", warning, Tone::Bad));

        if let Some(demo) = &cx.demo {
            doc.heading("The demo's shares (a real vault never shows them again)");
            for (number, share) in (1..).zip(&demo.shares) {
                doc.indented((&format!("{number}  "), Tone::Faint), (share.expose(), Tone::Plain));
            }
        }
    }
}
