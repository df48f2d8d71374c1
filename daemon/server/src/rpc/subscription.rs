//! Events for one connection, filtered by what its login may see at that moment.

use std::{borrow::Cow, sync::Arc};

use bursar_engine::{CallerContext, EventFeed, Origin};
use bursar_model::{Principal, Rules, Tenant};
use bursar_service::{
    policies, seal,
    state::{Call, Engine},
};
use bursar_shared::{
    Result,
    api::{Event, SubjectKind},
    names::Namespace,
    scope::Scope,
};
use tokio::sync::broadcast::error::RecvError;

use super::message;

pub struct Subscription {
    changes: EventFeed,
    audit: Option<EventFeed>,
    /// False for `sys.watch`, and once the login has ended.
    with_login: bool,
    viewer: Option<Viewer>,
}

/// A login as it was last resolved.
struct Viewer {
    principal: Principal,
    /// An agent's policies, which decide the paths that it gets events for.
    rules: Option<Arc<Rules>>,
    authority_epoch: u64,
}

impl Subscription {
    pub fn new(engine: &Engine, with_login: bool) -> Self {
        Self {
            changes: engine.changes(),
            audit: with_login.then(|| engine.audit_growth()),
            with_login,
            viewer: None,
        }
    }

    pub fn clear_viewer(&mut self) {
        self.viewer = None;
    }

    /// The events of the next commit, unfiltered. `None` at once if there is no subscription.
    pub async fn next(subscription: &mut Option<Self>) -> Option<Arc<[Event]>> {
        let Self { changes, audit, .. } = subscription.as_mut()?;
        let received = tokio::select! {
            biased;
            received = changes.recv() => received,
            // Missing an audit event loses nothing, since the next one has a later seq.
            Some(events) = async { latest(audit.as_mut()?).await } => Ok(events),
        };
        match received {
            Ok(events) => Some(events),
            Err(RecvError::Lagged(missed)) => Some(Arc::new([Event::Lagged { missed }])),
            Err(RecvError::Closed) => None,
        }
    }
}

async fn latest(feed: &mut EventFeed) -> Option<Arc<[Event]>> {
    loop {
        match feed.recv().await {
            Err(RecvError::Lagged(_)) => {}
            received => return received.ok(),
        }
    }
}

impl Viewer {
    fn of(call: &mut Call) -> Result<Self> {
        let principal = call.principal()?.clone();
        let home = principal.home.as_ref().filter(|_| principal.agent.is_some());
        let tenant = home
            .map(|home| Tenant::shared(&call.db, home))
            .transpose()?
            .and_then(|found| found.intact());
        let rules = tenant.and_then(|tenant| policies::rules_of(call, &tenant).ok());
        Ok(Self { principal, rules, authority_epoch: call.state.authority_epoch })
    }

    fn sees(&self, event: &Event) -> bool {
        let Principal { agent, home, .. } = &self.principal;
        let holds = |scope, namespace: Option<&Namespace>| self.principal.holds(scope, namespace);
        match event {
            Event::Grant { namespace, agent: requester, project, .. } => {
                if self
                    .principal
                    .project_limits
                    .as_ref()
                    .is_some_and(|token| token.project != *project)
                {
                    return false;
                }
                holds(Scope::GrantsRead, Some(namespace))
                    || (agent.as_ref(), home.as_ref()) == (Some(requester), Some(namespace))
            }
            Event::Run { namespace, agent: owner, .. } => {
                holds(Scope::GrantsRead, Some(namespace)) || agent.as_ref() == Some(owner)
            }
            Event::Secret { namespace, path } => {
                let permitted =
                    |agent| self.rules.as_ref().is_some_and(|rules| rules.permit(agent, path));
                holds(Scope::SecretsList, Some(namespace)) && agent.as_ref().is_none_or(permitted)
            }
            Event::Alarm { namespace, .. } => holds(Scope::AlarmsRead, namespace.as_ref()),
            Event::Audit { namespace, .. } => holds(Scope::AuditRead, namespace.as_ref()),
            Event::Changed { namespace, .. } => holds(Scope::SecretsInspect, namespace.as_ref()),
            _ => false,
        }
    }
}

impl Subscription {
    /// Resolves the login again if anything that it depends on may have changed. Returns whether
    /// the login has just ended.
    pub async fn check_viewer(&mut self, engine: &Arc<Engine>, origin: &Origin) -> bool {
        let (epoch, now) = (engine.authority_epoch(), (engine.env.clock)());
        let is_current = |viewer: &Viewer| {
            // The bootstrap token's file can be removed without any row changing.
            viewer.principal.kind != SubjectKind::Bootstrap
                && viewer.authority_epoch == epoch
                && viewer.principal.ends_at.is_none_or(|end| now < end)
        };
        if !self.with_login || self.viewer.as_ref().is_some_and(is_current) {
            return false;
        }
        let viewer = engine.read_unrecorded(Arc::new(origin.clone()), Viewer::of).await.ok();
        if viewer.as_ref().is_none_or(|viewer| viewer.principal.agent.is_some()) {
            self.audit = None;
        }
        (self.with_login, self.viewer) = (viewer.is_some(), viewer);
        !self.with_login
    }

    /// The frames for those of `events` that this connection may see.
    pub async fn deliver(
        &mut self,
        engine: &Arc<Engine>,
        origin: &Origin,
        events: Arc<[Event]>,
    ) -> Vec<u8> {
        let ended = self.check_viewer(engine, origin).await.then_some(Event::LoggedOut);
        let viewer = self.viewer.as_ref();
        let is_public = |event: &Event| matches!(event, Event::Status(_) | Event::Lagged { .. });
        let seen = events
            .iter()
            .filter(|event| is_public(event) || viewer.is_some_and(|viewer| viewer.sees(event)));
        let mut frames = Vec::new();
        for event in seen.chain(&ended) {
            message::write_event(&mut frames, &as_shown(event, &origin.context));
        }
        frames
    }
}

/// The event in the form that this caller may see and can read.
fn as_shown<'a>(event: &'a Event, context: &CallerContext) -> Cow<'a, Event> {
    match event {
        Event::Status(status) if context.caller.is_remote() => {
            Cow::Owned(Event::Status(seal::redact_for_remote(status.clone())))
        }
        Event::Alarm { .. } => {
            let mut event = event.clone();
            if let Event::Alarm { alarm_kind, .. } = &mut event {
                *alarm_kind = context.readable_kind(*alarm_kind);
            }
            Cow::Owned(event)
        }
        _ => Cow::Borrowed(event),
    }
}
