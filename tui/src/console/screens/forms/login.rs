//! The login form.

use bursar_shared::{
    Error,
    api::{AuthLogin, AuthWhoami, LoggedInAs},
};

use crate::{
    auth::claims::claims,
    console::context::{Context, Form, Popup, Transition},
};

/// After a lock, the cursor starts in the password field. Whoever types their password from habit
/// would otherwise show it in the name field.
pub fn form(cx: &Context) -> Form {
    let form = Form::new("Log in", |form, cx| {
        let (name, password) = (Some(form.parse("name")?), Some(form.secret("password")));
        cx.submit(
            None,
            AuthLogin { name, password, claims: claims(), ..AuthLogin::default() },
            finish,
        );
        Ok(())
    });
    let form = match &cx.demo {
        Some(demo) => form.paragraph(format!(
            "The demo's name is {} and its password is {}",
            demo.owner,
            demo.password.expose()
        )),
        None => form.paragraph("The vault is unsealed. This login is kept in memory only."),
    };
    let mut form =
        form.text("name", cx.last_name.as_deref().unwrap_or_default()).password("password");
    if cx.last_name.is_some() {
        form.set("password", "");
    }
    form.without_cancel()
}

pub fn fill_from_demo(cx: &mut Context) {
    if let (Some(demo), Some(form)) = (&cx.demo, cx.popup.as_mut().and_then(Popup::form_mut)) {
        form.set("name", demo.owner);
        form.set("password", demo.password.expose());
    }
}

/// Asks which scopes the new login holds, and then opens the screens.
pub fn finish(cx: &mut Context, login: LoggedInAs) {
    let refresh_token = login.tokens.map(|tokens| tokens.refresh_token);
    let on_error = |cx: &mut Context, error: Error| cx.lock(error.message.clone());
    cx.call(None, AuthWhoami {}, on_error, |cx, me| {
        cx.transition = Some(Transition::LoggedIn { me, refresh_token });
    });
}
