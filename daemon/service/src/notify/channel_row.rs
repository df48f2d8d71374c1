//! A channel's row, with its encrypted settings.

use std::collections::BTreeSet;

use bursar_shared::{
    Code, Result,
    api::{ChannelKind, EventKind, Severity, Target},
    names::{Name, Namespace, Note},
    time::Time,
};
use bursar_store::{Db, Envelope, Json, record};

record! {
    pub struct Channel in "channels", named by 2, authority: true {
        pub namespace: Namespace,
        pub name: Name,
        pub id: String,
        pub kind: ChannelKind,
        pub vault_wide: bool,
        pub min_severity: Severity,
        pub events: Json<BTreeSet<EventKind>>,
        pub template: Option<Note>,
        pub data_key: i64,
        pub settings: Vec<u8>,
        pub created_at: Time,
        pub created_by: String,
    }
}

pub fn settings_context<'a>(namespace: &'a Namespace, id: &'a str) -> [&'a [u8]; 3] {
    [b"channel", namespace.as_str().as_bytes(), id.as_bytes()]
}

impl Channel {
    pub fn wants(&self, kind: EventKind) -> bool {
        let Json(events) = &self.events;
        kind.severity() >= self.min_severity && (events.is_empty() || events.contains(&kind))
    }

    pub fn target(&self, db: &Db) -> Result<Target> {
        let envelope = Envelope { data_key: self.data_key, ciphertext: self.settings.clone() };
        let name = format!("the channel {}", self.name);
        let plain = envelope.open(db, &settings_context(&self.namespace, &self.id), &name)?;
        // The parser's own message could quote the settings.
        serde_json::from_slice(plain.expose())
            .map_err(|_| Code::Internal.error(format!("cannot read the settings of {name}")))
    }
}
