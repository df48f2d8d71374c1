//! The Decoys screen: every decoy in the namespace, with the memo of where it is planted.

use bursar_shared::api::{DecoyInfo, HoneyList, HoneyRemove, SecretDelete};

use super::{
    forms::new_decoy,
    list::{BulkAction, ListContent, ListScreen},
    screen::actions,
};
use crate::{
    console::{
        context::{Change, Context, Form},
        widgets::{Cell, Column, PagedList, faint, plain},
    },
    present::Document,
};

actions! {
    New: Char('n'), "new", needs(SecretsWrite);
    Delete: Char('d'), "retire", needs(SecretsWrite);
}

#[derive(Default)]
pub struct Decoys;

fn memo(decoy: &DecoyInfo) -> &str {
    decoy.memo.as_ref().map_or("", |memo| memo.as_str())
}

fn retirement(decoy: &DecoyInfo) -> Option<Change> {
    Some(match decoy.path.clone() {
        Some(path) => Change::new(None, SecretDelete { path }),
        None => Change::new(None, HoneyRemove { key_id: decoy.key_id.clone()? }),
    })
}

impl ListContent for Decoys {
    type Item = DecoyInfo;
    type Query = HoneyList;
    type Action = Action;

    const COLUMNS: &[Column] = &[Column("DECOY", 24, 1), Column("PLANTED AT", 16, 1)];
    const SPLIT: (u16, u16) = (45, 0);
    const BULK_ACTIONS: &[BulkAction<Self>] = &[BulkAction {
        action: Action::Delete,
        words: ["Retire", "retired", "decoy"],
        consequence: "They are destroyed, and whoever uses one from then on raises no alarm.",
        is_grave: false,
        change: retirement,
    }];

    fn title(&self, _: &PagedList) -> String {
        "Decoys".into()
    }

    fn when_empty(&self) -> &'static str {
        "No decoys. Press n to generate one, and plant it where only a misled agent would look."
    }

    fn id(decoy: &DecoyInfo) -> String {
        match (&decoy.path, &decoy.key_id) {
            (Some(path), _) => path.to_string(),
            (None, id) => format!("planted key {}", id.as_ref().map_or("", |id| id.as_str())),
        }
    }

    fn searchable(decoy: &DecoyInfo) -> Option<String> {
        Some(format!("{} {}", Self::id(decoy), memo(decoy)))
    }

    fn cells(&self, decoy: &DecoyInfo, _: &Context) -> Vec<Cell> {
        vec![plain(Self::id(decoy)), faint(memo(decoy))]
    }

    fn describe(&self, decoy: &DecoyInfo, doc: &mut Document, cx: &Context) {
        doc.optional_field("planted", decoy.memo.as_ref());
        doc.field(
            "alarm",
            if decoy.path.is_some() {
                "when an agent asks for its path"
            } else {
                "when anyone presents it"
            },
        );
        let bait = decoy.path.as_ref().map(|path| format!("a line such as: bursar get {path}"));
        doc.optional_field("to plant", bait);
        doc.field("made", cx.times.full(decoy.updated_at));
    }

    fn offers(&self, action: Action, item: Option<&DecoyInfo>, _: &Context) -> bool {
        action == Action::New || item.is_some()
    }

    fn act(screen: &mut ListScreen<Self>, action: Action, cx: &mut Context) {
        let Some(decoy) = screen.selected.clone().filter(|_| action == Action::Delete) else {
            return cx.open_form(new_decoy::form());
        };
        let name = Self::id(&decoy);
        let form = Form::question(format!("Retire {name}?"), move |cx| {
            cx.change_each(retirement(&decoy).into_iter().collect(), format!("retired {name}"))
        });
        cx.open_form(form.warning("It is destroyed, with every version, and whoever uses it from then on raises no alarm."));
    }
}
