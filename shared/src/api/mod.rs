//! The parameters and results of every method, by domain.
//!
//! `namespace` is not a field of any parameter type: the gate reads it, so a handler can only ever
//! see the namespace that its caller was admitted to.

mod agents;
mod alarms;
mod attestation;
mod audit;
mod auth;
mod backups;
mod broker;
mod caller;
mod channels;
mod enrolment;
mod events;
mod grants;
mod honey;
mod import;
mod jwt;
mod keys;
mod metrics;
mod namespaces;
mod operators;
mod policies;
mod remote;
mod routes;
mod secrets;
mod ssh;
mod sys;
mod tasks;
mod tokens;

pub use self::{
    agents::*, alarms::*, attestation::*, audit::*, auth::*, backups::*, broker::*, caller::*,
    channels::*, enrolment::*, events::*, grants::*, honey::*, import::*, jwt::*, keys::*,
    metrics::*, namespaces::*, operators::*, policies::*, remote::*, routes::*, secrets::*, ssh::*,
    sys::*, tasks::*, tokens::*,
};

replies! {
    /// The result of a method that has nothing to report.
    pub struct Done {}

    /// One page of a list.
    #[schemars(rename = "{T}Page")]
    pub struct Page<T> {
        pub items: Vec<T>,
        /// The `cursor` of the next page; null on the last.
        pub next: Option<String>,
    }
}

/// The parameters of a list method.
pub trait Paged {
    fn limit(&self) -> Option<u32>;
    fn cursor(&self) -> Option<&str>;
    fn seek(&mut self, limit: u32, cursor: Option<String>);
}

macro_rules! paged {
    ($($params:ty),*) => {$(
        impl Paged for $params {
            fn limit(&self) -> Option<u32> {
                self.limit
            }

            fn cursor(&self) -> Option<&str> {
                self.cursor.as_deref()
            }

            fn seek(&mut self, limit: u32, cursor: Option<String>) {
                (self.limit, self.cursor) = (Some(limit), cursor);
            }
        }
    )*};
}

paged!(AgentList, AlarmList, AuditQuery, GrantList, NamespaceList, PolicyList);
paged!(AuditChain, ChannelList, HoneyList);
paged!(BinaryList, ConnectionList, DeviceList);
paged!(SecretHistory, SecretList, SecretReaders, ShareList);
paged!(OperatorList, ServiceList, TokenList);
paged!(RouteList, SshList, TaskList);
