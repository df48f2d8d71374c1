//! Plans the sections of a namespace, in an order in which each finds what it refers to.

use std::{collections::BTreeMap, rc::Rc};

use bursar_model::Tenant;
use bursar_shared::{
    Code, Result,
    api::{
        AgentAdd, AgentRemove, AgentReplaceKey, AgentSetup, ChannelAdd, ChannelRemove,
        ChannelSetup, NamespaceConfigure, NamespaceConfigureGrants, NamespaceCreate,
        NamespaceSetup, OperatorSetRole, PolicyDelete, PolicyPut, PolicySetup, RouteDefine,
        RouteDelete, RoutePut, RouteSetup, SetupAction, Severity, Target,
    },
    methods::MethodId,
    names::{Name, Namespace, Subject},
    scope::{Role, Scope},
};

use super::{
    current, grants,
    parts::{as_method, change},
    plan::{Difference, Plan, at, below, differences},
};
use crate::{broker, notify::channels, state::Call};

/// Each channel's address if the caller gave one, or what a sender process found wrong with the channel.
pub type CheckedChannels = BTreeMap<(Namespace, Name), Result<Option<Target>>>;

/// A namespace that is still to be made has nothing to read.
fn existing<T: Default>(
    exists: bool,
    read: impl FnOnce() -> Result<T>,
) -> impl FnOnce() -> Result<T> {
    move || if exists { read() } else { Ok(T::default()) }
}

pub fn roles(
    plan: &mut Plan,
    keys: &[String],
    place: Option<Namespace>,
    wanted: BTreeMap<Subject, Role>,
    current: impl FnOnce() -> Result<BTreeMap<Subject, Role>>,
) -> Result<()> {
    plan.section(&below(keys, "roles"), wanted, current, move |call, name, difference| {
        let role = match difference {
            Difference::Add(new) | Difference::Change { new, .. } => Some(new),
            Difference::Remove => None,
        };
        change(
            call,
            &place.clone().unwrap_or_default(),
            OperatorSetRole { name, role, vault_wide: place.is_none() },
        )
        .map_err(|error| match error.code {
            Code::NotFound => error.hint(
                "a set-up holds no passwords; make the account first, with `bursar operator add`",
            ),
            _ => error,
        })
    })
}

pub fn namespace(
    call: &mut Call,
    plan: &mut Plan,
    name: &Namespace,
    mut wanted: NamespaceSetup,
    checked: &Rc<CheckedChannels>,
) -> Result<()> {
    let keys = ["namespaces".to_owned(), name.to_string()];
    // Check membership first, so that a non-member cannot learn whether the namespace exists.
    if !call.principal()?.belongs_to(name) {
        return Err(at(&keys)(
            Code::NamespaceAccessDenied
                .error(format!("you have no access to the namespace `{name}`")),
        ));
    }
    let tenant = call.db.find::<Tenant>("WHERE name = ?", &[name])?;
    let exists = tenant.is_some();
    if !exists {
        let params = NamespaceCreate { name: name.clone() };
        plan.push(SetupAction::Add, keys.to_vec(), Vec::new(), |call| {
            change(call, &params.name.clone(), params)
        });
    }
    settings(plan, &keys, tenant.unwrap_or_else(|| Tenant::new(name.clone(), call.now)), &wanted);
    roles(
        plan,
        &keys,
        Some(name.clone()),
        wanted.roles,
        existing(exists, || current::roles(call, Some(name))),
    )?;

    let place = name.clone();
    plan.section(
        &below(&keys, "agents"),
        wanted.agents,
        existing(exists, || current::agents(call, name)),
        move |call, name, difference| match difference {
            Difference::Add(AgentSetup { public_key, uids }) => {
                change(call, &place, AgentAdd { name, public_key, uids: Vec::from_iter(uids) })
            }
            Difference::Change { new: AgentSetup { public_key, uids }, .. } => change(
                call,
                &place,
                AgentReplaceKey { name, public_key, uids: Some(Vec::from_iter(uids)) },
            ),
            Difference::Remove => change(call, &place, AgentRemove { name }),
        },
    )?;

    let place = name.clone();
    plan.section(
        &below(&keys, "policies"),
        wanted.policies,
        existing(exists, || current::policies(call, name)),
        move |call, name, difference| match difference {
            Difference::Add(new) | Difference::Change { new, .. } => {
                let PolicySetup { agent, allow, deny } = new;
                change(call, &place, PolicyPut { name, agent, allow, deny })
            }
            Difference::Remove => change(call, &place, PolicyDelete { name }),
        },
    )?;

    // Defaults are filled in first, so that a short form equals the route that it made.
    let (place, route_keys) = (name.clone(), below(&keys, "routes"));
    for (name, route) in &mut wanted.routes {
        let RouteDefine { route: put, options } = definition(name.clone(), route.clone());
        *route =
            current::route(&broker::define(put, options).map_err(at(&below(&route_keys, name)))?);
    }
    plan.section(
        &route_keys,
        wanted.routes,
        existing(exists, || current::routes(call, name)),
        move |call, name, difference| match difference {
            Difference::Add(new) | Difference::Change { new, .. } => {
                change(call, &place, definition(name, new))
            }
            Difference::Remove => change(call, &place, RouteDelete { name }),
        },
    )?;

    for channel in wanted.channels.values_mut() {
        (channel.min_severity, channel.target_file) =
            (channel.min_severity.or(Some(Severity::Info)), None);
    }
    let (place, checked) = (name.clone(), checked.clone());
    plan.section(
        &below(&keys, "channels"),
        wanted.channels,
        existing(exists, || current::channels(call, name)),
        move |call, name, difference| change_channel(call, &place, name, difference, &checked),
    )?;

    if wanted.grants.is_empty() && !plan.prune {
        return Ok(());
    }
    let current = existing(exists, || current::lasting_grants(call, name))().map_err(at(&keys))?;
    grants::plan(call, plan, &keys, name, wanted.grants, current)
}

fn settings(plan: &mut Plan, keys: &[String], tenant: Tenant, wanted: &NamespaceSetup) {
    fn if_other<T: Clone + PartialEq>(wanted: &Option<T>, current: &Option<T>) -> Option<T> {
        wanted.clone().filter(|_| wanted != current)
    }
    let (old, name) = (current::settings(&tenant), tenant.name);
    let general = NamespaceConfigure {
        read_material: if_other(&wanted.read_material, &old.read_material),
        two_approvers: if_other(&wanted.two_approvers, &old.two_approvers),
        require_attestation: if_other(&wanted.require_attestation, &old.require_attestation),
    };
    let of_grants = NamespaceConfigureGrants {
        // A new maximum can move the default, so the default is set even if it looks the same.
        default_ttl_seconds: wanted.default_ttl.map(|span| span.0),
        max_ttl_seconds: if_other(&wanted.max_ttl, &old.max_ttl).map(|span| span.0),
        require_factor: if_other(&wanted.require_factor, &old.require_factor),
    };
    let mut new = NamespaceSetup {
        read_material: wanted.read_material.or(old.read_material),
        require_attestation: wanted.require_attestation.or(old.require_attestation),
        two_approvers: wanted.two_approvers.clone().or(old.two_approvers.clone()),
        ..old.clone()
    };
    let (details, place) = (differences(Some(&old), &new), name.clone());
    if !details.is_empty() {
        plan.push(SetupAction::Change, keys.to_vec(), details, move |call| {
            change(call, &place, general)
        });
    }
    new = NamespaceSetup {
        default_ttl: wanted.default_ttl.or(old.default_ttl),
        max_ttl: wanted.max_ttl.or(old.max_ttl),
        require_factor: wanted.require_factor.or(old.require_factor),
        ..old.clone()
    };
    let details = differences(Some(&old), &new);
    if !details.is_empty() {
        plan.push(SetupAction::Change, keys.to_vec(), details, move |call| {
            change(call, &name, of_grants)
        });
    }
}

fn definition(name: Name, route: RouteSetup) -> RouteDefine {
    let RouteSetup {
        secret,
        preset,
        upstream,
        auth,
        methods,
        prefixes,
        url_variable,
        key_variable,
        options,
    } = route;
    RouteDefine {
        route: RoutePut {
            name,
            path: secret,
            preset,
            upstream,
            auth,
            methods,
            prefixes,
            url_variable,
            key_variable,
        },
        options,
    }
}

fn change_channel(
    call: &mut Call,
    place: &Namespace,
    name: Name,
    difference: Difference<ChannelSetup>,
    checked: &CheckedChannels,
) -> Result<()> {
    let target = checked.get(&(place.clone(), name.clone())).cloned().unwrap_or(Ok(None));
    match difference {
        Difference::Remove => change(call, place, ChannelRemove { name }),
        Difference::Change { old, new } if old.kind == new.kind => {
            as_method(call, MethodId::ChannelAdd, place, |call| {
                target.and_then(|_| channels::refilter(call, &name, new))
            })
        }
        Difference::Change { .. } => Err(Code::Conflict
            .error("a channel cannot change its kind")
            .hint("give the new channel another name")),
        Difference::Add(ChannelSetup { kind, min_severity, events, template, .. }) => {
            as_method(call, MethodId::ChannelAdd, place, |call| {
                let target = target?.filter(|target| target.kind() == kind).ok_or_else(|| {
                    Code::InvalidParams
                        .error(format!(
                            "the channel is new, and needs the address of a {kind} channel"
                        ))
                        .hint("put that in a JSON file, and name the file as `target_file`")
                })?;
                channels::add(
                    call,
                    ChannelAdd { name, target, min_severity, events, template },
                    Ok(()),
                )
                .map(drop)
            })
        }
    }
}

/// Whether the caller could add a channel there, and so may have a sender process check one.
pub fn may_add_channels(call: &Call, namespace: &Namespace) -> Result<bool> {
    Ok(call.principal()?.holds(Scope::ChannelsWrite, Some(namespace)))
}
