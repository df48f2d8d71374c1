//! What the gateway's pages share: cookies, the headers that confine a page, and rendering.

use bursar_shared::{Result, error::OrFail, escape::visible, secret::SecretText};
use hyper::{StatusCode, header};
use minijinja::{AutoEscape, Environment, value::Serde};
use serde_json::Value;

use crate::{
    request::Request,
    response::{self, Response, WithHeader},
};

/// `SameSite` is not `Strict`, because a link from a chat or an issuer must carry the cookie.
const COOKIE_RULES: &str = "Path=/; Secure; HttpOnly; SameSite=Lax";
const POLICY: &str =
    "default-src 'none'; style-src 'self'; base-uri 'none'; frame-ancestors 'none'";

pub fn style() -> Response {
    response::ok("text/css; charset=utf-8", response::whole(include_str!("page.css")))
}

pub fn cookie(request: &Request<'_>, name: &str) -> Option<SecretText> {
    let lines = request
        .head
        .headers
        .get_all(header::COOKIE)
        .iter()
        .filter_map(|line| str::from_utf8(line.as_bytes()).ok());
    let own = |pair: &str| Some(pair.trim().strip_prefix(name)?.strip_prefix('=')?.into());
    lines.flat_map(|line| line.split(';')).find_map(own)
}

/// An empty value deletes the cookie.
pub fn with_cookie(response: Response, name: &str, value: &SecretText) -> Response {
    let end = if value.expose().is_empty() { "; Max-Age=0" } else { "" };
    response.with(header::SET_COOKIE, &format!("{name}={}; {COOKIE_RULES}{end}", value.expose()))
}

pub fn redirect(location: &str) -> Response {
    response::bare(StatusCode::SEE_OTHER).with(header::LOCATION, location)
}

/// Forbids scripts and frames, and keeps the page's address from other sites.
pub fn confined(response: Response) -> Response {
    response
        .with(header::CONTENT_SECURITY_POLICY, POLICY)
        .with(header::REFERRER_POLICY, "same-origin")
}

pub fn render(template: &str, facts: Value) -> Result<Response> {
    let mut templates = Environment::new();
    templates.set_auto_escape_callback(|_| AutoEscape::Html);
    // HTML escaping does not stop a character such as a right-to-left mark from reordering the text
    // around it.
    templates.add_filter("visible", |text: &str| visible(text).into_owned());
    let html = templates.render_str(template, Serde(facts)).or_fail("draw the page")?;
    Ok(response::ok("text/html; charset=utf-8", response::whole(html)))
}
