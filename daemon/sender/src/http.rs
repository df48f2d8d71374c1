//! Sends one POST and interprets the response. This module also builds the signed webhook request.

use std::time::Duration;

use bursar_ipc::{Authorities, sender::DeliveryFailure};
use bursar_shared::{Result, error::OrFail, secret::SecretText, time::Time, urls};
use data_encoding::HEXLOWER;
use hmac::{Hmac, KeyInit, Mac};
use reqwest::{Response, StatusCode, Url, header};
use serde_json::Value;
use sha2::Sha256;

use crate::{failure::connection_failed, message::Message, trust};

/// A response body is read only to find a "retry after" value, or a Telegram chat's new id.
const BODY_BYTES: usize = 16 << 10;

pub struct Post {
    pub url: Url,
    pub headers: Vec<(&'static str, String)>,
    pub body: Vec<u8>,
    /// The statuses by which this service says that the address will never work again.
    pub gone: &'static [u16],
}

pub fn json(message: &Message) -> Result<Vec<u8>> {
    let mut line = serde_json::to_vec(message).or_fail("encode the message")?;
    line.push(b'\n');
    Ok(line)
}

/// The time is signed with the body, so that a receiver can refuse a replay.
pub fn signed(url: &SecretText, key: &SecretText, message: &Message, now: Time) -> Result<Post> {
    let (body, timestamp) = (json(message)?, now.seconds().to_string());
    let mac =
        Hmac::<Sha256>::new_from_slice(key.expose().as_bytes()).or_fail("sign the message")?;
    let tag = mac.chain_update(&timestamp).chain_update(".").chain_update(&body).finalize();
    let signature = format!("sha256={}", HEXLOWER.encode(&tag.into_bytes()));
    let headers = vec![("x-bursar-timestamp", timestamp), ("x-bursar-signature", signature)];
    Ok(Post { url: urls::secure_url(url.expose())?, headers, body, gone: &[410] })
}

impl Post {
    pub async fn post(
        self,
        now: Time,
        authorities: Option<&Authorities>,
    ) -> Result<(), DeliveryFailure> {
        let Self { url, headers, mut body, gone } = self;
        let host = url.host_str().unwrap_or("?").to_owned();
        let unreachable = |error: reqwest::Error| connection_failed(&error.without_url(), &host);
        let client = trust::http_client(&url, authorities).map_err(unreachable)?;
        let send = async |body: &[u8]| {
            let request = client.post(url.clone()).header(header::CONTENT_TYPE, "application/json");
            let request =
                headers.iter().fold(request, |request, (name, value)| request.header(*name, value));
            let response = request.body(body.to_vec()).send().await.map_err(unreachable)?;
            let (status, wait) =
                (response.status(), response.headers().get(header::RETRY_AFTER).cloned());
            Ok::<_, DeliveryFailure>((status, wait, start_of_refusal(response).await))
        };
        let mut answer = send(&body).await?;
        if follow_moved_chat(&mut body, &answer.2).is_some() {
            answer = send(&body).await?;
        }
        let (status, wait, reply) = answer;
        if status.is_success() {
            return Ok(());
        }
        // The body is never quoted: it may echo the URL, or be a page that the caller may not read.
        let is_final = gone.contains(&status.as_u16());
        let advice = match status.as_u16() {
            _ if is_final => "; its address or token is no longer valid",
            300..400 => "; redirects are not followed",
            400 | 401 | 403 | 404 => "; check the channel's settings",
            _ => "",
        };
        let is_busy =
            matches!(status, StatusCode::TOO_MANY_REQUESTS | StatusCode::SERVICE_UNAVAILABLE);
        let retry_after =
            retry_after(wait.as_ref().and_then(|value| value.to_str().ok()), &reply, now)
                .filter(|_| is_busy);
        Err(DeliveryFailure {
            message: format!("the service answered {status}{advice}"),
            retry_after,
            is_final,
            is_partial: false,
        })
    }
}

async fn start_of_refusal(mut response: Response) -> Vec<u8> {
    let mut body = Vec::new();
    while !response.status().is_success()
        && body.len() < BODY_BYTES
        && let Ok(Some(chunk)) = response.chunk().await
    {
        body.extend_from_slice(&chunk);
    }
    body
}

/// A Telegram group gets a new id when it becomes a supergroup, and the old one answers with that.
fn follow_moved_chat(request: &mut Vec<u8>, reply: &[u8]) -> Option<()> {
    let id = serde_json::from_slice::<Value>(reply)
        .ok()?
        .pointer("/parameters/migrate_to_chat_id")?
        .as_i64()?;
    let mut fields: Value = serde_json::from_slice(request).ok()?;
    *fields.get_mut("chat_id")? = id.to_string().into();
    *request = serde_json::to_vec(&fields).ok()?;
    Some(())
}

/// Discord and Telegram give the wait in the body, more precisely than the header that other
/// services use.
fn retry_after(header: Option<&str>, body: &[u8], now: Time) -> Option<Duration> {
    let body: Value = serde_json::from_slice(body).unwrap_or_default();
    let in_body =
        ["/retry_after", "/parameters/retry_after"].map(|place| body.pointer(place)?.as_f64());
    let seconds = in_body.into_iter().flatten().next().or_else(|| header?.trim().parse().ok());
    match seconds {
        Some(seconds) => Duration::try_from_secs_f64(seconds).ok(),
        None => {
            let date = jiff::fmt::rfc2822::DateTimeParser::new().parse_timestamp(header?).ok()?;
            Some(Time::from(date).since(now))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_way_of_saying_retry_after_is_read_and_nonsense_is_not() {
        for (header, body, millis) in [
            (Some("7"), "rate_limited", Some(7_000)),
            (Some("2"), r#"{"retry_after": 1.25}"#, Some(1_250)),
            (None, r#"{"parameters": {"retry_after": 9}}"#, Some(9_000)),
            (Some("Thu, 01 Jan 1970 00:01:00 GMT"), "", Some(60_000)),
            (Some("NaN"), "", None),
            (Some("soon"), "{", None),
            (None, r#"{"retry_after": -1}"#, None),
            (None, r#"{"retry_after": 1e300}"#, None),
        ] {
            let wait = retry_after(header, body.as_bytes(), Time::from_seconds(0));
            assert_eq!(wait.map(|wait| wait.as_millis()), millis, "{header:?} {body}");
        }
    }
}
