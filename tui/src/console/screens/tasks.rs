//! The Tasks screen: lists the commands that the daemon's config file defines.

use std::time::Duration;

use bursar_shared::{
    api::{TaskInfo, TaskList},
    names::{self, Note},
    time::brief,
};

use super::{
    list::{ListContent, ListScreen},
    screen::actions,
};
use crate::{
    console::{
        context::Context,
        widgets::{Cell, Column, PagedList, faint, plain},
    },
    present::{Document, Tone},
};

actions! {
    ShowAudit: Char('t'), "history", needs(AuditRead);
}

#[derive(Default)]
pub struct Tasks;

fn about(task: &TaskInfo) -> &str {
    task.description.as_ref().map_or("", Note::as_str)
}

impl ListContent for Tasks {
    type Item = TaskInfo;
    type Query = TaskList;
    type Action = Action;

    const COLUMNS: &[Column] =
        &[Column("NAME", 12, 1), Column("SECRETS", 16, 2), Column("DESCRIPTION", 20, 2)];
    const SPLIT: (u16, u16) = (45, 0);

    fn title(&self, _: &PagedList) -> String {
        "Tasks".into()
    }

    fn when_empty(&self) -> &'static str {
        "No tasks. A task is a fixed command that the daemon runs for an agent, with secrets that the agent never sees. Add a [tasks.NAME] table to the daemon's config file."
    }

    fn id(task: &TaskInfo) -> String {
        task.name.to_string()
    }

    fn searchable(task: &TaskInfo) -> Option<String> {
        Some(format!("{} {} {}", task.name, names::join(&task.paths, " "), about(task)))
    }

    fn cells(&self, task: &TaskInfo, _: &Context) -> Vec<Cell> {
        vec![plain(&task.name), plain(names::some_of(&task.paths)), faint(about(task))]
    }

    fn describe(&self, task: &TaskInfo, doc: &mut Document, _: &Context) {
        task.description.iter().for_each(|text| doc.paragraph(text.as_str(), Tone::Plain));
        doc.optional_field("runs", task.runs.as_ref());
        task.paths.iter().for_each(|path| doc.toned_field("secret", path, Tone::Strong));
        doc.field("timeout", brief(Duration::from_secs(task.timeout_seconds)));
        doc.heading("An agent runs it with");
        doc.paragraph(&format!("bursar task {}", task.name), Tone::Plain);
    }

    fn offers(&self, _: Action, item: Option<&TaskInfo>, _: &Context) -> bool {
        item.is_some()
    }

    fn act(screen: &mut ListScreen<Self>, _: Action, cx: &mut Context) {
        if let Some(path) = screen.selected.iter().flat_map(|task| &task.paths).next() {
            cx.show_audit(None, format!("action:task.run path:{path}"));
        }
    }
}
