//! Each namespace's compiled policies, with the row that they were compiled for.

use std::{collections::HashMap, sync::Arc};

use bursar_model::{Rules, Tenant};
use bursar_shared::names::Namespace;
use parking_lot::Mutex;

type Compiled = (Arc<Tenant>, Arc<Rules>);

#[derive(Default)]
pub struct RuleCache(pub Mutex<HashMap<Namespace, Compiled>>);

impl RuleCache {
    pub fn clear(&self) {
        self.0.lock().clear();
    }
}
