//! The forms that use, set and remove the vault's passphrase.

use bursar_shared::{
    api::{PassphraseRemove, PassphraseSet, Status, SysUnsealPassphrase},
    secret::SecretText,
    share_text,
};

use crate::console::context::Form;

pub fn unseal_form() -> Form {
    Form::new("Unseal with the passphrase", |form, cx| {
        cx.submit(None, SysUnsealPassphrase { passphrase: form.secret("passphrase") }, |_, _| {});
        Ok(())
    })
    .password("passphrase")
}

/// Adds a field for each required share. Just after a recovery none is required, because a quorum
/// has just opened the vault.
fn with_share_fields(form: Form, status: &Status) -> Form {
    let count = if status.recovery_until.is_some() { 0 } else { status.threshold };
    (0..count).fold(form, |form, _| form.password("share"))
}

fn shares_in(form: &Form) -> Vec<SecretText> {
    form.values("share")
        .filter(|text| !text.trim().is_empty())
        .flat_map(share_text::typed)
        .collect()
}

pub fn set_form(status: &Status) -> Form {
    let form = Form::new("Set the vault's passphrase", |form, cx| {
        let current =
            Some(form.secret("current passphrase")).filter(|current| !current.expose().is_empty());
        let params = PassphraseSet {
            passphrase: form.secret("new passphrase"),
            current,
            shares: shares_in(form),
        };
        cx.change(
            None,
            params,
            "the passphrase is set; if the daemon reads it from a file, update that too".into(),
        );
        Ok(())
    });
    let form = form.password_twice("new passphrase");
    let form = match status {
        Status { recovery_until: Some(_), .. } => {
            form.paragraph("Shares opened the vault in place of its passphrase. If that is lost, choose a new one now; Esc keeps it.")
        }
        Status { passphrase: true, threshold, .. } => {
            form.paragraph(format!("Give the current passphrase, or else {threshold} shares.")).password("current passphrase")
        }
        Status { threshold, .. } => {
            form.paragraph(format!("Whoever knows it can open the vault alone, so {threshold} share holders must agree."))
        }
    };
    with_share_fields(form, status)
}

pub fn remove_form(status: &Status) -> Form {
    let form = Form::new("Remove the vault's passphrase?", |form, cx| {
        cx.change(
            None,
            PassphraseRemove { shares: shares_in(form) },
            "only the shares open the vault now".into(),
        );
        Ok(())
    });
    with_share_fields(
        form.paragraph(
            "The shares become the only way in, so enough holders must first enter theirs.",
        ),
        status,
    )
}
