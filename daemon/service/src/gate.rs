//! The authorization check that every call passes, driven by the method table.

use bursar_model::{Principal, Tenant};
use bursar_shared::{
    Code, Error, Result,
    methods::{Access, MethodId},
    names::Namespace,
    refusals,
    scope::Scope,
};
use bursar_store::Stored;

use crate::{attestation, decoys, identity, second_factor, state::Call};

pub fn admit(call: &mut Call) -> Result<()> {
    let Some(method) = call.origin.method else { return Ok(()) };
    require_access(call, method)?;
    if call.state.seal.is_locked_down() {
        require_served_in_lockdown(call, method)?;
    }
    if method.narrows_access() {
        call.narrows_access();
    } else if method == MethodId::AuthStepUp {
        call.serves_operator();
    }
    second_factor::admit(call, method.second_factor())
}

fn require_served_in_lockdown(call: &Call, method: MethodId) -> Result<()> {
    let is_agent = call.principal.as_ref().is_some_and(|principal| principal.agent.is_some());
    if method.is_served_in_lockdown() && !is_agent {
        return Ok(());
    }
    Err(Code::Tampered
        .error("the vault is locked down, because its rows may be old or missing, so it releases and widens nothing")
        .hint("an operator must check who has access, and a quorum of share holders must then run `bursar accept-rows`"))
}

fn require_access(call: &mut Call, method: MethodId) -> Result<()> {
    let is_daemon_uid = call.origin.context.caller.uid == Some(call.env.uid);
    method.require_served(call.is_remote())?;
    match method.access() {
        Access::Anyone => Ok(()),
        Access::Credential => call.state.seal.require_open(),
        Access::DaemonUid if is_daemon_uid => Ok(()),
        Access::DaemonUid => Err(Code::Forbidden
            .error(format!("only the daemon's own user (uid {}) may call {method}", call.env.uid))
            .hint("run the command as that user, with sudo if it is root")),
        Access::DaemonUidOr(scope) => {
            // Resolve the login even for the daemon's uid, so that the audit row names the
            // operator.
            let by_login = identify(call).and_then(|()| require_vault_wide(call, scope));
            by_login.or_else(
                |error| if is_daemon_uid && !call.keep_changes { Ok(()) } else { Err(error) },
            )
        }
        Access::LoggedIn => identify(call),
        Access::Vault(scope) => identify(call).and_then(|()| require_vault_wide(call, scope)),
        Access::In(scope) => {
            identify(call)?;
            let named = call.origin.namespace.clone().or(call.principal()?.home.clone());
            enter_namespace(call, named.unwrap_or_default(), scope)
        }
    }
}

/// Checks the scope of a method that runs as one part of a call which has been admitted.
pub fn admit_part(call: &mut Call, method: MethodId, namespace: &Namespace) -> Result<()> {
    method.require_served(call.is_remote())?;
    // An earlier part may have changed the namespace's row.
    call.tenant = None;
    match method.access() {
        Access::Vault(scope) => require_vault_wide(call, scope),
        Access::In(scope) => enter_namespace(call, namespace.clone(), scope),
        _ => Err(Code::Internal.error(format!("{method} cannot be part of another call"))),
    }
}

/// Resolves the connection's login against the database as it is now.
fn identify(call: &mut Call) -> Result<()> {
    call.state.seal.require_open()?;
    let login = call.origin.login.as_ref().ok_or_else(refusals::not_logged_in)?;
    let (principal, validity) = identity::resolve(call, login)?;
    call.entry.actor.clone_from(&principal.name);
    principal.vouched_by.iter().for_each(|subject| call.note("vouched_by", subject));
    call.entry.namespace.clone_from(&principal.home);

    // Check for decoys before validity and scope, so that one trips with every method and on every
    // repeat. But a login that has ended, such as one under a replaced key, must not get the name's
    // new holder suspended.
    let decoys = decoys::named_in_call(call, &principal)?;
    if !decoys.is_empty() && (validity.is_ok() || decoys::is_suspended(call, &principal)?) {
        // A refusal on a snapshot is passed to the writer, which runs this check again.
        call.narrows_access();
        if call.writable {
            decoys::trip(call, &principal, decoys)?;
        }
        return Err(refusals::unauthorized());
    }
    validity?;
    if let (Some(agent), Some(home)) = (&principal.agent, &principal.home) {
        call.tenant = Some(Ok(attestation::require(
            call,
            home,
            agent.as_str(),
            principal.claimed_binary.as_ref(),
        )?));
    }
    call.principal = Some(principal);
    Ok(())
}

fn require_vault_wide(call: &Call, scope: Scope) -> Result<()> {
    let principal = call.principal()?;
    if principal.holds(scope, None) {
        Ok(())
    } else {
        Err(lacks(principal, scope, "across the vault"))
    }
}

fn enter_namespace(call: &mut Call, namespace: Namespace, scope: Scope) -> Result<()> {
    let principal = call.principal()?;
    // Check membership first, so that a non-member cannot learn whether the namespace exists.
    if !principal.belongs_to(&namespace) {
        return Err(outside(principal, &namespace));
    }
    let allowed = if principal.holds(scope, Some(&namespace)) {
        Ok(())
    } else {
        Err(lacks(principal, scope, &format!("in the namespace `{namespace}`")))
    };
    // A damaged row fails only where its settings are needed, so that operators can see the alarm.
    let found = match call.tenant.take() {
        // For an agent, attestation has already read this row.
        Some(Ok(tenant)) if tenant.name == namespace => Stored::Intact(tenant),
        _ => Tenant::shared(&call.db, &namespace)?,
    };
    let tenant = match found {
        Stored::Intact(tenant) => Ok(tenant),
        Stored::Damaged(error) => Err(error),
        Stored::Absent => {
            return Err(Code::NotFound
                .error(format!("there is no namespace `{namespace}`"))
                .hint("`bursar namespace list` shows those that there are"));
        }
    };
    call.entry.namespace = Some(namespace.clone());
    (call.namespace, call.tenant) = (namespace, Some(tenant));
    allowed?;
    if scope == Scope::SecretsReadMaterial && !call.tenant()?.read_material {
        return Err(Code::InsufficientScope
            .error(format!("{scope} is turned off in the namespace `{}`", call.namespace))
            .hint("its owner can turn it on: `bursar namespace configure --read-material true`")
            .with(|details| details.scope = Some(scope)));
    }
    Ok(())
}

fn lacks(principal: &Principal, scope: Scope, place: &str) -> Error {
    let hint = match scope {
        Scope::SecretsFetch => "only agents fetch; make a key with `bursar agent keygen NAME`",
        _ => "ask an owner for a role that includes it; `bursar whoami` lists what you hold",
    };
    Code::InsufficientScope
        .error(format!("{} does not hold the scope {scope} {place}", principal.name))
        .hint(hint)
        .with(|details| details.scope = Some(scope))
}

fn outside(principal: &Principal, namespace: &Namespace) -> Error {
    Code::NamespaceAccessDenied
        .error(format!("{} has no access to the namespace `{namespace}`", principal.name))
        .hint("name one of yours with --namespace; `bursar whoami` lists them")
}
