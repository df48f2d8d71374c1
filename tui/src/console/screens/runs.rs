//! The Runs screen: the sandboxed commands that are running, and where each has tried to connect.

use bursar_shared::api::{RunEnd, RunInfo, RunList};

use super::{
    list::{BulkAction, ListContent, ListScreen},
    screen::actions,
};
use crate::{
    console::{
        context::{Change, Context, Form},
        widgets::{Cell, Column, PagedList, faint, plain},
    },
    present::{Document, Tone, run},
};

actions! {
    End: Char('x'), "end the run", needs(GrantsApprove);
    ShowAudit: Char('t'), "history", needs(AuditRead);
}

#[derive(Default)]
pub struct Runs;

impl ListContent for Runs {
    type Item = RunInfo;
    type Query = RunList;
    type Action = Action;

    const COLUMNS: &[Column] =
        &[Column("AGENT", 10, 1), Column("COMMAND", 10, 2), Column("REFUSED", 7, 0)];
    const SPLIT: (u16, u16) = (42, 0);
    const FILTER_HELP: &str = "text in the id, agent, project or command";
    const HOLDS_SELECTION: bool = true;
    const BULK_ACTIONS: &[BulkAction<Self>] = &[BulkAction {
        action: Action::End,
        words: ["End", "ended", "run"],
        consequence: "Their commands are killed at once. Their grants stay, so they can be started again.",
        is_grave: false,
        change: |info| Some(Change::new(None, RunEnd { id: info.id.clone(), reason: None })),
    }];

    fn title(&self, _: &PagedList) -> String {
        "Live runs".into()
    }

    fn when_empty(&self) -> &'static str {
        "No run is live. A command that was started with `bursar run --sandbox` shows here, with each host that it tries to reach."
    }

    fn id(info: &RunInfo) -> String {
        info.id.to_string()
    }

    fn name(info: &RunInfo) -> String {
        format!("{} of {}", info.id, info.agent)
    }

    fn searchable(info: &RunInfo) -> Option<String> {
        Some(format!("{} {} {} {}", info.id, info.agent, info.project, run::program(info)))
    }

    fn cells(&self, info: &RunInfo, _: &Context) -> Vec<Cell> {
        let refused = match run::refusals(info) {
            0 => faint(0),
            count => (count.to_string(), Tone::Bad),
        };
        vec![plain(&info.agent), plain(run::program(info)), refused]
    }

    fn describe(&self, info: &RunInfo, doc: &mut Document, cx: &Context) {
        run::describe(doc, info, &cx.times);
    }

    fn offers(&self, _: Action, item: Option<&RunInfo>, _: &Context) -> bool {
        item.is_some()
    }

    fn act(screen: &mut ListScreen<Self>, action: Action, cx: &mut Context) {
        let Some(RunInfo { id, agent, .. }) = screen.selected.clone() else { return };
        if action == Action::ShowAudit {
            return cx.show_audit(None, format!("about:{agent}"));
        }
        let form = Form::new(format!("End {agent}'s run"), move |form, cx| {
            cx.change(
                None,
                RunEnd { id: id.clone(), reason: form.optional("reason")? },
                format!("ended the run {id}"),
            );
            Ok(())
        });
        cx.open_form(
            form.warning(
                "Its command is killed at once. Its grants stay, so it can be started again.",
            )
            .text("reason", ""),
        );
    }
}
