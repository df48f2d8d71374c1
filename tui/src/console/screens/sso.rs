//! Logs in by single sign-on: shows a link to open, and polls until the login is approved.

use std::time::Duration;

use bursar_shared::{Error, api::SsoPoll};

use super::forms::login;
use crate::{
    auth::{
        claims::{claims, sso_start},
        device_code::PollSchedule,
    },
    console::context::{Context, Popup, SignOn},
    present::Tone,
};

pub fn start(cx: &mut Context) {
    let params = match sso_start(None) {
        Ok(params) => params,
        Err(error) => return cx.inform(error.in_words(), Tone::Bad),
    };
    cx.query(None, params, |cx, codes| {
        let title = format!("Single sign-on, with the code {}", codes.user_code);
        let note =
            "Open this link in a browser on any machine. Approve only if it shows this code.";
        cx.popup = Some(Popup::to_copy(title, note, &codes.verification_uri_complete));
        let schedule = PollSchedule::new(codes.interval);
        cx.sign_on = Some(SignOn { device_code: codes.device_code, schedule, poll_at: None });
        schedule_poll(cx);
    });
}

fn schedule_poll(cx: &mut Context) {
    if let Some(SignOn { schedule, poll_at, .. }) = &mut cx.sign_on {
        let wait = schedule.interval.clamp(Duration::from_secs(1), Duration::from_mins(1));
        *poll_at = Some(cx.times.now + wait);
    }
}

/// Polling stops when the link is closed, because the login form that returns clears `cx.sign_on`.
pub fn poll_if_due(cx: &mut Context) {
    if let Some(SignOn { device_code, poll_at, .. }) = &mut cx.sign_on
        && poll_at.take_if(|due| *due <= cx.times.now).is_some()
    {
        let poll = SsoPoll { device_code: device_code.clone(), claims: claims() };
        cx.call(None, poll, on_poll_error, login::finish);
    }
}

fn on_poll_error(cx: &mut Context, error: Error) {
    match cx.sign_on.as_mut().is_some_and(|sign_on| sign_on.schedule.keep_waiting(&error)) {
        true => schedule_poll(cx),
        false => cx.lock(error.message.clone()),
    }
}
