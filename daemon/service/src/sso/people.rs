//! Listing and disabling the people who sign on through an issuer, and so have no account.

use bursar_shared::{
    Code, Result,
    api::{Membership, Page, PersonInfo, SsoDisable, SsoEnable, SsoList},
    limits,
    names::Namespace,
    refusals,
    scope::{Role, Scope},
};
use bursar_store::Pager;

use crate::{
    records::{DisabledPerson, Session},
    state::Call,
};

handlers! {
    SsoList => read(list);
    SsoDisable => write(disable);
    SsoEnable => write(enable);
}

fn sessions_of(call: &Call, name: &str) -> Result<Vec<Session>> {
    call.db.all("WHERE operator = ? ORDER BY expires_at DESC", &[&name])
}

fn info(call: &Call, name: String) -> Result<PersonInfo> {
    let (principal, mut sessions) = (call.principal()?, sessions_of(call, &name)?);
    let may_see = |place: Option<&Namespace>| principal.holds(Scope::OperatorsRead, place);
    sessions.retain(|session| may_see(None) || session.is_managed_in(&call.namespace));
    let roles = sessions.first().into_iter().flat_map(Session::federated_roles);
    let live = sessions.iter().filter(|session| session.validity(call).is_ok());
    Ok(PersonInfo {
        memberships: roles.filter(|held| may_see(held.namespace.as_ref())).cloned().collect(),
        devices: live.filter_map(|session| Some(session.device.clone()?.0)).collect(),
        disabled_here: DisabledPerson::exists(&call.db, &name, Some(&call.namespace))?,
        disabled_everywhere: DisabledPerson::exists(&call.db, &name, None)?,
        name,
    })
}

/// A person is known for as long as a login of theirs is kept, or they are disabled.
fn list(call: &mut Call, params: SsoList) -> Result<Page<PersonInfo>> {
    let (mut pager, spans_vault) =
        (Pager::new(&params)?, call.principal()?.holds(Scope::OperatorsRead, None));
    let sql = "SELECT operator FROM sessions WHERE operator > ?1 AND outsider IS NOT NULL
        UNION SELECT name FROM sso_disabled WHERE name > ?1 ORDER BY 1";
    for (name,) in call.db.rows(sql, &[&pager.cursor_or(String::new())?])? {
        let person = info(call, name)?;
        if (spans_vault || person.disabled_here || !person.memberships.is_empty())
            && pager.offer(person.name.clone(), person)?.is_break()
        {
            break;
        }
    }
    Ok(pager.finish())
}

/// Returns the person's sessions in the place, if the caller could give each role that they hold there.
fn managed(call: &mut Call, name: &str, place: Option<&Namespace>) -> Result<Vec<Session>> {
    let issuer =
        name.strip_prefix("sso:").and_then(|rest| rest.split_once(':')).map(|(issuer, _)| issuer);
    let is_plain =
        name.len() <= limits::PATH_BYTES && name.bytes().all(|byte| byte.is_ascii_graphic());
    let is_known =
        call.services.config().oidc.iter().any(|config| Some(config.name.as_str()) == issuer);
    let mut sessions = sessions_of(call, name)?;
    if !(is_plain && (is_known || DisabledPerson::exists(&call.db, name, place)?)) {
        return Err(Code::InvalidParams
            .error("no issuer of this vault has a person of that name")
            .hint("write it as `bursar operator list --sso` does: sso:ISSUER:NAME"));
    }
    call.note("operator", name);
    call.entry.namespace = place.cloned();
    let is_there = |held: &&Membership| {
        place.is_none() || held.namespace.is_none() || held.namespace.as_ref() == place
    };
    sessions.retain(|session| session.federated_roles().iter().any(|held| is_there(&held)));
    let (principal, least) =
        (call.principal()?, Membership { namespace: place.cloned(), role: Role::Auditor });
    let roles = sessions.iter().flat_map(Session::federated_roles).filter(is_there).chain([&least]);
    let missing = roles.filter_map(|held| principal.missing_scope_to_grant(held)).min();
    if !principal.holds(Scope::OperatorsWrite, place) {
        return Err(refusals::beyond_own(Scope::OperatorsWrite));
    }
    missing.map_or(Ok(sessions), |scope| Err(refusals::beyond_own(scope)))
}

fn disable(call: &mut Call, SsoDisable { name, vault_wide }: SsoDisable) -> Result<PersonInfo> {
    let place = Some(call.namespace.clone()).filter(|_| !vault_wide);
    let sessions = managed(call, &name, place.as_ref())?;
    if !vault_wide
        && sessions.iter().flat_map(Session::federated_roles).any(|held| held.namespace.is_none())
    {
        return Err(Code::Conflict
            .error(format!("{name} has a role across the vault, which this would leave"))
            .hint("pass --vault-wide"));
    }
    sessions.into_iter().try_for_each(|session| session.end(call))?;
    call.db.save(&DisabledPerson {
        name: name.clone(),
        place: place.map(|place| place.to_string()).unwrap_or_default(),
    })?;
    info(call, name)
}

fn enable(call: &mut Call, SsoEnable { name, vault_wide }: SsoEnable) -> Result<PersonInfo> {
    let place = Some(call.namespace.clone()).filter(|_| !vault_wide);
    managed(call, &name, place.as_ref())?;
    if !call
        .db
        .delete_by_key::<DisabledPerson>(&[&name, &place.as_ref().map_or("", Namespace::as_str)])?
    {
        return Err(Code::NotFound
            .error(format!("{name} is not disabled there"))
            .hint("name the place with --namespace or --vault-wide"));
    }
    info(call, name)
}
