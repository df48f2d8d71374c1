//! One request through the gateway: a connection that lasts for one frame, logged in by its credential.

use std::{io, sync::Arc};

use bursar_shared::{
    Code, Result,
    api::Caller,
    client::RPC_PATH,
    limits,
    methods::MethodId,
    request_signature::{Covered, RequestSignature},
};
use serde_json::json;
use tokio::{
    io::{AsyncReadExt, BufReader},
    net::{UnixStream, unix::OwnedReadHalf},
    time::timeout,
};
use tokio_util::sync::CancellationToken;

use super::{connection::Connection, message, outbound::Outbound, subscription::Subscription};
use crate::{
    engine::{Call, Context, Engine, Origin},
    gateway::link::{self, Door, Knock, METRICS_PATH, Purpose, Visit, WHOAMI_PATH},
    identity::{
        agent_login,
        bearer::{Credential, Pass},
    },
    sso::browser,
    throttle::About,
};

pub async fn serve(
    engine: Arc<Engine>,
    channel: UnixStream,
    stop: CancellationToken,
) -> io::Result<()> {
    let (source, sink) = channel.into_split();
    let (mut source, mut outbound) = (BufReader::new(source), Outbound::new(sink));
    let Visit { address, purpose } =
        timeout(limits::UNFINISHED_FRAME, link::receive(&mut source)).await??;
    // It has no uid, whatever the gateway says or runs as.
    let caller = Caller { address: Some(address), ..Caller::default() };
    let place = engine.env.gateway.visits.enter(address.into());
    match (purpose, &place) {
        (Purpose::Page { cookie, step }, Ok(_)) => {
            let page = browser::visit(&engine, Context::new(caller, None), cookie, step).await;
            outbound.send(&link::line(&page)).await
        }
        (Purpose::Call(knock), Ok(_)) => {
            Connection::new(engine.clone(), caller, outbound).receive(knock, source, stop).await
        }
        (Purpose::Page { .. }, Err(error)) => {
            outbound.send(&link::line(&browser::Page::failed(error.clone()))).await
        }
        (Purpose::Call(_), Err(error)) => outbound.send(&link::line(&Err::<usize, _>(error))).await,
    }
}

impl Connection {
    async fn receive(
        mut self,
        knock: Knock,
        mut source: BufReader<OwnedReadHalf>,
        stop: CancellationToken,
    ) -> io::Result<()> {
        let pass = match knock.credential {
            Some(credential) => self.authenticate(credential).await.map(Some),
            None => Ok(None),
        };
        let longest = |pass: &Option<_>| {
            if pass.is_some() { limits::FRAME_BYTES } else { limits::FRAME_BYTES_BEFORE_LOGIN }
        };
        self.outbound.send(&link::line(&pass.as_ref().map(longest))).await?;
        let Ok(pass) = pass else { return Ok(()) };
        let patience =
            self.engine.env.config.gateway.as_ref().map(|gateway| gateway.client_timeout);
        let body = read_body(&mut source, longest(&pass));
        let body = timeout(patience.unwrap_or_default() + limits::UNFINISHED_FRAME, body).await??;

        let own_call = |method: MethodId, params| {
            link::line(&json!({"jsonrpc": "2.0", "id": 1, "method": method, "params": params}))
        };
        let (method, path, own_call) = match &knock.door {
            Door::Rpc { .. } => ("POST", RPC_PATH, None),
            Door::Whoami => ("GET", WHOAMI_PATH, Some(own_call(MethodId::AuthWhoami, json!({})))),
            Door::Metrics(name) => (
                "GET",
                METRICS_PATH,
                Some(own_call(MethodId::SysMetrics, json!({"namespace": name}))),
            ),
        };
        if let Some(pass) = pass {
            if let Err(error) =
                self.require_signature(&pass, knock.signature, (method, path, &body)).await
            {
                return self.outbound.send(&message::refusal_frame(error)).await;
            }
            self.take_on(pass.logged_in);
        }
        let reply = self.answer(&own_call.unwrap_or(body)).await;
        let (env, goes_on) = (
            self.engine.env.clone(),
            matches!(knock.door, Door::Rpc { with_events: true }) && self.subscription.is_some(),
        );
        let is_stranger = goes_on && self.login.is_none();
        let _place = match is_stranger
            .then(|| env.gateway.watchers.enter(self.context.caller.source()))
        {
            Some(Err(error)) => return self.outbound.send(&message::refusal_frame(error)).await,
            place => place,
        };
        self.outbound.send(&reply).await?;

        while goes_on && self.subscription.is_some() {
            let events = tokio::select! {
                Some(events) = Subscription::next(&mut self.subscription) => events,
                _ = source.read_u8() => break,
                () = stop.cancelled() => break,
            };
            let frames = self.deliver(events).await;
            self.outbound.send(&frames).await?;
        }
        Ok(())
    }

    /// Refusals are recorded and counted as those of `auth.login` are. A good token is never held up by
    /// them: none can be guessed, and one address may be a whole fleet with one broken job in it.
    async fn authenticate(&self, credential: Credential) -> Result<Pass> {
        let (engine, origin) = (&self.engine, Arc::new(self.origin(MethodId::AuthLogin)));
        engine.env.issuers.prepare(credential.text()).await;
        let (first, second) = (credential.clone(), credential.clone());
        let mut outcome = engine.peek(origin.clone(), move |call| first.check(call)).await;
        if outcome.is_err() {
            outcome = engine.write(origin.clone(), move |call| second.check(call)).await.result;
        }
        if outcome.as_ref().is_err_and(|error| error.code == Code::Unauthorized) {
            let token =
                |about| About::is_token(about).then(|| credential.text().expose().to_owned());
            match engine
                .env
                .throttle
                .admit(MethodId::AuthLogin, self.context.caller.source(), token)
                .await
            {
                Ok(turn) => turn.end(&outcome),
                Err(error) => outcome = Err(error),
            }
        }
        outcome.map_err(|error| origin.stamp(error))
    }

    async fn require_signature(
        &self,
        pass: &Pass,
        header: Option<String>,
        (method, path, body): (&str, &str, &[u8]),
    ) -> Result<()> {
        let Some((key, token)) = &pass.signer else { return Ok(()) };
        let (env, occupant) = (&self.engine.env, pass.logged_in.occupant.clone());
        let check = || {
            let signature: RequestSignature = header
                .ok_or_else(|| {
                    Code::Unauthorized
                        .error("this token is attested, and the request is not signed")
                        .hint("send the header Bursar-Signature")
                })?
                .parse()?;
            agent_login::check_fresh(signature.ts, &signature.nonce, (env.clock)())?;
            if !(Covered { method, path, body, token }).is_signed(key, &signature) {
                return Err(Code::Unauthorized
                    .error("the signature is not that of this token's key over this request")
                    .hint("sign `bursar-request-v1|TS|NONCE|METHOD|PATH|BODY_SHA256|TOKEN_ID`"));
            }
            env.gateway.replays.lock().spend(&occupant.subject, signature.ts, &signature.nonce)
        };
        let Err(error) = check() else { return Ok(()) };
        let (origin, token): (Arc<Origin>, _) =
            (self.origin(MethodId::AuthLogin).into(), token.clone());
        let record = move |call: &mut Call| {
            (call.entry.actor, call.entry.namespace) = (occupant.subject, occupant.namespace);
            call.note("token", token);
            call.note("why", &error);
            Err(error)
        };
        self.engine.write(origin.clone(), record).await.result.map_err(|error| origin.stamp(error))
    }
}

async fn read_body(source: &mut BufReader<OwnedReadHalf>, longest: usize) -> io::Result<Vec<u8>> {
    let length = source.read_u32().await? as usize;
    let mut body = Vec::new();
    source.take(length.min(longest) as u64).read_to_end(&mut body).await?;
    if body.len() == length { Ok(body) } else { Err(io::ErrorKind::InvalidData.into()) }
}
