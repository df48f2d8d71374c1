//! Enrols, lists and removes second factors.

use bursar_keys::{StretchedPassword, ssh_signatures, totp};
use bursar_shared::{
    Code, Error, Result,
    api::{
        Done, FactorAdd, FactorConfirm, FactorInfo, FactorKind, FactorList, FactorRemove,
        NewFactor, OperatorInfo, OperatorResetFactors, Page, RecoveryCodes,
    },
    limits,
};
use bursar_store::{Json, Pager};

use super::step_up::{account_of_caller, evidence, not_proved};
use crate::{
    records::{Operator, factors::Factor},
    second_factor::statement,
    state::Call,
};

handlers! {
    FactorAdd => staged(prepare_add, add);
    FactorConfirm => write(confirm);
    FactorList => read(list);
    FactorRemove => write(remove);
    OperatorResetFactors => write(reset);
}

fn prepare_add(call: &mut Call, params: FactorAdd) -> Result<(StretchedPassword, FactorAdd)> {
    Ok((account_of_caller(call)?.password.0.argon2.stretch(&params.password)?, params))
}

/// It takes the password, so that a stolen login cannot enrol the account's first factor.
fn add(call: &mut Call, (password, params): (StretchedPassword, FactorAdd)) -> Result<NewFactor> {
    call.note("kind", params.kind);
    let operator = account_of_caller(call)?;
    if !password.matches(call.db.keys()?, &operator.password.0) {
        return Err(Code::Forbidden
            .error("the password is wrong")
            .hint("give the one that you log in with"));
    }
    let mut factors = operator.factors();
    if factors.confirmed.len() >= limits::FACTORS_PER_OPERATOR {
        return Err(Error::too_large("this account", limits::FACTORS_PER_OPERATOR, "factors")
            .hint("remove one with `bursar factor remove`"));
    }
    let (factor, uri, statement) = match (params.kind, params.public_key) {
        (FactorKind::Totp, None) => {
            let secret = totp::generate_secret()?;
            (
                Factor::totp(&call.db, &secret, call.now)?,
                Some(totp::uri(&secret, operator.name.as_str())),
                None,
            )
        }
        (FactorKind::Ssh, Some(line)) => {
            let public_key = ssh_signatures::read_public_key(&line)?;
            call.note("public_key", &public_key);
            let statement = statement::new(call, "Enrol this key as my second factor.\n")?;
            (Factor::ssh(public_key, call.now)?, None, Some(statement))
        }
        _ => {
            return Err(
                Code::InvalidParams.error("give `public_key` for the kind `ssh`, and only for it")
            );
        }
    };
    let id = factor.id.clone();
    call.note("added", &id);
    factors.unconfirmed.replace(factor).iter().try_for_each(|earlier| earlier.destroy(&call.db))?;
    call.db.save(&Operator { factors: Some(Json(factors)), ..operator })?;
    Ok(NewFactor { id, uri, statement })
}

fn confirm(
    call: &mut Call,
    FactorConfirm { id, code, signed }: FactorConfirm,
) -> Result<RecoveryCodes> {
    call.note("added", &id);
    let operator = account_of_caller(call)?;
    let mut factors = operator.factors();
    let mut factor =
        factors.unconfirmed.take().filter(|factor| factor.id == id).ok_or_else(|| {
            Code::NotFound
                .error(format!("no factor {id} waits to be confirmed"))
                .hint("begin again with `bursar factor add`")
        })?;
    let evidence = evidence(call, code, signed)?;
    if !factor.accept(&call.db, &evidence, call.now)? {
        return Err(not_proved(&evidence));
    }
    factors.confirmed.push(factor);
    let recovery_codes = factors.renew_recovery_codes(&call.db)?;
    call.db.save(&Operator { factors: Some(Json(factors)), ..operator })?;
    Ok(RecoveryCodes { recovery_codes })
}

fn list(call: &mut Call, params: FactorList) -> Result<Page<FactorInfo>> {
    let (pager, factors) = (
        Pager::new(&params)?,
        Operator::behind(call)?.map(|own| own.factors()).unwrap_or_default(),
    );
    let info = |factor: &Factor| FactorInfo {
        id: factor.id.clone(),
        kind: factor.kind(),
        public_key: factor.public_key().map(str::to_owned),
        created_at: factor.created_at,
        last_used_at: factor.last_used_at,
        recovery_codes_left: factors.recovery_codes_left(),
    };
    let after = pager.cursor_or(0_usize)?;
    pager.fill((1_usize..).zip(factors.confirmed.iter().map(info)).skip(after))
}

fn remove(call: &mut Call, FactorRemove { id }: FactorRemove) -> Result<Done> {
    call.note("removed", &id);
    let operator = account_of_caller(call)?;
    let mut factors = operator.factors();
    let index = factors.confirmed.iter().position(|factor| factor.id == id).ok_or_else(|| {
        Code::NotFound
            .error(format!("you have no factor {id}"))
            .hint("`bursar factor list` shows yours")
    })?;
    factors.confirmed.remove(index).destroy(&call.db)?;
    let operator = Operator { factors: Some(Json(factors)), ..operator };
    // The recovery codes go with the last factor.
    let operator =
        if operator.has_factor() { operator } else { operator.without_factors(&call.db)? };
    call.db.save(&operator).map(|()| Done {})
}

fn reset(
    call: &mut Call,
    OperatorResetFactors { name }: OperatorResetFactors,
) -> Result<OperatorInfo> {
    Operator::managed(call, &name)?
        .without_roles_beyond_caller(call)?
        .without_factors(&call.db)?
        .logged_out(call)?
        .store(call)
}
