//! The changes that would make the vault match a set-up, each with the work that makes it.

use std::collections::{BTreeMap, BTreeSet};

use bursar_shared::{
    Error, Result,
    api::{SetupAction, SetupChange},
};
use serde::Serialize;
use serde_json::{Map, Value};

use crate::state::Call;

/// Returns whether its change was needed.
type Work = Box<dyn FnOnce(&mut Call) -> Result<bool>>;

#[derive(Default)]
pub struct Plan {
    pub prune: bool,
    pub changes: Vec<SetupChange>,
    work: Vec<Work>,
}

/// What becomes of one named thing.
pub enum Difference<T> {
    Add(T),
    Change { old: T, new: T },
    Remove,
}

/// Marks an error with the part of the set-up that it is about.
pub fn at(keys: &[String]) -> impl FnOnce(Error) -> Error {
    |error| error.with(|details| details.keys = keys.to_vec())
}

pub fn below(keys: &[String], key: impl ToString) -> Vec<String> {
    keys.iter().cloned().chain([key.to_string()]).collect()
}

fn fields(item: &impl Serialize) -> Map<String, Value> {
    match serde_json::to_value(item).unwrap_or_default() {
        Value::Object(fields) => fields,
        Value::Null => Map::new(),
        role => [("role".to_owned(), role)].into_iter().collect(),
    }
}

/// Returns a line for each field that differs. `None` stands for a thing that does not exist.
pub fn differences<T: Serialize>(old: Option<&T>, new: &T) -> Vec<String> {
    let (is_new, old, new) = (old.is_none(), fields(&old), fields(new));
    let shown = |fields: &Map<String, Value>, key: &str| {
        fields.get(key).filter(|value| !value.is_null()).map_or("none".into(), Value::to_string)
    };
    let keys: BTreeSet<_> = old.keys().chain(new.keys()).collect();
    let line = |key: &String| match (shown(&old, key), shown(&new, key)) {
        (before, after) if before == after => None,
        (_, after) if is_new => Some(format!("{key}: {after}")),
        (before, after) => Some(format!("{key}: {before} -> {after}")),
    };
    keys.into_iter().filter_map(line).collect()
}

impl Plan {
    pub fn new(prune: bool) -> Self {
        Self { prune, ..Self::default() }
    }

    pub fn push(
        &mut self,
        action: SetupAction,
        keys: Vec<String>,
        details: Vec<String>,
        work: impl FnOnce(&mut Call) -> Result<()> + 'static,
    ) {
        self.push_if_needed(action, keys, details, |call| work(call).map(|()| true));
    }

    /// Plans a change that may prove needless once the earlier ones are made. It is then not reported.
    pub fn push_if_needed(
        &mut self,
        action: SetupAction,
        keys: Vec<String>,
        details: Vec<String>,
        work: impl FnOnce(&mut Call) -> Result<bool> + 'static,
    ) {
        self.changes.push(SetupChange { action, keys, details });
        self.work.push(Box::new(work));
    }

    /// Plans one section. `current` is called only if the section can change, so that a caller needs
    /// no scope for a section that the set-up leaves out.
    pub fn section<Key: Ord + Clone + ToString + 'static, T: Serialize + 'static>(
        &mut self,
        keys: &[String],
        wanted: BTreeMap<Key, T>,
        current: impl FnOnce() -> Result<BTreeMap<Key, T>>,
        make: impl Fn(&mut Call, Key, Difference<T>) -> Result<()> + Clone + 'static,
    ) -> Result<()> {
        if wanted.is_empty() && !self.prune {
            return Ok(());
        }
        let (mut current, mut found) = (current().map_err(at(keys))?, Vec::new());
        for (name, new) in wanted {
            let old = current.remove(&name);
            let details = differences(old.as_ref(), &new);
            found.extend(match old {
                Some(_) if details.is_empty() => None,
                Some(old) => {
                    Some((SetupAction::Change, name, details, Difference::Change { old, new }))
                }
                None => Some((SetupAction::Add, name, details, Difference::Add(new))),
            });
        }
        let left_out = current.into_keys().filter(|_| self.prune);
        found.extend(
            left_out.map(|name| (SetupAction::Remove, name, Vec::new(), Difference::Remove)),
        );
        for (action, name, details, difference) in found {
            let make = make.clone();
            self.push(action, below(keys, name.clone()), details, move |call| {
                make(call, name, difference)
            });
        }
        Ok(())
    }

    pub fn changes_at(&self, keys: &[String]) -> bool {
        self.changes.iter().any(|change| change.keys == keys)
    }

    pub fn run(self, call: &mut Call) -> Result<Vec<SetupChange>> {
        let mut made = Vec::new();
        for (change, work) in self.changes.into_iter().zip(self.work) {
            if work(call).map_err(at(&change.keys))? {
                made.push(change);
            }
        }
        Ok(made)
    }
}
