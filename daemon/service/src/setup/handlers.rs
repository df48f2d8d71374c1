//! The methods `config.export`, `config.diff` and `config.apply`.

use std::{collections::BTreeMap, rc::Rc};

use bursar_ipc::sender::SenderJob;
use bursar_model::Tenant;
use bursar_shared::{
    Code, Error, Result,
    api::{
        ConfigApply, ConfigDiff, ConfigExport, NamespaceRemove, Setup, SetupAction, SetupChange,
        SetupChanges, Target,
    },
    escape::visible,
    limits,
    names::Namespace,
    scope::Scope,
};

use super::{
    current, grants,
    parts::change,
    plan::Plan,
    sections::{self, CheckedChannels},
};
use crate::{request::Request, second_factor, state::Call};

handlers! {
    ConfigExport => read(export);
    ConfigDiff => read(diff);
    ConfigApply => steps(check_and_apply);
}

fn require_not_agent(call: &Call) -> Result<()> {
    match call.principal()?.agent {
        Some(_) => Err(Code::InsufficientScope
            .error("an agent cannot read or change the set-up")
            .hint("log in as an operator")),
        None => Ok(()),
    }
}

/// Every other change waits while a set-up is applied.
fn require_within_limit(setup: &Setup) -> Result<()> {
    let sizes = setup.namespaces.values().map(|own| {
        1 + own.roles.len()
            + own.agents.len()
            + own.policies.len()
            + own.routes.len()
            + own.channels.len()
            + own.grants.len()
    });
    if sizes.sum::<usize>() + setup.roles.len() <= limits::SETUP_ITEMS {
        return Ok(());
    }
    Err(Error::too_large("the set-up", limits::SETUP_ITEMS, "items")
        .hint("split it into a file for each namespace"))
}

fn tenants(call: &Call) -> Result<Vec<Tenant>> {
    call.db.all("ORDER BY name", &[])
}

/// A namespace that the caller can read only in part is left out. A part of one would, with
/// `prune`, remove the rest.
fn export(call: &mut Call, _: ConfigExport) -> Result<Setup> {
    require_not_agent(call)?;
    call.record();
    let (mut setup, mut refusal) = (Setup::default(), None);
    for tenant in tenants(call)? {
        match current::namespace(call, &tenant) {
            Ok(namespace) => _ = setup.namespaces.insert(tenant.name, namespace),
            Err(error) if error.code == Code::InsufficientScope => refusal = Some(error),
            Err(error) if error.code == Code::NamespaceAccessDenied => {}
            Err(error) => return Err(error),
        }
    }
    if call.principal()?.holds(Scope::OperatorsRead, None) {
        setup.roles = current::roles(call, None)?;
    }
    refusal.filter(|_| setup.namespaces.is_empty()).map_or(Ok(setup), Err)
}

fn plan(call: &mut Call, setup: Setup, prune: bool, checked: CheckedChannels) -> Result<Plan> {
    require_not_agent(call)?;
    require_within_limit(&setup)?;
    let (mut plan, checked) = (Plan::new(prune), Rc::new(checked));
    // A file for one team names no role across the vault, and so prunes nothing outside its namespaces.
    let is_whole_vault = !setup.roles.is_empty();
    let mut left_out = tenants(call)?;
    left_out.retain(|tenant| {
        prune
            && is_whole_vault
            && tenant.name != Namespace::default()
            && !setup.namespaces.contains_key(&tenant.name)
    });
    if is_whole_vault {
        sections::roles(&mut plan, &[], None, setup.roles, || {
            let may_read = call.principal()?.holds(Scope::OperatorsRead, None);
            if may_read {
                current::roles(call, None)
            } else {
                Err(bursar_shared::refusals::beyond_own(Scope::OperatorsRead))
            }
        })?;
    }
    for (name, wanted) in setup.namespaces {
        sections::namespace(call, &mut plan, &name, wanted, &checked)?;
    }
    for Tenant { name, .. } in left_out {
        let keys = vec!["namespaces".into(), name.to_string()];
        plan.push(SetupAction::Remove, keys, Vec::new(), move |call| {
            change(call, &name.clone(), NamespaceRemove { name })
        });
    }
    Ok(plan)
}

fn diff(call: &mut Call, ConfigDiff { setup, prune }: ConfigDiff) -> Result<SetupChanges> {
    Ok(SetupChanges { changes: plan(call, setup, prune, BTreeMap::new())?.changes })
}

/// After the gate and before the write, a sender process checks each address and template.
async fn check_and_apply(request: &mut Request<'_>) -> Result<SetupChanges> {
    let params = request.typed();
    let admit = |call: &mut Call| {
        let (params, mut allowed): (ConfigApply, _) = (params?, Vec::new());
        require_within_limit(&params.setup)?;
        for name in params.setup.namespaces.keys() {
            allowed.extend(sections::may_add_channels(call, name)?.then(|| name.clone()));
        }
        Ok((params, allowed))
    };
    let (ConfigApply { setup, prune, mut targets }, allowed) = request.read(admit).await?;
    let mut checked = CheckedChannels::new();
    for (namespace, wanted) in setup.namespaces.iter().filter(|(name, _)| allowed.contains(name)) {
        for (index, (name, channel)) in wanted.channels.iter().enumerate() {
            let given = targets.get_mut(namespace).and_then(|targets| targets.remove(name));
            let outcome = match () {
                () if index >= limits::CHANNELS_PER_NAMESPACE => Err(Error::too_large(
                    "the namespace",
                    limits::CHANNELS_PER_NAMESPACE,
                    "channels",
                )),
                () if given.is_none() && channel.template.is_none() => Ok(()),
                () => {
                    // A template's check does not depend on the address.
                    let any = Target::Command { command: name.clone(), from: None, to: Vec::new() };
                    let job = SenderJob::CheckChannel {
                        target: given.clone().unwrap_or(any),
                        template: channel.template.clone(),
                    };
                    request.engine.services.sender.ask(&job).await.flatten()
                }
            };
            checked.insert((namespace.clone(), name.clone()), outcome.map(|()| given));
        }
    }
    request.commit(move |call| apply(call, setup, prune, checked)).await
}

fn apply(
    call: &mut Call,
    setup: Setup,
    prune: bool,
    checked: CheckedChannels,
) -> Result<SetupChanges> {
    let plan = plan(call, setup.clone(), prune, checked)?;
    let count = plan.changes.iter().filter(|change| change.action != SetupAction::Wait).count();
    call.note("changes", count);
    call.note("prune", prune);
    if count > 0 {
        second_factor::require_for(call, &statement(&plan.changes))?;
        call.is_signed_off = true;
    }
    let mut changes = plan.run(call)?;
    grants::mark_waiting(call, &mut changes, &setup)?;
    Ok(SetupChanges { changes })
}

/// What an SSH key signs: every change, once for them all.
fn statement(changes: &[SetupChange]) -> String {
    let lines = changes.iter().flat_map(|change| {
        [change.to_string()]
            .into_iter()
            .chain(change.details.iter().map(|line| format!("  {line}")))
    });
    lines.fold("Apply this set-up:\n".into(), |text, line| text + &visible(&line) + "\n")
}
