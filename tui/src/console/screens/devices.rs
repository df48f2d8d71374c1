//! The Devices screen: answers an enrolment by its code, and lists enrolled devices.

use bursar_shared::api::{
    DeviceInfo, DeviceList, DeviceRevoke, DeviceStatus, EnrollApprove, EnrollDeny, EnrollGet,
    PendingEnrolment,
};

use super::{
    list::{BulkAction, ListContent, ListScreen},
    screen::actions,
};
use crate::{
    console::{
        context::{Change, Context, Form},
        widgets::{Cell, Column, PagedList, faint, plain},
    },
    present::{Document, TimeFormatter, Tone, enrolment},
};

actions! {
    Approve: Char('a'), "approve a code", needs(AgentsWrite);
    Deny: Char('d'), "deny a code", needs(AgentsWrite);
    Revoke: Char('r'), "revoke", needs(AgentsWrite);
    ShowAudit: Char('t'), "history", needs(AuditRead);
}

#[derive(Default)]
pub struct Devices;

impl ListContent for Devices {
    type Item = DeviceInfo;
    type Query = DeviceList;
    type Action = Action;

    const COLUMNS: &[Column] =
        &[Column("AGENT", 14, 2), Column("STATUS", 9, 0), Column("ENROLLED", 8, 0)];
    const SPLIT: (u16, u16) = (42, 0);
    const FILTER_HELP: &str = "text in the agent's name";
    const BULK_ACTIONS: &[BulkAction<Self>] = &[BulkAction {
        action: Action::Revoke,
        words: ["Revoke", "revoked", "device"],
        consequence: "Their agents are removed, and the grants of those agents are revoked.",
        is_grave: true,
        change: |device| {
            Some(Change::new(None, DeviceRevoke { id: device.id.clone(), reason: None }))
        },
    }];

    fn title(&self, _: &PagedList) -> String {
        "Devices".into()
    }

    fn when_empty(&self) -> &'static str {
        "No devices yet. Run `bursar agent enroll` as the agent's user, then press a and type the code that it shows."
    }

    fn id(device: &DeviceInfo) -> String {
        device.id.to_string()
    }

    fn name(device: &DeviceInfo) -> String {
        device.agent.to_string()
    }

    fn query(&self, filter: &str, _: &TimeFormatter) -> Result<DeviceList, String> {
        Ok(DeviceList { search: Some(filter.into()), ..DeviceList::default() })
    }

    fn cells(&self, device: &DeviceInfo, cx: &Context) -> Vec<Cell> {
        vec![
            plain(&device.agent),
            (device.status.to_string(), enrolment::device_tone(device.status)),
            faint(cx.times.age(device.enrolled_at)),
        ]
    }

    fn describe(&self, device: &DeviceInfo, doc: &mut Document, cx: &Context) {
        enrolment::device(doc, device, &cx.times);
    }

    fn offers(&self, action: Action, item: Option<&DeviceInfo>, _: &Context) -> bool {
        match action {
            Action::Approve | Action::Deny => true,
            Action::Revoke => item.is_some_and(|device| device.status != DeviceStatus::Revoked),
            _ => item.is_some(),
        }
    }

    fn act(screen: &mut ListScreen<Self>, action: Action, cx: &mut Context) {
        match (action, screen.selected.clone()) {
            (Action::Approve, _) => cx.open_form(code_form("Enrol a device", approve_form)),
            (Action::Deny, _) => cx.open_form(code_form("Deny an enrolment", deny_form)),
            (Action::Revoke, Some(device)) => cx.open_form(revoke_form(device)),
            (Action::ShowAudit, Some(device)) => {
                cx.show_audit(None, format!("about:{}", device.agent))
            }
            _ => {}
        }
    }
}

fn code_form(title: &str, next: fn(&PendingEnrolment, &Context) -> Form) -> Form {
    Form::new(title, move |form, cx| {
        cx.submit(None, EnrollGet { user_code: form.parse("code")? }, move |cx, pending| {
            let form = next(&pending, cx);
            cx.open_form(form);
        });
        Ok(())
    })
    .paragraph("Type the code that `bursar agent enroll` shows. You will see who is asking before you answer.")
    .text("code", "")
}

/// Adds what is known of the requester, briefly enough to stay in view above the fields.
fn with_requester(form: Form, pending: &PendingEnrolment) -> Form {
    let caller = &pending.asker.caller;
    let known = |text: &Option<String>| text.clone().unwrap_or_else(|| "could not be read".into());
    let form = match caller.address {
        Some(address) => form
            .toned_paragraph("What the gateway saw", Tone::Heading)
            .paragraph(format!("address  {address}")),
        None => form
            .toned_paragraph("What the kernel saw", Tone::Heading)
            .paragraph(format!("user     {}", bursar_shared::approval::user(caller)))
            .paragraph(format!("program  {}", known(&caller.exe)))
            .paragraph(format!(
                "parent   {}",
                known(&caller.parents.first().and_then(|up| up.exe.clone()))
            ))
            .paragraph(format!("folder   {}", known(&caller.cwd))),
    };
    let form = form.paragraph(format!("key      {}", pending.public_key));
    match &pending.asker.wanted_namespace {
        Some(wanted) => {
            form.toned_paragraph(format!("It asks for the namespace {wanted}."), Tone::Warn)
        }
        None => form,
    }
}

fn approve_form(pending: &PendingEnrolment, cx: &Context) -> Form {
    let (code, asker) = (pending.user_code.clone(), &pending.asker);
    let form = Form::new(format!("Enrol {code}"), move |form, cx| {
        let (name, namespace) = (form.parse("name")?, form.parse("namespace")?);
        let done = format!("enrolled {name} in the namespace {namespace}");
        let params = EnrollApprove {
            user_code: code.clone(),
            name,
            uids: Some(crate::auth::user::numbers(form.list("only users")?)),
        };
        cx.submit(Some(&namespace), params, |cx, device| {
            cx.inform(done, Tone::Good);
            cx.just_made = Some(device.id.to_string());
        });
        Ok(())
    });
    // The namespace defaults to the operator's, because the device must not choose its own tenant.
    with_requester(form, pending)
        .text("name", asker.wanted_name.as_ref().map_or("", |name| name.as_str()))
        .text("namespace", cx.namespace.as_str())
        .text("only users", &asker.caller.uid.map(|uid| uid.to_string()).unwrap_or_default())
}

fn deny_form(pending: &PendingEnrolment, _: &Context) -> Form {
    let code = pending.user_code.clone();
    let form = Form::new(format!("Deny {code}"), move |form, cx| {
        let params = EnrollDeny { user_code: code.clone(), reason: form.optional("reason")? };
        cx.change(None, params, format!("denied {code}"));
        Ok(())
    });
    with_requester(form, pending).text("reason", "")
}

fn revoke_form(DeviceInfo { id, agent, status, .. }: DeviceInfo) -> Form {
    let consequence = match status {
        DeviceStatus::Retired => {
            "Its key is out of use already, so only this record changes.".into()
        }
        _ => format!(
            "The agent {agent} is removed and its grants are revoked, on open connections too."
        ),
    };
    Form::new(format!("Revoke {id}"), move |form, cx| {
        let params = DeviceRevoke { id: id.clone(), reason: form.optional("reason")? };
        cx.change(None, params, format!("revoked {id}"));
        Ok(())
    })
    .warning(consequence)
    .text("reason", "")
}
