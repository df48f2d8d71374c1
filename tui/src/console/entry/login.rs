//! The login form.

use bursar_shared::{
    api::{AuthLogin, AuthWhoami, LoggedInAs},
    scope::Scope,
};

use crate::{
    auth::claims::claims,
    console::{
        Demo,
        app::{App, Stage},
        context::{Context, Stale},
        desk::Desk,
        effect::{Effect, Errand},
        popup::Popup,
        widgets::Form,
    },
};

pub fn login_form(demo: Option<&Demo>) -> Form {
    let form = Form::new("Log in", |form, cx| {
        let (name, password) = (Some(form.parse("name")?), Some(form.secret("password")));
        cx.submit(
            None,
            AuthLogin { name, password, claims: claims(), ..AuthLogin::default() },
            open_desk,
        );
        Ok(())
    });
    let form = match demo {
        Some(demo) => form.paragraph(format!(
            "The demo's name is {} and its password is {}",
            demo.owner,
            demo.password.expose()
        )),
        None => form.paragraph("The vault is open. This login is kept in memory only."),
    };
    form.text("name", "").password("password").fixed()
}

pub fn fill_in_login(cx: &mut Context) {
    if let (Some(demo), Some(form)) = (&cx.demo, cx.popup.as_mut().and_then(Popup::form_mut)) {
        form.set("name", demo.owner);
        form.set("password", demo.password.expose());
    }
}

pub(super) fn open_desk(app: &mut App, login: LoggedInAs) {
    app.cx.call(None, AuthWhoami {}, |app, me| match me {
        Err(error) => app.lock(error.message.clone()),
        Ok(me) => {
            app.enter(Stage::Desk(Desk::new()));
            app.login_number += 1;
            let cx = &mut app.cx;
            if let Some(first) =
                me.scopes.keys().next().filter(|_| !me.scopes.contains_key(&cx.namespace))
            {
                cx.namespace = first.clone();
            }
            (cx.me, cx.stale, cx.notice) = (Some(me), Stale::Everything, None);
            let recovered = cx.status.as_ref().filter(|status| status.recovery_until.is_some());
            if let Some(status) = recovered.filter(|_| cx.holds_vault_wide(Scope::KeysRotate)) {
                cx.ask(super::passphrase::set_form(status));
            }
            cx.effects.extend(login.tokens.map(|tokens| {
                Effect::Daemon(Errand::LoggedIn(app.login_number, tokens.refresh_token))
            }));
        }
    });
}
