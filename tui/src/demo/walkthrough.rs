//! The demo without a terminal: performs each step and prints its real result.

use bursar_shared::{
    Code, Error, Result,
    api::{AlarmGet, AlarmList, AuditVerify, GrantDeny, SysStatus, SysUnseal},
    error::OrFail,
    names::{self, GrantId},
};

use super::{
    sandbox::SandboxedAgent,
    vault::{self, CI_REQUEST, CODING_REQUEST, DECOY_REQUEST, DemoVault, SampleRequest},
};
use crate::present::{Output, describe::seal_state};

pub fn run(vault: &DemoVault, out: &Output) -> Result<()> {
    let mut steps = 0;
    let mut step = |what: &str, result: &str| {
        vault.check_interrupted()?;
        steps += 1;
        if out.json {
            return out.line(&serde_json::json!({ "step": what, "result": result }).to_string());
        }
        out.line(&format!("{steps:>2}. {what}"))?;
        out.line(&format!("    {result}"))
    };
    let error_text = |error: &Error| format!("{}: {}", error.code, error.message);

    let mut on_call = vault.endpoint.connect()?;
    step(
        "A real daemon holds a vault on a temporary folder",
        &seal_state(&on_call.call(&SysStatus {})?).0,
    )?;
    step(
        "ci-runner tries to log in",
        &error_text(&expect_error(vault.agents.log_in(CI_REQUEST.agent), Code::Sealed)?),
    )?;
    for (index, share) in vault.shares.iter().take(vault::THRESHOLD.into()).enumerate() {
        if index > 0 {
            let typo = share.expose().replacen('-', "-x", 1).into();
            step(
                "Someone mistypes a share",
                &error_text(&expect_error(
                    on_call.call(&SysUnseal { share: typo }),
                    Code::InvalidShare,
                )?),
            )?;
        }
        step(
            &format!("On-call staff give share {}", index + 1),
            &seal_state(&on_call.call(&SysUnseal { share: share.clone() })?).0,
        )?;
    }

    let mut operator = vault.owner()?;
    let fetch =
        |sample: &SampleRequest| vault.agents.log_in(sample.agent)?.call(&sample.request()?);
    let describe_request = |sample: &SampleRequest| {
        format!("{} asks for {}", sample.agent, names::join(sample.paths, ", "))
    };
    let pending = expect_error(fetch(&CI_REQUEST), Code::PendingApproval)?;
    step(&describe_request(&CI_REQUEST), &error_text(&pending))?;
    let grant = operator.call(&vault::approval(grant_id(&pending)?))?;
    step(
        "An operator approves it",
        &format!("grant {} is {} until {}", grant.id, grant.status, grant.expires_at),
    )?;
    let fetched = fetch(&CI_REQUEST)?.secrets;
    let sizes = fetched
        .iter()
        .map(|(path, material)| format!("{path} ({} bytes)", material.value.expose().len()));
    step("ci-runner asks again", &format!("it gets {}", names::join(sizes, ", ")))?;

    let pending = expect_error(fetch(&CODING_REQUEST), Code::PendingApproval)?;
    step(&describe_request(&CODING_REQUEST), &error_text(&pending))?;
    let reason = "tests do not need the production database".parse().ok();
    operator.call(&GrantDeny {
        id: grant_id(&pending)?,
        paths: None,
        ttl_seconds: None,
        reason,
    })?;
    step(
        "An operator denies it, and coding-agent asks again",
        &error_text(&expect_error(fetch(&CODING_REQUEST), Code::AccessDenied)?),
    )?;

    step(
        &format!("{}, which is a decoy (a honey token)", describe_request(&DECOY_REQUEST)),
        &error_text(&expect_error(fetch(&DECOY_REQUEST), Code::Unauthorized)?),
    )?;
    let alarm = operator
        .call(&AlarmList::default())?
        .items
        .pop()
        .ok_or("no alarm was raised")
        .or_fail("go on with the demo")?;
    let detail = operator.call(&AlarmGet { id: alarm.id })?;
    let to_rotate = names::join(detail.exposed.iter().map(|exposure| &exposure.path), ", ");
    let status = if detail.agent_suspended { "suspended" } else { "active" };
    step(
        "The operator reads the alarm",
        &format!("{}: {}; it is {status}; rotate {to_rotate}", alarm.kind, alarm.summary),
    )?;

    let mut boxed = SandboxedAgent::start(vault.folder())?;
    if let Some(found) = boxed.attempt("files") {
        step("boxed-agent starts in a sandbox, and looks for SSH keys", &found)?;
        for (word, what) in [
            ("route", "It calls its model's API, and the key is added outside"),
            ("host", "It tries a host that it was not given"),
        ] {
            step(
                what,
                &boxed
                    .attempt(word)
                    .ok_or("the sandbox has ended")
                    .or_fail("go on with the demo")?,
            )?;
        }
        boxed.attempt("decoy");
        step("It sends off the ~/.aws/credentials that it has found, a decoy", &boxed.finish())?;
    } else {
        step(
            "boxed-agent would start in a sandbox, which this machine does not allow",
            &boxed.finish(),
        )?;
    }

    let verdict = operator.call(&AuditVerify::default())?;
    if let Some(problem) = verdict.problem {
        return Err(problem).or_fail("verify the audit log");
    }
    step("The operator verifies the audit log", &format!("ok: {} rows", verdict.rows))?;
    out.message(
        "run `bursar demo` in a terminal to do this yourself, with a second terminal as an agent",
    );
    Ok(())
}

/// Returns the error that this step expects. Any other outcome fails the demo.
fn expect_error<T>(outcome: Result<T>, expected: Code) -> Result<Error> {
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
