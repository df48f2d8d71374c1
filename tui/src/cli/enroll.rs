//! `agent enroll`: make a key, show a code, and wait for an operator.

use std::{
    fs, thread,
    time::{Duration, Instant},
};

use bursar_shared::{
    Code, Result,
    agent_key::PrivateKey,
    api::{EnrollPoll, EnrollStart, Enrolled, EnrolmentCodes},
    client::Client,
    methods::Method,
    names::Subject,
    time::{Time, brief},
};

use super::{Session, session};
use crate::claims::claims;

pub fn enroll(session: &Session, name: Option<Subject>) -> Result<()> {
    let (home, out) = (session.home()?, &session.out);
    session::allow_inspection();
    let mut client = session.connect()?;
    let vault_id = session::open_vault_id(&mut client)?;
    let held = name.as_ref().filter(|name| home.key_path(name).exists());
    let key = held.map_or_else(PrivateKey::generate, |name| home.key(name))?;
    // On disk before anyone can approve it, so that no approved key is lost with this process.
    let draft = held.is_none().then(|| home.keep_unnamed(&key)).transpose()?;
    let discard = || draft.iter().for_each(|path| drop(fs::remove_file(path)));

    let start = key.enrolment(&vault_id, Time::now()).and_then(|signed| {
        let (wanted_name, wanted_namespace) = (name.clone(), session.namespace());
        client.call(&EnrollStart { wanted_name, wanted_namespace, claims: claims(), ..signed })
    });
    let codes = start.inspect_err(|_| discard())?;
    let (code, life) = (&codes.user_code, brief(Duration::from_secs(codes.expires_in)));
    match out.json {
        true => out.say(
            &serde_json::json!({"user_code": code, "expires_in": codes.expires_in}).to_string(),
        ),
        false => {
            out.line(code.as_str())?;
            out.say(&format!(
                "give the code {code} to an operator within {life}: it goes in the console's Devices screen, or in `bursar device approve {code} NAME`"
            ));
            out.say("waiting for the answer");
        }
    }

    let kept = |error: bursar_shared::Error| match &draft {
        Some(path) => error.hint(format!(
            "the key is kept at {}; if it was approved, rename it NAME.key",
            path.display()
        )),
        None => error,
    };
    let EnrolmentCodes { device_code, interval, expires_in, .. } = codes;
    let answer = poll(session, client, &EnrollPoll { device_code }, interval, expires_in);
    let enrolled = answer.map_err(|error| match error.code {
        Code::AccessDenied | Code::ExpiredToken => {
            discard();
            error
        }
        _ => kept(error),
    })?;
    let Enrolled { agent, namespace, .. } = &enrolled;
    if held != Some(agent) {
        home.save_key(agent, &key)
            .map_err(|error| kept(error.within("approved, but not saved")))?;
    }
    discard();
    let path = home.key_path(agent);
    out.done(
        &enrolled,
        &format!("enrolled as {agent} in the namespace {namespace}; the key is {}", path.display()),
    )
}

/// Polls as RFC 8628 asks, and sits out a seal or a restart for as long as the code lasts.
pub fn poll<M: Method>(
    session: &Session,
    client: Client,
    question: &M,
    mut interval: u64,
    expires_in: u64,
) -> Result<M::Reply> {
    let (started, mut client) = (Instant::now(), Some(client));
    loop {
        thread::sleep(Duration::from_secs(interval));
        let connected = client.take().map_or_else(|| session.connect(), Ok);
        let error = match connected.and_then(|connected| client.insert(connected).call(question)) {
            Err(error) if error.code.retryable() => error,
            answer => return answer,
        };
        match error.code {
            Code::AuthorizationPending | Code::SlowDown => {
                interval = error.details.retry_after_seconds.unwrap_or(interval);
            }
            _ if started.elapsed().as_secs() >= expires_in => return Err(error),
            _ => client = None,
        }
    }
}
