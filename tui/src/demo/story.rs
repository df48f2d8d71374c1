//! The demo without a terminal: the same story, with each step's real result.

use bursar_shared::{
    Code, Error, Result,
    api::{AlarmGet, AlarmList, AuditVerify, GrantDeny, SysStatus, SysUnseal},
    error::OrFail,
    names::{self, GrantId},
};

use super::stage::{self, Ask, BUILDER, CODER, STRAY_AGAIN, Stage};
use crate::{cli::Output, present::describe::seal_state};

pub fn play(stage: &Stage, out: &Output) -> Result<()> {
    let mut steps = 0;
    let mut step = |what: &str, result: &str| {
        stage.check_interrupted()?;
        steps += 1;
        if out.json {
            return out.line(&serde_json::json!({ "step": what, "result": result }).to_string());
        }
        out.line(&format!("{steps:>2}. {what}"))?;
        out.line(&format!("    {result}"))
    };
    let told = |error: &Error| format!("{}: {}", error.code, error.message);

    let mut on_call = stage.endpoint.connect()?;
    step(
        "A real daemon holds a vault on a temporary folder",
        &seal_state(&on_call.call(&SysStatus {})?).0,
    )?;
    step(
        "ci-runner tries to log in",
        &told(&refusal(stage.cast.log_in(BUILDER.agent), Code::Sealed)?),
    )?;
    for (index, share) in stage.shares.iter().take(stage::THRESHOLD.into()).enumerate() {
        if index > 0 {
            let typo = share.expose().replacen('-', "-x", 1).into();
            step(
                "Someone mistypes a share",
                &told(&refusal(on_call.call(&SysUnseal { share: typo }), Code::InvalidShare)?),
            )?;
        }
        step(
            &format!("On-call staff give share {}", index + 1),
            &seal_state(&on_call.call(&SysUnseal { share: share.clone() })?).0,
        )?;
    }

    let mut operator = stage.owner()?;
    let ask = |ask: &Ask| stage.cast.log_in(ask.agent)?.call(&ask.request()?);
    let asks = |ask: &Ask| format!("{} asks for {}", ask.agent, names::join(ask.paths, ", "));
    let pending = refusal(ask(&BUILDER), Code::PendingApproval)?;
    step(&asks(&BUILDER), &told(&pending))?;
    let grant = operator.call(&stage::approval(grant_id(&pending)?))?;
    step(
        "An operator approves it",
        &format!("grant {} is {} until {}", grant.id, grant.status, grant.expires_at),
    )?;
    let fetched = ask(&BUILDER)?.secrets;
    let sizes = fetched
        .iter()
        .map(|(path, material)| format!("{path} ({} bytes)", material.value.expose().len()));
    step("ci-runner asks again", &format!("it gets {}", names::join(sizes, ", ")))?;

    let pending = refusal(ask(&CODER), Code::PendingApproval)?;
    step(&asks(&CODER), &told(&pending))?;
    let reason = "tests do not need the production database".parse().ok();
    operator.call(&GrantDeny {
        id: grant_id(&pending)?,
        paths: None,
        ttl_seconds: None,
        reason,
    })?;
    step(
        "An operator denies it, and coding-agent asks again",
        &told(&refusal(ask(&CODER), Code::AccessDenied)?),
    )?;

    step(
        &format!("{}, which is a decoy (a honey token)", asks(&STRAY_AGAIN)),
        &told(&refusal(ask(&STRAY_AGAIN), Code::Unauthorized)?),
    )?;
    let alarm = operator
        .call(&AlarmList::default())?
        .items
        .pop()
        .ok_or("no alarm was raised")
        .or_fail("go on with the demo")?;
    let detail = operator.call(&AlarmGet { id: alarm.id })?;
    let to_rotate = names::join(detail.exposed.iter().map(|exposure| &exposure.path), ", ");
    let standing = if detail.agent_suspended { "suspended" } else { "active" };
    step(
        "The operator reads the alarm",
        &format!("{}: {}; it is {standing}; rotate {to_rotate}", alarm.kind, alarm.summary),
    )?;

    let verdict = operator.call(&AuditVerify::default())?;
    if let Some(problem) = verdict.problem {
        return Err(problem).or_fail("verify the audit log");
    }
    step("The operator verifies the audit log", &format!("ok: {} rows", verdict.rows))?;
    out.say(
        "run `bursar demo` in a terminal to do this yourself, with a second terminal as an agent",
    );
    Ok(())
}

/// The error that the story expects here. Anything else fails the demo.
fn refusal<T>(outcome: Result<T>, expected: Code) -> Result<Error> {
    match outcome {
        Err(error) if error.code == expected => Ok(error),
        Err(error) => Err(error),
        Ok(_) => Err(Code::Failed.error(format!(
            "the daemon allowed a call that it should have answered with {expected}"
        ))),
    }
}

fn grant_id(pending: &Error) -> Result<GrantId> {
    pending
        .details
        .grant_id
        .clone()
        .ok_or("the reply has no grant id")
        .or_fail("go on with the demo")
}
