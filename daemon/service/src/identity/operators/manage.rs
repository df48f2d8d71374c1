//! Adds operators and changes their roles. A caller can neither assign nor take over more rights
//! than it holds.

use bursar_keys::StretchedPassword;
use bursar_shared::{
    Code, Result,
    api::{
        Done, Membership, OperatorAdd, OperatorDisable, OperatorEnable, OperatorInfo, OperatorList,
        OperatorPin, OperatorRemove, OperatorSetRole, Page,
    },
    names::Namespace,
    refusals,
    scope::{Role, Scope},
};
use bursar_store::{Json, Pager, Stored};

use super::accounts::{keeping_an_owner, no_such};
use crate::{
    identity,
    records::{Operator, VAULT_OWNER, token},
    second_factor,
    state::Call,
};

handlers! {
    OperatorAdd => staged(prepare_add, add);
    OperatorList => read(list);
    OperatorSetRole => write(set_role);
    OperatorPin => write(pin);
    OperatorDisable => write(disable);
    OperatorEnable => write(enable);
    OperatorRemove => write(remove);
}

/// Returns the namespace in which a role is assigned, or `None` for a vault-wide role.
fn place(call: &mut Call, vault_wide: bool) -> Option<Namespace> {
    let place = Some(call.namespace.clone()).filter(|_| !vault_wide);
    call.entry.namespace.clone_from(&place);
    place
}

fn require_assignable(call: &Call, membership: &Membership) -> Result<()> {
    call.principal()?
        .missing_scope_to_grant(membership)
        .map_or(Ok(()), |scope| Err(refusals::beyond_own(scope)))
}

/// The slow half of `operator.add`, off the writer.
fn prepare_add(_: &mut Call, params: OperatorAdd) -> Result<(StretchedPassword, OperatorAdd)> {
    Ok((StretchedPassword::new(&params.password)?, params))
}

fn add(
    call: &mut Call,
    (password, params): (StretchedPassword, OperatorAdd),
) -> Result<OperatorInfo> {
    call.note("operator", &params.name);
    call.note("role", params.role);
    let membership = Membership { namespace: place(call, params.vault_wide), role: params.role };
    require_assignable(call, &membership)?;
    identity::require_free_name(&call.db, &params.name)?;
    let owner = Operator::vault_owner(params.name, password.keyed(call.db.keys()?), call.now)?;
    Operator { memberships: Json(vec![membership]), uid: params.uid, ..owner }.store(call)
}

/// Lists the operators with a role in the namespace or across the vault. A vault-wide reader also
/// sees those with no role.
fn list(call: &mut Call, params: OperatorList) -> Result<Page<OperatorInfo>> {
    let (pager, spans_vault) =
        (Pager::new(&params)?, call.principal()?.holds(Scope::OperatorsRead, None));
    let mut operators: Vec<Operator> =
        call.db.all("WHERE name > ? ORDER BY name", &[&pager.cursor_or(String::new())?])?;
    let reaches_here = |held: &Membership| {
        held.namespace.as_ref().is_none_or(|namespace| *namespace == call.namespace)
    };
    operators.retain(|Operator { memberships: Json(held), .. }| {
        held.iter().any(reaches_here) || (spans_vault && held.is_empty())
    });
    let listed =
        operators.into_iter().map(|operator| Ok((operator.name.clone(), operator.info(call)?)));
    pager.fill(listed.collect::<Result<Vec<_>>>()?)
}

fn set_role(
    call: &mut Call,
    OperatorSetRole { name, role, vault_wide }: OperatorSetRole,
) -> Result<OperatorInfo> {
    call.note("operator", &name);
    call.note("role", role.map_or("none", Role::as_str));
    let namespace = place(call, vault_wide);
    if role.is_some() {
        second_factor::require(call)?;
    }
    // Check this even when removing a role, so that the reply reveals nothing of other namespaces.
    require_assignable(
        call,
        &Membership { namespace: namespace.clone(), role: role.unwrap_or(Role::Auditor) },
    )?;
    let mut operator: Operator =
        call.db.find("WHERE name = ?", &[&name])?.ok_or_else(|| no_such(&name))?;
    // Without this check, a call that changes nothing could read any account in the vault.
    let is_here = operator
        .memberships
        .0
        .iter()
        .any(|held| held.namespace.is_none() || held.namespace == namespace);
    if role.is_none() && !is_here && !call.principal()?.holds(Scope::OperatorsRead, None) {
        return Err(no_such(&name));
    }

    if role.is_none() && operator.memberships.0.iter().all(|held| held.namespace != namespace) {
        let place = namespace.map_or("across the vault".into(), |own| format!("in {own}"));
        return Err(Code::NotFound
            .error(format!("{name} was given no role {place}, so none was taken away"))
            .hint("name the role's place with --namespace or --vault-wide"));
    }
    for earlier in operator.memberships.0.extract_if(.., |held| held.namespace == namespace) {
        require_assignable(call, &earlier)?;
    }
    if let Some(place) = &namespace {
        let is_guest = role.is_some() && !operator.is_within_reach(call)?;
        let Json(guest_in) = operator.guest_in.get_or_insert_default();
        guest_in.retain(|other| other != place);
        guest_in.extend(is_guest.then(|| place.clone()));
    }
    operator.memberships.0.extend(role.map(|role| Membership { namespace, role }));
    operator.store(call)
}

fn pin(call: &mut Call, OperatorPin { name, uid }: OperatorPin) -> Result<OperatorInfo> {
    call.note("uid", uid.map_or_else(|| "any".to_owned(), |uid| uid.to_string()));
    Operator { uid, ..Operator::managed(call, &name)? }.store(call)
}

/// The operator's logins end, and their API keys stop working until the account is enabled again.
fn disable(call: &mut Call, OperatorDisable { name }: OperatorDisable) -> Result<OperatorInfo> {
    Operator { disabled: true, ..Operator::managed(call, &name)?.logged_out(call)? }.store(call)
}

fn enable(call: &mut Call, OperatorEnable { name }: OperatorEnable) -> Result<OperatorInfo> {
    Operator { disabled: false, ..Operator::managed(call, &name)? }.store(call)
}

fn remove(call: &mut Call, OperatorRemove { name }: OperatorRemove) -> Result<Done> {
    // A damaged row's roles are unknown, so only a caller with every scope may remove it.
    let holds_everything = call.principal()?.missing_scope_to_grant(&VAULT_OWNER).is_none();
    if !(holds_everything && matches!(Operator::look_up(&call.db, &name)?, Stored::Damaged(_))) {
        Operator::managed(call, &name)?.factors().destroy(&call.db)?;
    }
    call.note("operator", &name);
    keeping_an_owner(&call.db, || {
        call.db.delete::<Operator>("WHERE name = ?", &[&name]).map(drop)
    })?;
    token::revoke_held(call, &name, |_| true).map(|_| Done {})
}
