//! `auth.step_up`, with which an operator proves a second factor.

use std::sync::Arc;

use bursar_model::{FactorProof, Login};
use bursar_shared::{
    Code, Error, Result,
    api::{AuthStepUp, SignedStatement, SteppedUp},
    names::Name,
    refusals,
    secret::SecretText,
};
use bursar_store::Json;

use crate::{
    identity::nonces,
    records::{
        Operator, Session,
        factors::{Evidence, Factors},
    },
    second_factor::statement,
    state::Call,
};

handlers! {
    AuthStepUp => write(step_up);
}

/// After this many failures in a row, each further one ends the session that it came from. The rate
/// limit alone would let a stolen login guess for its whole month.
const MOST_FAILURES: u32 = 20;

pub fn account_of_caller(call: &Call) -> Result<Operator> {
    Operator::behind(call)?.ok_or_else(|| {
        Code::Forbidden
            .error("only an operator with an account here has second factors")
            .hint("log in with a name and a password")
    })
}

/// Checks that exactly one kind of evidence was given, and that a statement is new and the caller's.
pub fn evidence(
    call: &Call,
    code: Option<SecretText>,
    signed: Option<SignedStatement>,
) -> Result<Evidence> {
    let signed = match (code, signed) {
        (Some(code), None) => return Ok(Evidence::code(&code)),
        (None, Some(signed)) => signed,
        _ => return Err(Code::InvalidParams.error("give either `code` or `signed`")),
    };
    let stale = || {
        Code::Forbidden
            .error("the statement is not yours, is over five minutes old, or was used")
            .hint("make the call again, and sign the new statement")
    };
    let (time, nonce) = statement::time_and_nonce(call, &signed.statement).ok_or_else(stale)?;
    nonces::check_fresh(time.seconds(), nonce, call.now).map_err(|_| stale())?;
    if !nonces::use_nonce(&call.db, &call.principal()?.name, nonce, time.seconds())? {
        return Err(stale());
    }
    Ok(Evidence::Signed(signed))
}

pub fn not_proved(evidence: &Evidence) -> Error {
    match evidence {
        Evidence::Code(_) => Code::Forbidden
            .error("the code is wrong, or has been used")
            .hint("wait for the next one, and check the clock of the device that shows it"),
        Evidence::Signed(_) => Code::Forbidden
            .error("the signature is not by one of your keys, or the security key was not touched")
            .hint("`bursar factor list` shows your keys"),
    }
}

enum Proved {
    Factor(Name),
    RecoveryCode,
}

fn prove(call: &Call, factors: &mut Factors, evidence: &Evidence) -> Result<Option<Proved>> {
    for factor in &mut factors.confirmed {
        if factor.accept(&call.db, evidence, call.now)? {
            return Ok(Some(Proved::Factor(factor.id.clone())));
        }
    }
    let Evidence::Code(code) = evidence else { return Ok(None) };
    Ok(factors.accept_recovery_code(&call.db, code)?.then_some(Proved::RecoveryCode))
}

fn step_up(call: &mut Call, AuthStepUp { code, signed }: AuthStepUp) -> Result<SteppedUp> {
    let operator =
        Some(account_of_caller(call)?).filter(Operator::has_factor).ok_or_else(|| {
            Code::Conflict
                .error("you have no second factor")
                .hint("enrol one with `bursar factor add`")
        })?;
    let session = Session::own(call)?.ok_or_else(refusals::unauthorized)?;
    let (evidence, mut factors) = (evidence(call, code, signed)?, operator.factors());
    let proved = prove(call, &mut factors, &evidence)?;
    factors.failures = if proved.is_some() { 0 } else { factors.failures.saturating_add(1) };
    let failures = factors.failures;
    call.db.save(&Operator { factors: Some(Json(factors)), ..operator })?;
    let factor = match proved {
        Some(Proved::Factor(id)) => Some(id),
        Some(Proved::RecoveryCode) => None,
        None => {
            call.keep_changes();
            call.note("failures", failures);
            if failures < MOST_FAILURES {
                return Err(not_proved(&evidence));
            }
            session.end(call)?;
            return Err(not_proved(&evidence)
                .hint("too many have failed in a row, so this login has ended; log in again"));
        }
    };
    call.note("factor", factor.as_ref().map_or("recovery code", Name::as_str));
    let signed = if let Evidence::Signed(signed) = evidence { Some(signed) } else { None };
    let proof = Arc::new(FactorProof { factor, at: call.now, signed });

    let login = call.origin.login.clone().ok_or_else(refusals::not_logged_in)?;
    let principal = call.principal()?.clone();
    call.log_in(Login { factor_proof: Some(proof.clone()), ..login }, &principal);
    let handle = call.is_remote().then(|| call.services.gateway.proofs.keep(session.id, proof));
    Ok(SteppedUp { proof: handle.transpose()? })
}
