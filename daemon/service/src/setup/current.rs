//! Reads each section of the set-up from the vault, under the scope that lists it.

use std::collections::BTreeMap;

use bursar_model::{Grant, Tenant};
use bursar_shared::{
    Result,
    api::{
        AgentList, AgentSetup, ChannelList, ChannelSetup, GrantSetup, NamespaceSetup, OperatorList,
        PolicyList, PolicySetup, RouteDefine, RouteInfo, RouteList, RouteSetup, Span, Via,
    },
    methods::MethodId,
    names::{Name, Namespace, Subject},
    scope::Role,
};

use super::parts::{enter, list};
use crate::state::Call;

pub fn settings(tenant: &Tenant) -> NamespaceSetup {
    NamespaceSetup {
        read_material: Some(tenant.read_material),
        require_attestation: Some(tenant.require_attestation == Some(true)),
        require_factor: Some(tenant.requires_factor()),
        two_approvers: Some(tenant.two_approvers.0.clone()),
        default_ttl: Some(tenant.default_grant().into()),
        max_ttl: Some(tenant.longest_grant().into()),
        ..NamespaceSetup::default()
    }
}

/// The roles in a namespace, or with `None` those across the vault.
pub fn roles(call: &mut Call, place: Option<&Namespace>) -> Result<BTreeMap<Subject, Role>> {
    let operators = list::<_, OperatorList>(call, &place.cloned().unwrap_or_default())?;
    let held = operators.into_iter().filter_map(|operator| {
        let role = operator.memberships.iter().find(|held| held.namespace.as_ref() == place)?.role;
        Some((operator.name, role))
    });
    Ok(held.collect())
}

pub fn agents(call: &mut Call, namespace: &Namespace) -> Result<BTreeMap<Subject, AgentSetup>> {
    let agents = list::<_, AgentList>(call, namespace)?.into_iter();
    Ok(agents
        .map(|agent| {
            (
                agent.name,
                AgentSetup { public_key: agent.public_key, uids: agent.uids.into_iter().collect() },
            )
        })
        .collect())
}

pub fn policies(call: &mut Call, namespace: &Namespace) -> Result<BTreeMap<Name, PolicySetup>> {
    let policies = list::<_, PolicyList>(call, namespace)?.into_iter();
    Ok(policies
        .map(|own| (own.name, PolicySetup { agent: own.agent, allow: own.allow, deny: own.deny }))
        .collect())
}

pub fn route(info: &RouteInfo) -> RouteSetup {
    let RouteDefine { route, options } = info.definition();
    RouteSetup {
        secret: route.path,
        preset: route.preset,
        upstream: route.upstream,
        auth: route.auth,
        methods: route.methods,
        prefixes: route.prefixes,
        url_variable: route.url_variable,
        key_variable: route.key_variable,
        options,
    }
}

pub fn routes(call: &mut Call, namespace: &Namespace) -> Result<BTreeMap<Name, RouteSetup>> {
    Ok(list::<_, RouteList>(call, namespace)?
        .iter()
        .map(|info| (info.name.clone(), route(info)))
        .collect())
}

pub fn channels(call: &mut Call, namespace: &Namespace) -> Result<BTreeMap<Name, ChannelSetup>> {
    let channels = list::<_, ChannelList>(call, namespace)?.into_iter().map(|own| {
        let (kind, min_severity) = (own.kind, Some(own.min_severity));
        (
            own.name,
            ChannelSetup {
                kind,
                min_severity,
                events: own.events,
                template: own.template,
                target_file: None,
            },
        )
    });
    Ok(channels.collect())
}

/// The grants that are pending or live, and could be used more than once and by any run.
pub fn lasting_grants(call: &mut Call, namespace: &Namespace) -> Result<Vec<Grant>> {
    enter(call, MethodId::GrantList, namespace)?;
    let clause = "WHERE status IN ('pending', 'approved') AND namespace = ? AND expires_at > ? ORDER BY serial";
    let mut grants: Vec<Grant> = call.db.all(clause, &[namespace, &call.now])?;
    grants.retain(|grant| {
        !grant.once && grant.run().is_none() && !matches!(grant.via, Some(Via::Request(..)))
    });
    Ok(grants)
}

/// Whether `grant.create` approved it. Release 0.1.0 kept no mark, but such a grant has no caller.
pub fn is_standing(grant: &Grant) -> bool {
    grant.standing == Some(true) || grant.caller == "{}"
}

pub fn grant(grant: &Grant) -> GrantSetup {
    GrantSetup {
        agent: grant.agent.clone(),
        project: grant.project.clone(),
        paths: grant.paths.iter().filter(|_| grant.via.is_none()).cloned().collect(),
        via: grant.via.clone(),
        ttl: grant
            .decided_at
            .map(|start| grant.expires_at.since(start).into())
            .or(grant.approved_for.map(Span)),
    }
}

/// Whether both are for the same agent, project and paths or use, whatever their times.
pub fn are_twins(one: &GrantSetup, other: &GrantSetup) -> bool {
    (&one.agent, &one.project, &one.via, &one.paths)
        == (&other.agent, &other.project, &other.via, &other.paths)
}

/// The standing grants as a file may list them: each once, and for no longer than is now allowed.
fn standing_grants(call: &mut Call, tenant: &Tenant) -> Result<Vec<GrantSetup>> {
    let (mut listed, longest) = (Vec::new(), tenant.longest_grant().as_secs());
    for own in lasting_grants(call, &tenant.name)?.iter().filter(|own| is_standing(own)).map(grant)
    {
        listed.retain(|earlier| !are_twins(earlier, &own));
        listed.push(GrantSetup { ttl: own.ttl.map(|span| Span(span.0.min(longest))), ..own });
    }
    Ok(listed)
}

pub fn namespace(call: &mut Call, tenant: &Tenant) -> Result<NamespaceSetup> {
    let name = &tenant.name;
    Ok(NamespaceSetup {
        roles: roles(call, Some(name))?,
        agents: agents(call, name)?,
        policies: policies(call, name)?,
        routes: routes(call, name)?,
        channels: channels(call, name)?,
        grants: standing_grants(call, tenant)?,
        ..settings(tenant)
    })
}
