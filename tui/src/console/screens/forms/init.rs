//! The form that creates the vault.

use bursar_shared::api::SysInit;

use super::shares::{FOLDER_HELP, HOLDERS_HELP, holders_in, prepare_delivery};
use crate::console::context::Form;

pub fn form() -> Form {
    Form::new("Create the vault", |form, cx| {
        let (owner, password, holders) = (form.parse("owner")?, form.new_password()?, holders_in(form)?);
        let (shares, threshold) = (form.parse("shares")?, form.parse("needed")?);
        let deliver = prepare_delivery(form, shares, &holders)?;
        cx.submit(None, SysInit { shares, threshold, owner, password, holders, replace: false }, deliver);
        Ok(())
    })
    .paragraph("This vault is empty. Name its first owner, and choose how its key is split: after each restart, that many shares are needed to open it.")
    .paragraph(format!("{HOLDERS_HELP} {FOLDER_HELP}"))
    .text("owner", "")
    .password_twice()
    .text("shares", "5")
    .text("needed", "3")
    .text("holders", "")
    .text("folder", "")
    .without_cancel()
}
