//! Logging in by single sign-on: a link to open, and polling until it has been answered.

use std::time::Duration;

use bursar_shared::{Code, api::SsoPoll, secret::SecretText, time::Time};

use super::login::open_desk;
use crate::{
    auth::claims::{claims, sso_start},
    console::{context::Context, popup::Popup},
    present::Tone,
};

pub struct Waiting {
    device_code: SecretText,
    pub poll_at: Time,
}

pub fn start(cx: &mut Context) {
    let params = match sso_start(None) {
        Ok(params) => params,
        Err(error) => return cx.tell(error.in_words(), Tone::Bad),
    };
    cx.query(None, params, |app, codes| {
        let title = format!("Single sign-on, with the code {}", codes.user_code);
        let note =
            "Open this link in a browser on any machine. Approve only if it shows this code.";
        app.cx.popup = Some(Popup::to_copy(title, note, &codes.verification_uri_complete));
        wait(&mut app.cx, codes.device_code, codes.interval);
    });
}

fn wait(cx: &mut Context, device_code: SecretText, seconds: u64) {
    let poll_at = cx.times.now + Duration::from_secs(seconds.clamp(1, 60));
    cx.sign_on = Some(Waiting { device_code, poll_at });
}

/// Closing the link brings the login form back, which ends the wait.
pub fn poll_if_due(cx: &mut Context) {
    let now = cx.times.now;
    let Some(Waiting { device_code, .. }) = cx.sign_on.take_if(|waiting| waiting.poll_at <= now)
    else {
        return;
    };
    cx.call(
        None,
        SsoPoll { device_code: device_code.clone(), claims: claims() },
        |app, outcome| match outcome {
            Ok(login) => open_desk(app, login),
            Err(error) if matches!(error.code, Code::AuthorizationPending | Code::SlowDown) => {
                wait(
                    &mut app.cx,
                    device_code,
                    error.details.retry_after_seconds.unwrap_or_default(),
                );
            }
            Err(error) => app.lock(error.message.clone()),
        },
    );
}
