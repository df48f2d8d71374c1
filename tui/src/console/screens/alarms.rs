//! The Alarms screen: who touched what, and which secrets to rotate as a result.

use bursar_shared::api::{
    AgentRelease, AlarmAcknowledge, AlarmDetail, AlarmGet, AlarmInfo, AlarmList,
};

use super::{
    browser::{Browser, Browsing, load_into},
    table::{Cell, Column, faint, plain},
};
use crate::{
    console::{
        bindings::Action,
        context::Context,
        widgets::{Form, Listing},
    },
    present::{Document, TimeFormatter, Tone, describe},
};

#[derive(Default)]
pub struct Alarms {
    detail: Option<AlarmDetail>,
}

impl Alarms {
    fn shown(&self, item: Option<&AlarmInfo>) -> Option<&AlarmDetail> {
        self.detail.as_ref().filter(|detail| item.is_some_and(|item| item.id == detail.alarm.id))
    }
}

impl Browser for Alarms {
    type Item = AlarmInfo;
    type Query = AlarmList;

    const COLUMNS: &[Column] = &[
        Column("STATE", 5, 0),
        Column("ABOUT", 16, 1),
        Column("LAST", 8, 0),
        Column("HITS", 5, 0),
        Column("KIND", 19, 0),
    ];
    const SPLIT: (u16, u16) = (36, 0);

    fn title(&self, _: &Listing<AlarmInfo>) -> String {
        "Alarms".into()
    }

    fn when_empty(&self) -> &'static str {
        "No alarms. To lay a trap, go to Secrets (5) and store a decoy: an agent that names it is suspended, and shows here."
    }

    fn key(alarm: &AlarmInfo) -> String {
        alarm.id.to_string()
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
        let state =
            if alarm.acknowledged.is_none() { ("OPEN".into(), Tone::Bad) } else { faint("done") };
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
            |own: &mut Self, detail| own.detail = Some(detail),
        );
    }

    fn describe(&self, alarm: &AlarmInfo, doc: &mut Document, cx: &Context) {
        match self.shown(Some(alarm)) {
            Some(detail) => describe::alarm(doc, detail, &cx.times),
            None => doc.paragraph(&alarm.summary, Tone::Bad),
        }
    }

    fn offers(&self, action: Action, item: Option<&AlarmInfo>, _: &Context) -> bool {
        match action {
            Action::Acknowledge => item.is_some_and(|alarm| alarm.acknowledged.is_none()),
            Action::Release => self.shown(item).is_some_and(|detail| detail.agent_suspended),
            _ => item.is_some(),
        }
    }

    fn act(screen: &mut Browsing<Self>, action: Action, cx: &mut Context) {
        let Some(AlarmInfo { id, namespace, agent, summary, .. }) = screen.list.selected.clone()
        else {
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
                cx.ask(form.text("note", ""));
            }
            (Action::Release, Some(name)) => cx.ask(
                Form::question(format!("Release {name}?"), move |cx| {
                    cx.change(namespace.as_ref(), AgentRelease { name: name.clone() }, format!("released {name}"));
                })
                .paragraph("It can log in again with the same key. The grants that were revoked stay revoked, so it must ask again."),
            ),
            (Action::Trail, agent) => {
                cx.show_trail(namespace.as_ref(), agent.map_or_else(|| "outcome:alarm".to_owned(), |agent| format!("actor:{agent}")));
            }
            _ => {}
        }
    }
}
