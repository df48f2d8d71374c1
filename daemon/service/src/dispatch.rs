//! Takes a call through a sandbox's limits and the rate limits to its handler.

use bursar_model::LimitSubject;
use bursar_shared::{Code, Error, Result, api, method_table, methods::MethodId};

use crate::{
    alarms::planted_keys::refuse_planted_key,
    request::{Answer, EncodedResult, Handler, Request},
    state::Call,
};

const TOKEN_PARAMETERS: [&str; 3] = ["token", "refresh_token", "secret"];

macro_rules! run_handler {
    ($($name:literal: $params:ident -> $reply:ty, $access:expr, $exposure:ident, $limit:ident, $factor:ident, $summary:literal;)*) => {
        fn run_handler<'a>(method: MethodId, request: &'a mut Request<'_>) -> Answer<'a> {
            match method { $(MethodId::$params => <api::$params as Handler>::run(request),)* }
        }
    };
}

method_table!(run_handler);

/// `subject` is the subject that was logged in on the connection when the call arrived.
pub async fn answer(
    method: MethodId,
    request: &mut Request<'_>,
    subject: Option<String>,
) -> Result<EncodedResult> {
    let (services, params, caller) =
        (&request.engine.services, &request.params, &request.origin.context.caller);
    let admitted = async {
        if let Some(run) = &request.origin.run {
            services.runs.live(run)?;
            if !method.is_served_in_sandbox() {
                return Err(Code::Forbidden
                    .error(format!("{method} cannot be called from inside a sandbox"))
                    .hint("only a person can do this, outside it"));
            }
        }
        if caller.is_remote() {
            services.gateway.admit(subject.clone(), caller.source())?;
        }
        let subject = |about| match about {
            LimitSubject::Nobody => None,
            LimitSubject::Parameter(names) => names.iter().find_map(|name| params.text(name)),
            LimitSubject::Login => subject.clone(),
        };
        services.throttle.admit(method.rate_limit(), caller.source(), subject).await
    };
    match admitted.await {
        Ok(permit) => {
            let answer = run_handler(method, request).await;
            permit.end(&answer);
            answer
        }
        Err(error) => refuse(request, error).await,
    }
}

/// A call that is refused here still goes through the gate, so that it is audited and can trip a decoy.
async fn refuse(request: &mut Request<'_>, error: Error) -> Result<EncodedResult> {
    let token = TOKEN_PARAMETERS.iter().find_map(|name| request.params.text(name));
    // A planted key raises its alarm, but gets the same reply as any other token.
    let record =
        move |call: &mut Call| match token.map(|token| refuse_planted_key(call, &token.into())) {
            Some(Err(failure)) if failure.code == Code::StorageUnavailable => Err(failure),
            _ => Err(error),
        };
    request.commit(record).await
}
