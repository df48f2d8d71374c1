//! The form that ends a lockdown.

use bursar_shared::{api::SysAcceptRows, share_text};

use crate::console::context::Form;

pub fn form(threshold: u8) -> Form {
    let form = Form::new("End the lockdown", |form, cx| {
        let shares = form.values("share").flat_map(share_text::typed).collect();
        cx.change(
            None,
            SysAcceptRows { shares },
            "the lockdown has ended, and an alarm records it".into(),
        );
        Ok(())
    });
    let form = form
        .warning("Every grant, token, agent and operator that the vault now lists will count again. Revoke what should not, first.")
        .paragraph(format!("{threshold} share holders must agree, each by entering their share here."));
    (0..threshold).fold(form, |form, _| form.password("share"))
}
