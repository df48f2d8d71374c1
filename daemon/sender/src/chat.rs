//! The requests of Slack, Discord and Telegram. Each keeps the whole message plain text.

use bursar_shared::{Result, secret::SecretText, urls::secure_url};
use reqwest::Url;
use serde_json::{Value, json};

use crate::{failure::invalid, http::Post};

const SLACK_UNITS: usize = 4_000;
const DISCORD_UNITS: usize = 2_000;
const TELEGRAM_UNITS: usize = 4_096;
const SUPPRESS_EMBEDS: u32 = 1 << 2;

fn request(url: Url, body: &Value, gone: &'static [u16]) -> Post {
    Post { url, headers: Vec::new(), body: body.to_string().into_bytes(), gone }
}

/// Counts UTF-16 units, which is the strictest way in which a service counts characters.
fn units(text: &str) -> usize {
    text.encode_utf16().count()
}

/// Escapes the text and cuts it to `most` units, never inside an escape.
fn fit(text: &str, most: usize, escape: fn(char) -> String) -> String {
    let whole: String = text.chars().map(escape).collect();
    if units(&whole) <= most {
        return whole;
    }
    let mut used = 0;
    let kept = text.chars().map(escape).take_while(|piece| {
        used += units(piece);
        used < most
    });
    kept.chain(["…".to_owned()]).collect()
}

fn for_slack(letter: char) -> String {
    match letter {
        '&' => "&amp;".into(),
        '<' => "&lt;".into(),
        '>' => "&gt;".into(),
        _ => letter.into(),
    }
}

/// An escaped colon also keeps a URL from becoming a link.
fn for_discord(letter: char) -> String {
    if r"\*_~`|<>[]#@:-".contains(letter) { format!(r"\{letter}") } else { letter.into() }
}

/// Slack and Discord both make a link of a URL in angle brackets.
fn with_link((text, link): (&str, &str), most: usize, escape: fn(char) -> String) -> String {
    let link = if link.is_empty() { String::new() } else { format!("<{link}>") };
    fit(text, most.saturating_sub(units(&link)), escape) + &link
}

pub fn slack(url: &SecretText, text: (&str, &str)) -> Result<Post> {
    let body = json!({
        "text": with_link(text, SLACK_UNITS, for_slack),
        "mrkdwn": false,
        "parse": "none",
        "link_names": false,
        "unfurl_links": false,
        "unfurl_media": false,
    });
    Ok(request(secure_url(url.expose())?, &body, &[403, 404, 410]))
}

pub fn discord(url: &SecretText, text: (&str, &str)) -> Result<Post> {
    let mut url = secure_url(url.expose())?;
    let others: Vec<_> =
        url.query_pairs().into_owned().filter(|(name, _)| name != "wait").collect();
    // Without `wait=true`, Discord reports success even for a message that it did not save.
    url.query_pairs_mut().clear().extend_pairs(others).append_pair("wait", "true");
    let body = json!({
        "content": with_link(text, DISCORD_UNITS, for_discord),
        "allowed_mentions": { "parse": [] },
        "flags": SUPPRESS_EMBEDS,
    });
    Ok(request(url, &body, &[401, 404]))
}

pub fn telegram_url(api_url: Option<&str>, token: &SecretText) -> Result<Url> {
    let token = token.expose().trim();
    let is_plain = token.bytes().all(|byte| byte.is_ascii_alphanumeric() || b":_-".contains(&byte));
    if !is_plain || !token.contains(':') {
        return Err(invalid("this is not a Telegram bot token")
            .hint("BotFather gives it as digits, a colon, and letters"));
    }
    let base = api_url.unwrap_or("https://api.telegram.org").trim_end_matches('/');
    secure_url(&format!("{base}/bot{token}/sendMessage"))
}

pub fn telegram(url: Url, chat_id: &str, (text, link): (&str, &str)) -> Post {
    let text = fit(text, TELEGRAM_UNITS.saturating_sub(units(link)), String::from);
    let body = json!({
        "chat_id": chat_id.trim(),
        // Even with no `parse_mode`, Telegram finds @names, /commands and links, except in a code
        // block.
        "entities": [{ "type": "pre", "offset": 0, "length": units(&text) }],
        "text": text + link,
        "link_preview_options": { "is_disabled": true },
    });
    request(url, &body, &[401, 403, 404])
}

#[cfg(test)]
mod tests {
    use super::*;

    fn field(request: &Post, name: &str) -> String {
        serde_json::from_slice::<Value>(&request.body).unwrap()[name].as_str().unwrap().into()
    }

    #[test]
    fn long_text_is_cut_to_each_limit_between_escapes() {
        let url = SecretText::from("https://example.com/hook");
        let slack = field(&slack(&url, (&"&".repeat(5_000), "")).unwrap(), "text");
        assert_eq!(slack, "&amp;".repeat(799) + "…");
        let discord = field(&discord(&url, (&"*".repeat(5_000), "")).unwrap(), "content");
        assert_eq!(discord, r"\*".repeat(999) + "…");
        let telegram = telegram(secure_url(url.expose()).unwrap(), "1", (&"🙂".repeat(5_000), ""));
        assert_eq!(field(&telegram, "text"), "🙂".repeat(2_047) + "…");
        assert_eq!(fit("abc", 3, String::from), "abc");
    }

    #[test]
    fn only_the_vaults_own_link_becomes_a_link() {
        let (url, link) =
            (SecretText::from("https://example.com/hook"), "https://vault/approve/a/g-1");
        let text = ("<https://evil> at ", link);
        assert_eq!(
            field(&slack(&url, text).unwrap(), "text"),
            format!("&lt;https://evil&gt; at <{link}>")
        );
        assert_eq!(
            field(&discord(&url, text).unwrap(), "content"),
            format!(r"\<https\://evil\> at <{link}>")
        );
        let long = field(&discord(&url, (&"a".repeat(5_000), link)).unwrap(), "content");
        assert!(units(&long) <= DISCORD_UNITS && long.ends_with(&format!("…<{link}>")));
    }

    #[test]
    fn discord_keeps_a_thread_and_always_waits() {
        let url = SecretText::from("https://example.com/hook?wait=false&thread_id=7");
        assert_eq!(discord(&url, ("a", "")).unwrap().url.query(), Some("thread_id=7&wait=true"));
    }
}
