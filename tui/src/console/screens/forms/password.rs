//! The forms that change your own password, and recover an owner's with shares.

use bursar_shared::{
    api::{AuthChangePassword, AuthRecover},
    share_text,
};

use crate::{
    console::context::{Form, Transition},
    present::Tone,
};

pub fn change_form() -> Form {
    Form::new("Change your password", |form, cx| {
        let params = AuthChangePassword {
            current: form.secret("current password"),
            password: form.secret("new password"),
        };
        cx.change(
            None,
            params,
            "your password is changed, and your other logins have ended".into(),
        );
        Ok(())
    })
    .password("current password")
    .password_twice("new password")
}

/// The form has a field for each share, so that a refused share can be retyped alone.
pub fn recovery_form(threshold: u8) -> Form {
    let form = Form::new("Recover an owner's password", |form, cx| {
        let shares = form.values("share").flat_map(share_text::typed).collect();
        cx.submit(
            None,
            AuthRecover {
                name: form.parse("owner")?,
                password: form.secret("new password"),
                shares,
            },
            |cx, _| {
                cx.transition = Some(Transition::ShowLogin);
                cx.inform(
                    "the password is replaced, and an alarm records it; now log in",
                    Tone::Good,
                );
            },
        );
        Ok(())
    });
    let form = form.paragraph(format!("{threshold} share holders must agree, each by entering their share here. Ctrl-U clears a field."));
    (0..threshold).fold(form.text("owner", "").password_twice("new password"), |form, _| {
        form.password("share")
    })
}
