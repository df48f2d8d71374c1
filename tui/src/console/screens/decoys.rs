//! The Decoys screen: every decoy in the namespace, with the memo of where it is planted.

use bursar_shared::api::{DecoyInfo, HoneyList, HoneyRemove, SecretDelete};

use super::{
    browser::{Browser, Browsing},
    new_decoy,
    table::{Cell, Column, faint, plain},
};
use crate::{
    console::{
        bindings::Action,
        context::Context,
        widgets::{Form, Listing},
    },
    present::{Document, TimeFormatter},
};

#[derive(Default)]
pub struct Decoys;

fn memo(decoy: &DecoyInfo) -> &str {
    decoy.memo.as_ref().map_or("", |memo| memo.as_str())
}

impl Browser for Decoys {
    type Item = DecoyInfo;
    type Query = HoneyList;

    const COLUMNS: &[Column] = &[Column("DECOY", 24, 1), Column("PLANTED AT", 16, 1)];
    const SPLIT: (u16, u16) = (45, 0);

    fn title(&self, _: &Listing<DecoyInfo>) -> String {
        "Decoys".into()
    }

    fn when_empty(&self) -> &'static str {
        "No decoys. Press n to make one up, and plant it where only a misled agent would look."
    }

    fn key(decoy: &DecoyInfo) -> String {
        match (&decoy.path, &decoy.key_id) {
            (Some(path), _) => path.to_string(),
            (None, id) => format!("planted key {}", id.as_ref().map_or("", |id| id.as_str())),
        }
    }

    fn query(&self, _: &str, _: &TimeFormatter) -> Result<HoneyList, String> {
        Ok(HoneyList::default())
    }

    fn searchable(decoy: &DecoyInfo) -> Option<String> {
        Some(format!("{} {}", Self::key(decoy), memo(decoy)))
    }

    fn cells(&self, decoy: &DecoyInfo, _: &Context) -> Vec<Cell> {
        vec![plain(Self::key(decoy)), faint(memo(decoy))]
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

    fn act(screen: &mut Browsing<Self>, action: Action, cx: &mut Context) {
        let Some(decoy) = screen.list.selected.clone().filter(|_| action == Action::Delete) else {
            return cx.ask(new_decoy::form());
        };
        let name = Self::key(&decoy);
        let form = Form::question(format!("Retire {name}?"), move |cx| match decoy.clone() {
            DecoyInfo { path: Some(path), .. } => {
                cx.change(None, SecretDelete { path }, format!("deleted {name}"))
            }
            DecoyInfo { key_id: Some(key_id), .. } => {
                cx.change(None, HoneyRemove { key_id }, format!("retired the {name}"))
            }
            _ => {}
        });
        cx.ask(form.warning("It is destroyed, with every version, and whoever uses it from then on raises no alarm."));
    }
}
