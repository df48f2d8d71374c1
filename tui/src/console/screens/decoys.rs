//! The Decoys screen: every decoy in the namespace, with the memo of where it is planted.

use bursar_shared::api::{DecoyInfo, HoneyList, HoneyRemove, SecretDelete};

use super::{
    forms::new_decoy,
    list_screen::{ListContent, ListScreen},
    screen::actions,
};
use crate::{
    console::{
        context::{Context, Form},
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

impl ListContent for Decoys {
    type Item = DecoyInfo;
    type Query = HoneyList;
    type Action = Action;

    const COLUMNS: &[Column] = &[Column("DECOY", 24, 1), Column("PLANTED AT", 16, 1)];
    const SPLIT: (u16, u16) = (45, 0);

    fn title(&self, _: &PagedList) -> String {
        "Decoys".into()
    }

    fn when_empty(&self) -> &'static str {
        "No decoys. Press n to make one up, and plant it where only a misled agent would look."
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
            "trips",
            if decoy.path.is_some() {
                "when an agent names its path"
            } else {
                "when anyone presents it"
            },
        );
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
        let form = Form::question(format!("Retire {name}?"), move |cx| match decoy.clone() {
            DecoyInfo { path: Some(path), .. } => {
                cx.change(None, SecretDelete { path }, format!("deleted {name}"))
            }
            DecoyInfo { key_id: Some(key_id), .. } => {
                cx.change(None, HoneyRemove { key_id }, format!("retired the {name}"))
            }
            _ => {}
        });
        cx.open_form(form.warning("It is destroyed, with every version, and whoever uses it from then on raises no alarm."));
    }
}
