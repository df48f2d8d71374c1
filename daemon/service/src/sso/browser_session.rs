//! One request from a browser, and who is signed in there.

use std::sync::Arc;

use bursar_engine::{CallerContext, Origin};
use bursar_ipc::gateway::FederatedUser;
use bursar_model::Action;
use bursar_shared::{Result, secret::SecretText, time::Time};

use super::cookie::{Cookie, SignedIn};
use crate::state::{Call, Engine};

pub struct BrowserSession<'a> {
    pub engine: &'a Arc<Engine>,
    pub context: Arc<CallerContext>,
    pub signed_in: Option<(SignedIn, FederatedUser)>,
    pub new_cookie: Option<SecretText>,
}

impl BrowserSession<'_> {
    pub fn now(&self) -> Time {
        (self.engine.env.clock)()
    }

    pub fn origin(&self, action: Action) -> Arc<Origin> {
        Arc::new(Origin::internal(action, self.context.clone()))
    }

    pub async fn write<T: Send + 'static>(
        &self,
        action: Action,
        work: impl FnOnce(&mut Call) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let user = self.signed_in.as_ref().map(|(_, user)| user.name.clone());
        let recorded = move |call: &mut Call| {
            call.record();
            call.entry.actor = user.unwrap_or_else(|| call.actor());
            call.state.seal.require_open().and_then(|()| work(call))
        };
        self.engine.write(self.origin(action), recorded).await.result
    }

    pub fn set_cookie(&mut self, cookie: &Cookie) -> Result<()> {
        self.new_cookie = Some(cookie.close(&self.engine.state())?);
        Ok(())
    }
}
