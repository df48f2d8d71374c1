//! The Operators screen: each operator's roles, password and status.

use bursar_shared::{
    api::{
        OperatorAdd, OperatorDisable, OperatorEnable, OperatorInfo, OperatorList, OperatorPin,
        OperatorRemove, OperatorResetFactors, OperatorResetPassword, OperatorSetRole,
    },
    names::Subject,
    scope::{Role, Scope},
};

use super::{
    list::{BulkAction, ListContent, ListScreen},
    screen::actions,
};
use crate::{
    console::{
        context::{Change, Context, Form},
        widgets::{Cell, Column, PagedList, plain},
    },
    present::{
        Document, factor,
        identity::{operator_status, role, roles},
    },
};

const WHOLE_VAULT: &str = "the whole vault";
const NO_ROLE: &str = "none";

actions! {
    New: Char('n'), "new", needs(OperatorsWrite);
    SetRole: Char('e'), "set role", needs(OperatorsWrite);
    ResetPassword: Char('p'), "reset password", needs(OperatorsWrite);
    ResetFactors: Char('f'), "remove their second factors", needs(OperatorsWrite), unhinted();
    PinUid: Char('u'), "limit to one user of this machine", needs(OperatorsWrite), unhinted();
    Disable: Char('s'), "disable", needs(OperatorsWrite);
    Enable: Char('r'), "enable", needs(OperatorsWrite);
    Delete: Char('d'), "remove", needs(OperatorsWrite);
    ShowAudit: Char('t'), "history", needs(AuditRead);
}

#[derive(Default)]
pub struct Operators;

impl ListContent for Operators {
    type Item = OperatorInfo;
    type Query = OperatorList;
    type Action = Action;

    const COLUMNS: &[Column] =
        &[Column("NAME", 16, 1), Column("STATUS", 8, 0), Column("ROLES", 22, 3)];
    const SPLIT: (u16, u16) = (45, 0);
    const BULK_ACTIONS: &[BulkAction<Self>] = &[
        BulkAction {
            action: Action::Disable,
            words: ["Disable", "disabled", "operator"],
            consequence: "Their logins end at once, and their API keys stop until the accounts are enabled again.",
            is_grave: false,
            change: |operator| {
                Some(Change::new(None, OperatorDisable { name: operator.name.clone() }))
            },
        },
        BulkAction {
            action: Action::Enable,
            words: ["Enable", "enabled", "operator"],
            consequence: "They can log in again, and their API keys work again.",
            is_grave: false,
            change: |operator| {
                Some(Change::new(None, OperatorEnable { name: operator.name.clone() }))
            },
        },
        BulkAction {
            action: Action::Delete,
            words: ["Remove", "removed", "operator"],
            consequence: "The accounts go from every namespace, and their logins and API keys are revoked.",
            is_grave: true,
            change: |operator| {
                Some(Change::new(None, OperatorRemove { name: operator.name.clone() }))
            },
        },
    ];

    fn title(&self, _: &PagedList) -> String {
        "Operators".into()
    }

    fn when_empty(&self) -> &'static str {
        "Nobody has a role here. Press n to add an operator."
    }

    fn id(operator: &OperatorInfo) -> String {
        operator.name.to_string()
    }

    fn searchable(operator: &OperatorInfo) -> Option<String> {
        Some(format!("{} {}", operator.name, roles(&operator.memberships)))
    }

    fn cells(&self, operator: &OperatorInfo, _: &Context) -> Vec<Cell> {
        vec![plain(&operator.name), operator_status(operator), plain(roles(&operator.memberships))]
    }

    fn describe(&self, operator: &OperatorInfo, doc: &mut Document, cx: &Context) {
        doc.field("factors", factor::kinds(&operator.factors));
        let (status, tone) = operator_status(operator);
        doc.toned_field("status", status, tone);
        operator.memberships.iter().for_each(|held| doc.field("role", role(held)));
        doc.field(
            "uid",
            operator.uid.map_or_else(|| "any".to_owned(), |uid| format!("only {uid}")),
        );
        doc.field("added", cx.times.full(operator.created_at));
    }

    fn offers(&self, action: Action, item: Option<&OperatorInfo>, _: &Context) -> bool {
        match action {
            Action::New => true,
            Action::Disable => item.is_some_and(|operator| !operator.disabled),
            Action::Enable => item.is_some_and(|operator| operator.disabled),
            _ => item.is_some(),
        }
    }

    fn act(screen: &mut ListScreen<Self>, action: Action, cx: &mut Context) {
        if action == Action::New {
            return cx.open_form(add_form(cx));
        }
        let Some(OperatorInfo { name, uid, .. }) = screen.selected.clone() else { return };
        let form = match action {
            Action::ShowAudit => return cx.show_audit(None, format!("actor:{name}")),
            Action::SetRole => role_form(name, cx),
            Action::PinUid => Form::new(format!("Limit {name} to one user"), move |form, cx| {
                cx.change(
                    None,
                    OperatorPin {
                        name: name.clone(),
                        uid: form.optional("user or uid")?.map(|crate::auth::user::Uid(uid)| uid),
                    },
                    format!("changed the uid of {name}"),
                );
                Ok(())
            })
            .paragraph(
                "The account then works only for that user of this machine. Leave it empty for \
                 any.",
            )
            .text("user or uid", &uid.map(|uid| uid.to_string()).unwrap_or_default()),
            Action::ResetPassword => {
                Form::new(format!("Reset the password of {name}"), move |form, cx| {
                    let params = OperatorResetPassword {
                        name: name.clone(),
                        password: form.secret("password"),
                    };
                    cx.change(
                        None,
                        params,
                        format!("reset the password of {name}, and ended their logins"),
                    );
                    Ok(())
                })
                .password_twice("password")
            }
            Action::ResetFactors => {
                Form::question(format!("Remove the second factors of {name}?"), move |cx| {
                    cx.change(
                        None,
                        OperatorResetFactors { name: name.clone() },
                        format!("removed the factors of {name}"),
                    );
                })
                .warning(
                    "Their logins end, and their password alone is then enough. Be sure that it \
                     is they who asked.",
                )
            }
            Action::Disable => Form::question(format!("Disable {name}?"), move |cx| {
                cx.change(None, OperatorDisable { name: name.clone() }, format!("disabled {name}"));
            })
            .paragraph(
                "Their logins end at once, and their API keys stop until the account is enabled \
                 again.",
            ),
            Action::Enable => {
                return cx.change(
                    None,
                    OperatorEnable { name: name.clone() },
                    format!("enabled {name}"),
                );
            }
            _ => Form::question(format!("Remove {name}?"), move |cx| {
                cx.change(None, OperatorRemove { name: name.clone() }, format!("removed {name}"));
            })
            .warning(
                "The account goes from every namespace, and its logins and API keys are revoked.",
            ),
        };
        cx.open_form(form);
    }
}

/// Adds the role fields. The least privileged role comes first and is the default.
fn with_role(form: Form, extra: Option<&str>, cx: &Context) -> Form {
    let places = [
        Some(cx.namespace.as_str()),
        cx.has_vault_scope(Scope::OperatorsWrite).then_some(WHOLE_VAULT),
    ];
    form.choice("role", Role::ALL.iter().rev().map(|role| role.as_str()).chain(extra), 0).choice(
        "applies to",
        places.into_iter().flatten(),
        0,
    )
}

fn add_form(cx: &Context) -> Form {
    let form = Form::new("New operator", |form, cx| {
        let (name, vault_wide): (Subject, _) =
            (form.parse("name")?, form.value("applies to") == WHOLE_VAULT);
        let done = format!("added {name}; they can change the password with P");
        cx.create(
            OperatorAdd {
                name: name.clone(),
                password: form.secret("password"),
                role: form.parse("role")?,
                vault_wide,
                uid: None,
            },
            name,
            done,
        );
        Ok(())
    });
    with_role(form.text("name", "").password_twice("password"), None, cx)
}

fn role_form(name: Subject, cx: &Context) -> Form {
    let form = Form::new(format!("Role of {name}"), move |form, cx| {
        let role = (form.value("role") != NO_ROLE).then(|| form.parse("role")).transpose()?;
        let params = OperatorSetRole {
            name: name.clone(),
            role,
            vault_wide: form.value("applies to") == WHOLE_VAULT,
        };
        cx.change(None, params, format!("changed the role of {name}"));
        Ok(())
    });
    with_role(
        form.paragraph("It replaces their role in that place, from their next call on."),
        Some(NO_ROLE),
        cx,
    )
}
