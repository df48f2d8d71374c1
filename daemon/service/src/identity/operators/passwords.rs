//! Password changes: by the account's owner, by a manager, or with a quorum of shares.

use bursar_keys::{StretchedPassword, random};
use bursar_shared::{
    Code, Result,
    api::{AlarmKind, AuthChangePassword, AuthRecover, Done, OperatorInfo, OperatorResetPassword},
    names::Subject,
};
use bursar_store::Json;

use super::accounts::has_an_owner;
use crate::{
    alarms::{self, AlarmTrigger},
    identity,
    records::{Operator, session},
    seal,
    state::Call,
};

handlers! {
    AuthRecover => staged(prepare_recovery, recover);
    AuthChangePassword => staged(prepare_change, change);
    OperatorResetPassword => staged(prepare_reset, reset);
}

impl Operator {
    fn with_password(self, call: &Call, password: &StretchedPassword) -> Result<Self> {
        Ok(Self { password: Json(password.keyed(call.db.keys()?)), ..self })
    }
}

fn own_account(call: &Call) -> Result<Operator> {
    Operator::of_caller(call)?
        .ok_or_else(|| Code::Forbidden.error("only an operator has a password"))
}

fn prepare_change(
    call: &mut Call,
    params: AuthChangePassword,
) -> Result<(StretchedPassword, StretchedPassword)> {
    Ok((
        own_account(call)?.password.0.argon2.stretch(&params.current)?,
        StretchedPassword::new(&params.password)?,
    ))
}

/// Ends every login of the account except the caller's.
fn change(call: &mut Call, (current, new): (StretchedPassword, StretchedPassword)) -> Result<Done> {
    let operator = own_account(call)?;
    if !current.matches(call.db.keys()?, &operator.password.0) {
        return Err(Code::Forbidden
            .error("the current password is wrong")
            .hint("an owner or admin can reset it"));
    }
    let operator = Operator { epoch: random::id("")?, ..operator.with_password(call, &new)? };
    call.db.save(&operator)?;
    session::keep_only_own(call, &operator).map(|()| Done {})
}

fn prepare_reset(
    _: &mut Call,
    params: OperatorResetPassword,
) -> Result<(Subject, StretchedPassword)> {
    Ok((params.name, StretchedPassword::new(&params.password)?))
}

fn reset(call: &mut Call, (name, password): (Subject, StretchedPassword)) -> Result<OperatorInfo> {
    // `auth.change_password` requires the current password. A stolen token must not bypass that.
    if call.principal()?.name == name.as_str() {
        return Err(Code::Forbidden
            .error("you cannot reset your own password")
            .hint("change it with `bursar password`, or ask another owner or admin"));
    }
    Operator::managed(call, &name)?
        .without_roles_beyond_caller(call)?
        .with_password(call, &password)?
        .logged_out(call)?
        .store(call)
}

/// Checks the shares first, so that a caller without them causes no hashing and learns no name.
fn prepare_recovery(
    call: &mut Call,
    params: AuthRecover,
) -> Result<(StretchedPassword, AuthRecover)> {
    seal::require_quorum(call, &params.shares)?;
    Ok((StretchedPassword::new(&params.password)?, params))
}

/// Also enables the account, unpins it and removes its factors, since any of those could be what
/// locked its owner out.
fn recover(
    call: &mut Call,
    (password, AuthRecover { name, shares, .. }): (StretchedPassword, AuthRecover),
) -> Result<Done> {
    let numbers = seal::prove_quorum(call, &shares)?;
    call.note("operator", &name);
    call.note("shares", &numbers);
    let owner = match Operator::look_up(&call.db, &name)?.intact().filter(Operator::owns_vault) {
        Some(owner) => {
            let owner = owner.without_factors(&call.db)?;
            Operator { disabled: false, uid: None, ..owner.with_password(call, &password)? }
        }
        None if has_an_owner(&call.db)? => {
            return Err(Code::NotFound
                .error(format!("`{name}` is not an owner of the vault"))
                .hint("name one who is"));
        }
        // Every owner's row was damaged or deleted on disk.
        None => {
            call.db.delete::<Operator>("WHERE name = ?", &[&name])?;
            identity::require_free_name(&call.db, &name)?;
            Operator::vault_owner(name.clone(), password.keyed(call.db.keys()?), call.now)?
        }
    };
    call.db.save(&owner.logged_out(call)?)?;
    let summary =
        format!("the password of the owner {name} was replaced with the shares {numbers}");
    alarms::raise(
        call,
        AlarmTrigger::new(AlarmKind::OwnerRecovered, &call.origin.request_id, summary),
    )?;
    Ok(Done {})
}
