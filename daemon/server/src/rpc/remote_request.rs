//! One request through the gateway: a connection that lasts for one frame, logged in by its
//! credential.

use std::{io, sync::Arc};

use bursar_engine::{CallerContext, Origin};
use bursar_ipc::{
    IpcReader, IpcStream, encode_line,
    gateway::{CallHead, Credential, GatewayRoute, PageReply, RemoteRequest, RemoteRequestKind},
};
use bursar_model::LimitSubject;
use bursar_service::{
    identity::{BearerLogin, bearer, nonces},
    sso::browser,
    state::{Call, Engine},
};
use bursar_shared::{
    Code, Result,
    api::Caller,
    limits,
    methods::MethodId,
    protocol::http::{METRICS_PATH, RPC_PATH, WHOAMI_PATH},
    request_signature::{Covered, RequestSignature},
};
use serde_json::json;
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;

use super::{connection::Connection, message, outbound::Outbound, subscription::Subscription};

pub async fn serve(engine: Arc<Engine>, ipc: IpcStream, stop: CancellationToken) -> io::Result<()> {
    let (mut source, mut outbound) = (ipc.reader, Outbound::new(ipc.writer));
    let RemoteRequest { address, kind } =
        timeout(limits::UNFINISHED_FRAME, source.receive()).await??;
    // A remote caller never has a uid, whatever the gateway reports or runs as.
    let caller = Caller { address: Some(address), ..Caller::default() };
    let gateway_limits = engine.services.gateway.limits();
    let permit = gateway_limits.requests.enter(address.into());
    match (kind, &permit) {
        (RemoteRequestKind::Refused { count }, _) => {
            let origin = bursar_engine::Origin::internal(
                bursar_model::Action::GatewayRefuse,
                CallerContext::new(caller, None),
            );
            let record = move |call: &mut Call| {
                call.record();
                call.note("refused", count);
                Err::<(), _>(Code::RateLimited.error("this address is over the gateway's limits"))
            };
            engine.write(origin.into(), record).await;
            Ok(())
        }
        (RemoteRequestKind::Page { cookie, action }, Ok(_)) => {
            let page = browser::handle_page_request(
                &engine,
                CallerContext::new(caller, None),
                cookie,
                action,
            )
            .await;
            outbound.send(&encode_line(&page)).await
        }
        (RemoteRequestKind::Call(head), Ok(_)) => {
            Connection::new(engine.clone(), caller, outbound).receive(head, source, stop).await
        }
        (RemoteRequestKind::Page { .. }, Err(error)) => {
            outbound.send(&encode_line(&PageReply::failed(error.clone()))).await
        }
        (RemoteRequestKind::Call(_), Err(error)) => {
            outbound.send(&encode_line(&Err::<usize, _>(error))).await
        }
    }
}

impl Connection {
    async fn receive(
        mut self,
        head: CallHead,
        mut source: IpcReader,
        stop: CancellationToken,
    ) -> io::Result<()> {
        let bearer_login = match head.credential {
            Some(credential) => self.authenticate(credential).await.map(Some),
            None => Ok(None),
        };
        let longest = |bearer_login: &Option<_>| {
            if bearer_login.is_some() {
                limits::FRAME_BYTES
            } else {
                limits::FRAME_BYTES_BEFORE_LOGIN
            }
        };
        self.outbound.send(&encode_line(&bearer_login.as_ref().map(longest))).await?;
        let Ok(bearer_login) = bearer_login else { return Ok(()) };
        let client_timeout =
            self.engine.services.config().gateway.as_ref().map(|gateway| gateway.client_timeout);
        let body = source.body(longest(&bearer_login));
        let body =
            timeout(client_timeout.unwrap_or_default() + limits::UNFINISHED_FRAME, body).await??;

        let own_call = |method: MethodId, params| {
            encode_line(&json!({"jsonrpc": "2.0", "id": 1, "method": method, "params": params}))
        };
        let (method, path, own_call) = match &head.route {
            GatewayRoute::Rpc { .. } => ("POST", RPC_PATH, None),
            GatewayRoute::Whoami => {
                ("GET", WHOAMI_PATH, Some(own_call(MethodId::AuthWhoami, json!({}))))
            }
            GatewayRoute::Metrics(name) => (
                "GET",
                METRICS_PATH,
                Some(own_call(MethodId::SysMetrics, json!({"namespace": name}))),
            ),
        };
        if let Some(bearer_login) = bearer_login {
            if let Err(error) =
                self.require_signature(&bearer_login, head.signature, (method, path, &body)).await
            {
                return self.outbound.send(&message::refusal_frame(error)).await;
            }
            self.set_login(bearer_login.logged_in);
        }
        let reply = self.answer(&own_call.unwrap_or(body)).await;
        let (services, streams_events) = (
            self.engine.services.clone(),
            matches!(head.route, GatewayRoute::Rpc { with_events: true })
                && self.subscription.is_some(),
        );
        let (is_anonymous, gateway_limits) =
            (streams_events && self.login.is_none(), services.gateway.limits());
        let _permit = match is_anonymous
            .then(|| gateway_limits.watchers.enter(self.context.caller.source()))
        {
            Some(Err(error)) => return self.outbound.send(&message::refusal_frame(error)).await,
            permit => permit,
        };
        self.outbound.send(&reply).await?;

        while streams_events && self.subscription.is_some() {
            let events = tokio::select! {
                Some(events) = Subscription::next(&mut self.subscription) => events,
                () = source.closed() => break,
                () = stop.cancelled() => break,
            };
            let frames = self.deliver(events).await;
            self.outbound.send(&frames).await?;
        }
        Ok(())
    }

    /// Refusals are recorded and rate-limited like those of `auth.login`. The limit never delays a
    /// valid token, because tokens cannot be guessed and one address may be a whole fleet with one
    /// broken job in it.
    async fn authenticate(&self, credential: Credential) -> Result<BearerLogin> {
        let (engine, origin) = (&self.engine, Arc::new(self.origin(MethodId::AuthLogin)));
        engine.services.issuers.prepare(credential.text()).await;
        let (first, second) = (credential.clone(), credential.clone());
        let mut outcome =
            engine.read_unrecorded(origin.clone(), move |call| bearer::check(call, &first)).await;
        if outcome.is_err() {
            outcome =
                engine.write(origin.clone(), move |call| bearer::check(call, &second)).await.result;
        }
        if outcome.as_ref().is_err_and(|error| error.code == Code::Unauthorized) {
            let token = |about| {
                LimitSubject::is_token(about).then(|| credential.text().expose().to_owned())
            };
            match engine
                .services
                .throttle
                .admit(MethodId::AuthLogin.rate_limit(), self.context.caller.source(), token)
                .await
            {
                Ok(reservation) => reservation.end(&outcome),
                Err(error) => outcome = Err(error),
            }
        }
        outcome.map_err(|error| origin.with_request_id(error))
    }

    async fn require_signature(
        &self,
        bearer_login: &BearerLogin,
        header: Option<String>,
        (method, path, body): (&str, &str, &[u8]),
    ) -> Result<()> {
        let Some((key, token)) = &bearer_login.signer else { return Ok(()) };
        let (services, connected_login) =
            (&self.engine.services, bearer_login.logged_in.connected_login.clone());
        let check = || {
            let signature: RequestSignature = header
                .ok_or_else(|| {
                    Code::Unauthorized
                        .error("this token is attested, and the request is not signed")
                        .hint("send the header Bursar-Signature")
                })?
                .parse()?;
            nonces::check_fresh(signature.ts, &signature.nonce, (services.env.clock)())?;
            if !(Covered { method, path, body, token }).is_signed(key, &signature) {
                return Err(Code::Unauthorized
                    .error("the signature is not that of this token's key over this request")
                    .hint("sign `bursar-request-v1|TS|NONCE|METHOD|PATH|BODY_SHA256|TOKEN_ID`"));
            }
            services.gateway.used_signatures.lock().spend(
                &connected_login.subject,
                signature.ts,
                &signature.nonce,
            )
        };
        let Err(error) = check() else { return Ok(()) };
        let (origin, token): (Arc<Origin>, _) =
            (self.origin(MethodId::AuthLogin).into(), token.clone());
        let record = move |call: &mut Call| {
            (call.entry.actor, call.entry.namespace) =
                (connected_login.subject, connected_login.namespace);
            call.note("token", token);
            call.note("why", &error);
            Err(error)
        };
        self.engine
            .write(origin.clone(), record)
            .await
            .result
            .map_err(|error| origin.with_request_id(error))
    }
}
