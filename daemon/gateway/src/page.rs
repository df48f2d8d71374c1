//! The device verification page. It turns requests into actions for the daemon, and renders the
//! daemon's views as HTML.

use bursar_ipc::gateway::{Callback, PageAction, PageReply, RemoteRequestKind, View};
use bursar_shared::{
    Code, Error, Result,
    protocol::http::DEVICE_PAGE_PATH,
    time::{Time, brief},
};
use serde_json::json;

use crate::{
    account_page,
    html::{self, redirect},
    relay::DaemonCall,
    request::Request,
    response::{self, Response},
    routes::Route,
};

/// The `__Host-` prefix stops other hosts and plain HTTP from setting the cookie.
const COOKIE: &str = "__Host-bursar";

pub async fn answer(route: Route, request: &mut Request<'_>) -> Result<Response> {
    let page = call_daemon(route, request).await.unwrap_or_else(PageReply::failed);

    let mut response = match &page.view {
        Ok(View::ToIssuer { url }) => redirect(url),
        Ok(View::ToPage { user_code: Some(code) }) => {
            redirect(&format!("{DEVICE_PAGE_PATH}?user_code={code}"))
        }
        Ok(View::ToPage { user_code: None }) => redirect(DEVICE_PAGE_PATH),
        Ok(View::ToAccountPage { user_code }) => redirect(&account_page::path(user_code.as_ref())),
        Ok(_) => render(&page)?,
        Err(error) => response::failing(render(&page)?, error),
    };
    if let Some(cookie) = &page.cookie {
        response = html::with_cookie(response, COOKIE, cookie);
    }
    Ok(html::confined(response))
}

async fn call_daemon(route: Route, request: &mut Request<'_>) -> Result<PageReply> {
    let action = action(route, request).await?;
    let cookie = html::cookie(request, COOKIE);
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
            error: fields.text("error").map(|error| {
                format!(
                    "{error:.100} {:.300}",
                    fields.text("error_description").unwrap_or_default()
                )
            }),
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
    html::render(include_str!("page.html"), facts)
}
