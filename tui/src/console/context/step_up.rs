//! Asks for a second factor when a call needs one, and then makes the call again.

use bursar_shared::{Code, Error, api::AuthStepUp, error::FactorChallenge, methods::Method};

use super::{
    effect::{DaemonEffect, Effect},
    state::{AwaitingFactor, Context, Form, PendingCall},
};
use crate::present::Tone;

impl Context {
    /// Sets the call and its pop-up aside, so that cancelling loses nothing that was typed.
    pub(super) fn ask_for_factor(&mut self, pending: PendingCall, refusal: &Error) {
        self.awaiting_factor = Some(AwaitingFactor { pending, popup: self.popup.take() });
        self.open_form(form(refusal.details.factor.clone().unwrap_or_default()));
    }

    /// As [`Self::submit`], for a call whose parameter `signed` comes from the operator's ssh-agent.
    pub fn submit_signed<M: Method>(
        &mut self,
        params: M,
        challenge: FactorChallenge,
        then: impl FnOnce(&mut Self, M::Reply) + 'static,
    ) {
        self.submit(None, params, then);
        if let Some(Effect::Daemon(DaemonEffect::Call(call))) = self.effects.last_mut() {
            call.to_sign = Some(challenge);
        }
        self.inform("signing with your SSH key; touch it if it blinks", Tone::Warn);
    }

    fn resume(&mut self) {
        let Some(AwaitingFactor { mut pending, popup }) = self.awaiting_factor.take() else {
            return;
        };
        (self.popup, self.feedback) = (popup, None);
        // The copy is given up, so that a second refusal is reported and not asked about again.
        self.effects
            .extend(pending.call.take().map(|call| Effect::Daemon(DaemonEffect::Call(call))));
        self.pending_calls.push_back(pending);
    }

    /// Brings the first pop-up back once the form that asks for the factor has been closed.
    pub fn resume_if_cancelled(&mut self) {
        if let Some(AwaitingFactor { pending, popup }) =
            self.awaiting_factor.take_if(|_| self.popup.is_none())
        {
            self.popup = popup;
            (pending.on_error)(
                self,
                Code::FactorRequired
                    .error("nothing was changed, because this needs your second factor"),
            );
        }
    }
}

fn form(challenge: FactorChallenge) -> Form {
    let (statement, has_totp) = (challenge.statement.clone(), challenge.has_totp);
    let form = Form::new("Your second factor", move |form, cx| {
        let code = Some(form.secret("code")).filter(|code| !code.expose().trim().is_empty());
        match code {
            Some(_) => cx.submit(None, AuthStepUp { code, signed: None }, |cx, _| cx.resume()),
            None if challenge.statement.is_some() => {
                cx.submit_signed(AuthStepUp::default(), challenge.clone(), |cx, _| cx.resume())
            }
            None => return Err("type the code".into()),
        }
        Ok(())
    });
    let code = if has_totp {
        "the code from your authenticator, or a recovery code"
    } else {
        "a recovery code"
    };
    let form = match statement {
        Some(statement) => {
            let form = form.toned_paragraph(
                format!("Press Enter to sign this with your SSH key, or type {code}."),
                Tone::Strong,
            );
            statement.lines().fold(form, |form, line| form.fact("  |", line, Tone::Plain))
        }
        None => form.paragraph(format!("Type {code}. It holds for five minutes.")),
    };
    form.password("code")
}
