//! The page on which an operator lets a device log in as their own account.

use bursar_shared::{
    Result,
    api::{SsoApprove, SsoDeny, SsoGet, UserCode},
    names::Namespace,
    protocol::http::ACCOUNT_PAGE_PATH,
    time::{Time, brief},
};
use serde_json::{Value, json};

use crate::{
    account::{Account, unknown_action},
    html,
    request::{Fields, Request},
    response::Response,
    routes::Route,
};

const TEMPLATE: &str = include_str!("account_page.html");

pub fn path(code: Option<&UserCode>) -> String {
    code.map_or(ACCOUNT_PAGE_PATH.into(), |code| format!("{ACCOUNT_PAGE_PATH}?user_code={code}"))
}

pub async fn answer(route: Route, request: &mut Request<'_>) -> Result<Response> {
    let form = if route == Route::AccountForm { Some(request.form().await?) } else { None };
    let (account, code) =
        (Account::of(request, Namespace::default()), request.query()?.parsed("user_code"));
    let (code, mut problem) = (code.clone().unwrap_or_default(), code.err());
    if let Some(form) = &form {
        match submit(&account, form, code.as_ref()).await {
            Ok(response) => return Ok(html::confined(response)),
            Err(error) => problem = Some(error),
        }
    }
    let device = async {
        let Some(user_code) = code.clone() else { return Ok(Value::Null) };
        let asked = account.call(SsoGet { user_code }, None).await?;
        let (asker, age) = (asked.caller.to_string(), brief(Time::now().since(asked.asked_at)));
        Ok(json!({"device": asked.device, "scopes": asked.scopes, "asker": asker, "age": age}))
    };
    account.show(TEMPLATE, json!({"user_code": code}), device, problem).await.map(html::confined)
}

async fn submit(
    account: &Account<'_, '_>,
    form: &Fields,
    code: Option<&UserCode>,
) -> Result<Response> {
    if let Some(response) = account.log_in_or_out(form, &path(code)).await? {
        return Ok(response);
    }
    let (action, user_code) = (form.required("action")?, code.cloned().ok_or_else(unknown_action)?);
    match (action, form.text("code")) {
        ("approve", Some(code)) => {
            account.call(SsoApprove { user_code }, account.step_up(code).await?).await?
        }
        ("approve", None) => account.call(SsoApprove { user_code }, None).await?,
        ("deny", _) => account.call(SsoDeny { user_code }, None).await?,
        _ => return Err(unknown_action()),
    };
    account.show(TEMPLATE, json!({"answer": action}), async { Ok(Value::Null) }, None).await
}
