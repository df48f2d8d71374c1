//! The device verification page. It turns requests into actions for the daemon, and renders the
//! daemon's views as HTML.

use bursar_ipc::gateway::{Callback, PageAction, PageReply, RemoteRequestKind, View};
use bursar_shared::{
    Code, Error, Result,
    error::OrFail,
    escape::visible,
    protocol::http::DEVICE_PAGE_PATH,
    time::{Time, brief},
};
use hyper::{StatusCode, header};
use minijinja::{AutoEscape, Environment, value::Serde};
use serde_json::json;

use crate::{
    relay::DaemonCall,
    request::Request,
    response::{self, Response, WithHeader},
    routes::Route,
};

/// The `__Host-` prefix stops other hosts and plain HTTP from setting the cookie.
const COOKIE: &str = "__Host-bursar";
/// `SameSite` is not `Strict`, because the redirect back from the issuer must carry the cookie.
const COOKIE_RULES: &str = "Path=/; Secure; HttpOnly; SameSite=Lax";
const POLICY: &str =
    "default-src 'none'; style-src 'self'; base-uri 'none'; frame-ancestors 'none'";

pub fn style() -> Response {
    response::ok("text/css; charset=utf-8", response::whole(include_str!("page.css")))
}

pub async fn answer(route: Route, request: &mut Request<'_>) -> Result<Response> {
    let page = call_daemon(route, request).await.unwrap_or_else(PageReply::failed);
    let redirect =
        |location: &str| response::bare(StatusCode::SEE_OTHER).with(header::LOCATION, location);
    let mut response = match &page.view {
        Ok(View::ToIssuer { url }) => redirect(url),
        Ok(View::ToPage { user_code: Some(code) }) => {
            redirect(&format!("{DEVICE_PAGE_PATH}?user_code={code}"))
        }
        Ok(View::ToPage { user_code: None }) => redirect(DEVICE_PAGE_PATH),
        Ok(_) => render(&page)?,
        Err(error) => response::failing(render(&page)?, error),
    };
    if let Some(cookie) = &page.cookie {
        let end = if cookie.expose().is_empty() { "; Max-Age=0" } else { "" };
        response = response.with(
            header::SET_COOKIE,
            &format!("{COOKIE}={}; {COOKIE_RULES}{end}", cookie.expose()),
        );
    }
    Ok(response
        .with(header::CONTENT_SECURITY_POLICY, POLICY)
        .with(header::REFERRER_POLICY, "same-origin"))
}

async fn call_daemon(route: Route, request: &mut Request<'_>) -> Result<PageReply> {
    let action = action(route, request).await?;
    let lines = request
        .head
        .headers
        .get_all(header::COOKIE)
        .iter()
        .filter_map(|line| str::from_utf8(line.as_bytes()).ok());
    let own = |pair: &str| Some(pair.trim().strip_prefix(COOKIE)?.strip_prefix('=')?.into());
    let cookie = lines.flat_map(|line| line.split(';')).find_map(own);
    DaemonCall::open(request, RemoteRequestKind::Page { cookie, action }).await?.receive().await
}

async fn action(route: Route, request: &mut Request<'_>) -> Result<PageAction> {
    let fields = if route.method() == hyper::Method::GET {
        request.query()?
    } else {
        request.form().await?
    };
    let user_code = fields
        .text("user_code")
        .map(str::parse)
        .transpose()
        .map_err(|why: &str| Code::InvalidParams.error(why))?;
    let (csrf, unknown) = (fields.text("csrf").unwrap_or_default().into(), || {
        Code::InvalidRequest.error("this is not a request that the page makes")
    });
    Ok(match route {
        Route::SignOut => PageAction::SignOut { csrf },
        Route::Answer => PageAction::Answer {
            user_code: user_code.ok_or_else(unknown)?,
            approve: fields.required("answer")? == "approve",
            csrf,
        },
        Route::Callback => PageAction::Return(Callback {
            issuer: request
                .gateway
                .router
                .parameter(request.head.uri.path(), "issuer")
                .and_then(|name| name.parse().ok())
                .ok_or_else(unknown)?,
            state: fields.required("state")?.into(),
            code: fields.text("code").map(Into::into),
            iss: fields.text("iss").map(Into::into),
        }),
        _ => PageAction::Show { user_code, issuer: fields.parsed("issuer")? },
    })
}

fn render(PageReply { view, signed_in, .. }: &PageReply) -> Result<Response> {
    let failure =
        |error: &Error| json!({ "view": "failure", "message": error.message, "hint": error.hint });
    let mut facts = view.as_ref().map_or_else(failure, |view| json!(view));
    if let Ok(View::Confirm { request, .. }) = view {
        facts["asker"] = request.caller.to_string().into();
        facts["age"] = brief(Time::now().since(request.asked_at)).into();
    }
    if let Some((person, csrf)) = signed_in {
        (facts["person"], facts["csrf"]) = (json!(person), json!(csrf));
    }
    let mut templates = Environment::new();
    templates.set_auto_escape_callback(|_| AutoEscape::Html);
    // HTML escaping does not stop a character such as a right-to-left mark from reordering the text
    // around it.
    templates.add_filter("visible", |text: &str| visible(text).into_owned());
    let html =
        templates.render_str(include_str!("page.html"), Serde(facts)).or_fail("draw the page")?;
    Ok(response::ok("text/html; charset=utf-8", response::whole(html)))
}
