//! `bursar agent enroll`: makes a key, shows a code, and waits for an operator to approve it.

use std::{fs, time::Duration};

use bursar_shared::{
    Code, Result,
    agent_key::PrivateKey,
    api::{EnrollPoll, EnrollStart, Enrolled, EnrolmentCodes},
    names::Subject,
    time::{Time, brief},
};

use super::session::{self, Session};
use crate::auth::{claims::claims, device_code::PollSchedule};

pub fn enroll(session: &Session, name: Option<Subject>) -> Result<()> {
    let (home, out) = (session.home()?, &session.out);
    session::allow_inspection();
    let mut client = session.connect()?;
    let vault_id = session::open_vault_id(&mut client)?;
    let existing = name.as_ref().filter(|name| home.key_path(name).exists());
    let key = existing.map_or_else(PrivateKey::generate, |name| home.key(name))?;
    // Save the key before anyone can approve it, so that an approved key survives if this process
    // dies.
    let draft = existing.is_none().then(|| home.save_unnamed_key(&key)).transpose()?;
    let discard = || draft.iter().for_each(|path| drop(fs::remove_file(path)));

    let start = key.enrolment(&vault_id, Time::now()).and_then(|signed| {
        let (wanted_name, wanted_namespace) = (name.clone(), session.namespace());
        client.call(&EnrollStart { wanted_name, wanted_namespace, claims: claims(), ..signed })
    });
    let codes = start.inspect_err(|_| discard())?;
    let (code, lifetime) = (&codes.user_code, brief(Duration::from_secs(codes.expires_in)));
    match out.json {
        true => out.message(
            &serde_json::json!({"user_code": code, "expires_in": codes.expires_in}).to_string(),
        ),
        false => {
            out.line(code.as_str())?;
            out.message(&format!(
                "give the code {code} to an operator within {lifetime}: it goes in the console's Devices screen, or in `bursar device approve {code} NAME`"
            ));
            out.message("waiting for the answer");
        }
    }

    let with_key_hint = |error: bursar_shared::Error| match &draft {
        Some(path) => error.hint(format!(
            "the key is kept at {}; if it was approved, rename it NAME.key",
            path.display()
        )),
        None => error,
    };
    let EnrolmentCodes { device_code, interval, expires_in, .. } = codes;
    let request = EnrollPoll { device_code };
    let answer =
        PollSchedule::new(interval).poll(client, &|| session.connect(), &request, expires_in);
    let enrolled = answer.map_err(|error| match error.code {
        Code::AccessDenied | Code::ExpiredToken => {
            discard();
            error
        }
        _ => with_key_hint(error),
    })?;
    let Enrolled { agent, namespace, .. } = &enrolled;
    if existing != Some(agent) {
        home.save_key(agent, &key)
            .map_err(|error| with_key_hint(error.within("approved, but not saved")))?;
    }
    discard();
    let path = home.key_path(agent);
    out.done(
        &enrolled,
        &format!("enrolled as {agent} in the namespace {namespace}; the key is {}", path.display()),
    )
}
