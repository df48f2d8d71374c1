//! The form that creates the vault.

use bursar_shared::api::SysInit;

use super::shares::{FOLDER_HELP, HOLDERS_HELP, holders_in, prepare_delivery};
use crate::console::context::Form;

pub fn form() -> Form {
    Form::new("Create the vault", |form, cx| {
        let (owner, password, holders) = (form.parse("owner's name")?, form.secret("password"), holders_in(form)?);
        let (shares, threshold) = (form.parse("number of shares")?, form.parse("needed to unseal")?);
        let deliver = prepare_delivery(form, shares, &holders)?;
        cx.submit(None, SysInit { shares, threshold, owner, password, holders, replace: false }, deliver);
        Ok(())
    })
    .paragraph("This vault is empty. Name its first owner, and choose how many shares its key is split into, and how many of them must be entered after each restart.")
    .paragraph(format!("{HOLDERS_HELP} {FOLDER_HELP}"))
    .text("owner's name", "")
    .password_twice("password")
    .text("number of shares", "5")
    .text("needed to unseal", "3")
    .text("holders", "")
    .text("save to folder", "")
    .without_cancel()
}
