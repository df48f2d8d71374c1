//! The Factors screen: the operator's own second factors.

use bursar_shared::{
    api::{
        FactorAdd, FactorConfirm, FactorInfo, FactorKind, FactorList, FactorRemove, NewFactor,
        RecoveryCodes,
    },
    error::FactorChallenge,
    names::Name,
};

use super::{
    list::{ListContent, ListScreen},
    screen::actions,
};
use crate::{
    auth::ssh_signer::read_public_key,
    console::{
        context::{Context, Form, Popup, Stale},
        widgets::{Cell, Column, PagedList, faint, plain},
    },
    present::{Document, factor},
};

actions! {
    AddTotp: Char('n'), "add an authenticator";
    AddSshKey: Char('s'), "add an SSH key";
    Remove: Char('d'), "remove";
}

#[derive(Default)]
pub struct Factors;

impl ListContent for Factors {
    type Item = FactorInfo;
    type Query = FactorList;
    type Action = Action;

    const COLUMNS: &[Column] =
        &[Column("KIND", 5, 0), Column("LAST USE", 8, 0), Column("FACTOR", 20, 1)];

    fn title(&self, _: &PagedList) -> String {
        "Your second factors".into()
    }

    fn when_empty(&self) -> &'static str {
        "You have no second factor, so a program that reads a login that you saved can approve as \
         you. Press n to add an authenticator app, or s to add an SSH key."
    }

    fn id(factor: &FactorInfo) -> String {
        factor.id.to_string()
    }

    fn searchable(one: &FactorInfo) -> Option<String> {
        Some(format!("{} {}", one.kind, factor::what(one)))
    }

    fn cells(&self, one: &FactorInfo, cx: &Context) -> Vec<Cell> {
        let last_use =
            one.last_used_at.map_or_else(|| faint("never"), |last| plain(cx.times.age(last)));
        vec![plain(one.kind), last_use, plain(factor::what(one))]
    }

    fn describe(&self, one: &FactorInfo, doc: &mut Document, cx: &Context) {
        doc.field("factor", factor::what(one));
        doc.field("added", cx.times.full(one.created_at));
        doc.field(
            "recovery",
            format!("{} codes are unused; adding a factor makes new ones", one.recovery_codes_left),
        );
    }

    fn offers(&self, action: Action, item: Option<&FactorInfo>, _: &Context) -> bool {
        action != Action::Remove || item.is_some()
    }

    fn act(screen: &mut ListScreen<Self>, action: Action, cx: &mut Context) {
        cx.open_form(match (action, screen.selected.clone()) {
            (Action::AddSshKey, _) => ssh_key_form(),
            (Action::Remove, Some(one)) => remove_form(one),
            _ => totp_form(),
        });
    }
}

fn totp_form() -> Form {
    Form::new("Add an authenticator app", |form, cx| {
        let params = FactorAdd {
            kind: FactorKind::Totp,
            password: form.secret("password"),
            public_key: None,
        };
        cx.submit(None, params, |cx, new| cx.open_form(scan_form(new)));
        Ok(())
    })
    .paragraph(
        "From then on, approving and anything else that widens access asks for its code. Type \
         your password to begin.",
    )
    .password("password")
}

fn scan_form(NewFactor { id, uri, .. }: NewFactor) -> Form {
    let uri = uri.unwrap_or_else(|| "".into());
    Form::new("Scan the QR code", move |form, cx| {
        cx.submit(
            None,
            FactorConfirm { id: id.clone(), code: Some(form.secret("code")), signed: None },
            show_recovery_codes(&id),
        );
        Ok(())
    })
    .paragraph("Scan it with your authenticator, or type this key into it:")
    .paragraph(factor::typed_secret(&uri))
    .paragraph("Then type the code that it shows.")
    .password("code")
    .beside(factor::qr_code(&uri))
}

fn ssh_key_form() -> Form {
    Form::new("Add an SSH key", |form, cx| {
        let file = form.regular_file("file", "name the key's .pub file")?;
        let public_key = read_public_key(&file).map_err(|error| error.in_words())?;
        let params = FactorAdd {
            kind: FactorKind::Ssh,
            password: form.secret("password"),
            public_key: Some(public_key.clone()),
        };
        cx.submit(None, params, |cx, NewFactor { id, statement, .. }| {
            let challenge =
                FactorChallenge { has_totp: false, public_keys: vec![public_key], statement };
            cx.submit_signed(
                FactorConfirm { id: id.clone(), code: None, signed: None },
                challenge,
                show_recovery_codes(&id),
            );
        });
        Ok(())
    })
    .paragraph(
        "Name the key's .pub file. Your ssh-agent must hold the key, and will sign each approval.",
    )
    .paragraph(factor::SSH_AGENT_WARNING)
    .text("file", "")
    .password("password")
}

fn show_recovery_codes(factor: &Name) -> impl FnOnce(&mut Context, RecoveryCodes) + use<> {
    let id = factor.to_string();
    |cx, codes| {
        (cx.popup, cx.feedback, cx.just_made) =
            (Some(Popup::recovery_codes(&codes)), None, Some(id));
        cx.mark_stale(Stale::Scopes);
    }
}

fn remove_form(one: FactorInfo) -> Form {
    let title = format!("Remove the factor {}?", one.id);
    Form::question(title, move |cx| {
        cx.change(None, FactorRemove { id: one.id.clone() }, "removed the factor".into())
    })
    .warning("With no factor left, your login alone can approve again.")
}
