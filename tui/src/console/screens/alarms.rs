//! The Alarms screen: who touched what, and which secrets to rotate as a result.

use bursar_shared::api::{
    AgentRelease, AlarmAcknowledge, AlarmDetail, AlarmGet, AlarmInfo, AlarmList,
};

use super::{
    forms::{lockdown, replace},
    list::{BulkAction, ListContent, ListScreen, load_into},
    screen::actions,
};
use crate::{
    console::{
        context::{Change, Context, Form},
        widgets::{Cell, Column, PagedList, faint, plain},
    },
    present::{Document, TimeFormatter, Tone, describe},
};

actions! {
    Acknowledge: Char('a'), "acknowledge", needs(AlarmsWrite);
    Replace: Char('e'), "rotate a secret", needs(SecretsWrite);
    Release: Char('r'), "release the agent", needs(AgentsWrite);
    ShowAudit: Char('t'), "history", needs(AuditRead);
    EndLockdown: Char('E'), "end the lockdown", needs(AlarmsRead);
}

#[derive(Default)]
pub struct Alarms {
    detail: Option<AlarmDetail>,
}

impl Alarms {
    fn details_of(&self, item: Option<&AlarmInfo>) -> Option<&AlarmDetail> {
        self.detail.as_ref().filter(|detail| item.is_some_and(|item| item.id == detail.alarm.id))
    }
}

impl ListContent for Alarms {
    type Item = AlarmInfo;
    type Query = AlarmList;
    type Action = Action;

    const COLUMNS: &[Column] = &[
        Column("STATE", 6, 0),
        Column("ABOUT", 16, 1),
        Column("LAST", 8, 0),
        Column("COUNT", 5, 0),
        Column("KIND", 19, 0),
    ];
    const SPLIT: (u16, u16) = (36, 0);
    const BULK_ACTIONS: &[BulkAction<Self>] = &[BulkAction {
        action: Action::Acknowledge,
        words: ["Acknowledge", "acknowledged", "alarm"],
        consequence: "This releases no agent, and rotates no secret.",
        is_grave: false,
        change: |alarm| {
            Some(Change::new(
                alarm.namespace.as_ref(),
                AlarmAcknowledge { id: alarm.id.clone(), note: None },
            ))
        },
    }];

    fn title(&self, _: &PagedList) -> String {
        "Alarms".into()
    }

    fn when_empty(&self) -> &'static str {
        "No alarms. To set a trap, make a decoy under Secrets (5): an agent that asks for it is suspended, and shows here."
    }

    fn id(alarm: &AlarmInfo) -> String {
        alarm.id.to_string()
    }

    fn name(alarm: &AlarmInfo) -> String {
        format!("{} ({})", alarm.id, alarm.summary)
    }

    fn query(&self, _: &str, _: &TimeFormatter) -> Result<AlarmList, String> {
        Ok(AlarmList { all_namespaces: true, ..AlarmList::default() })
    }

    fn searchable(alarm: &AlarmInfo) -> Option<String> {
        Some(format!(
            "{} {} {} {}",
            alarm.id,
            alarm.kind,
            alarm.summary,
            if alarm.acknowledged.is_none() { "open" } else { "done" }
        ))
    }

    fn cells(&self, alarm: &AlarmInfo, cx: &Context) -> Vec<Cell> {
        let state = match alarm.acknowledged {
            None => ("OPEN".into(), Tone::Bad),
            Some(_) if alarm.to_rotate > 0 => ("ROTATE".into(), Tone::Warn),
            Some(_) => faint("done"),
        };
        let about = alarm.agent.as_ref().map_or_else(|| plain(alarm.kind), plain);
        vec![
            state,
            about,
            plain(cx.times.age(alarm.last_at)),
            plain(alarm.count),
            plain(alarm.kind),
        ]
    }

    fn load_details(alarm: &AlarmInfo, cx: &mut Context) {
        load_into(
            cx,
            alarm.namespace.as_ref(),
            AlarmGet { id: alarm.id.clone() },
            |content: &mut Self, detail| content.detail = Some(detail),
        );
    }

    fn describe(&self, alarm: &AlarmInfo, doc: &mut Document, cx: &Context) {
        match self.details_of(Some(alarm)) {
            Some(detail) => describe::alarm(doc, detail, &cx.times),
            None => doc.paragraph(&alarm.summary, Tone::Bad),
        }
    }

    fn offers(&self, action: Action, item: Option<&AlarmInfo>, cx: &Context) -> bool {
        match action {
            Action::EndLockdown => cx.status.as_ref().is_some_and(|status| status.locked_down),
            Action::Acknowledge => item.is_some_and(|alarm| alarm.acknowledged.is_none()),
            Action::Replace => {
                self.details_of(item).is_some_and(|detail| detail.alarm.to_rotate > 0)
            }
            Action::Release => self.details_of(item).is_some_and(|detail| detail.agent_suspended),
            _ => item.is_some(),
        }
    }

    fn act(screen: &mut ListScreen<Self>, action: Action, cx: &mut Context) {
        if let (Action::EndLockdown, Some(status)) = (action, &cx.status) {
            return cx.open_form(lockdown::form(status.threshold));
        }
        let Some(AlarmInfo { id, namespace, agent, summary, .. }) = screen.selected.clone() else {
            return;
        };
        match (action, agent) {
            (Action::Acknowledge, agent) => {
                let form = Form::new(format!("Acknowledge {id}"), move |form, cx| {
                    let params = AlarmAcknowledge { id: id.clone(), note: form.optional("note")? };
                    cx.change(namespace.as_ref(), params, format!("acknowledged alarm {id}"));
                    Ok(())
                });
                let form = agent.iter().fold(form.warning(summary), |form, agent| form.paragraph(format!("This does not release {agent}.")));
                cx.open_form(form.text("note", ""));
            }
            (Action::Replace, _) => {
                if let Some(detail) = screen.content.details_of(screen.selected.as_ref()) {
                    cx.open_form(replace::form(detail));
                }
            }
            (Action::Release, Some(name)) => cx.open_form(
                Form::question(format!("Release {name}?"), move |cx| {
                    cx.change(namespace.as_ref(), AgentRelease { name: name.clone() }, format!("released {name}"));
                })
                .paragraph("It can log in again with the same key. The grants that were revoked stay revoked, so it must ask again."),
            ),
            (Action::ShowAudit, agent) => {
                cx.show_audit(namespace.as_ref(), agent.map_or_else(|| format!("about:{id}"), |agent| format!("about:{agent}")));
            }
            _ => {}
        }
    }
}
