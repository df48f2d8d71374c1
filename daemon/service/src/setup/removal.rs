//! Removes a namespace with everything in it, apart from its audit rows.

use bursar_model::{Grant, Tenant};
use bursar_shared::{
    Code, Result,
    api::{
        AgentList, AgentRemove, ChannelList, ChannelRemove, Done, NamespaceRemove, PolicyDelete,
        PolicyList, RouteDelete, RouteList, ServiceList, ServiceRemove,
    },
    names::Namespace,
};
use bursar_store::Record;

use super::parts::{change, list};
use crate::{
    alarms::{Alarm, PlantedKey},
    attestation::allowlist::Binary,
    enrolment::Device,
    grants::TaskDefinition,
    policies::PolicyRow,
    records::{Agent, Operator, Route, Service, Token},
    state::Call,
};

handlers! {
    NamespaceRemove => write(remove);
}

/// Deletes what is left once the rows that have a method of their own are gone. A damaged row goes
/// too, and a hidden one is not accepted again.
fn delete_rest<T: Record>(call: &Call, name: &Namespace) -> Result<()> {
    call.db.check_table_if_suspect(&T::TABLE)?;
    call.db.delete::<T>("WHERE namespace = ?", &[name]).map(drop)
}

fn remove(call: &mut Call, NamespaceRemove { name }: NamespaceRemove) -> Result<Done> {
    call.note("name", &name);
    require_removable(call, &name)?;
    for agent in list::<_, AgentList>(call, &name)? {
        change(call, &name, AgentRemove { name: agent.name })?;
    }
    for service in list::<_, ServiceList>(call, &name)? {
        change(call, &name, ServiceRemove { name: service.name })?;
    }
    for channel in list::<_, ChannelList>(call, &name)? {
        change(call, &name, ChannelRemove { name: channel.name })?;
    }
    for route in list::<_, RouteList>(call, &name)? {
        change(call, &name, RouteDelete { name: route.name })?;
    }
    for policy in list::<_, PolicyList>(call, &name)? {
        change(call, &name, PolicyDelete { name: policy.name })?;
    }
    // Nothing may carry over to a later namespace of the same name.
    for token in call.db.all::<Token>("WHERE namespace = ? AND revoked_at IS NULL", &[&name])? {
        token.revoke(call)?;
    }
    for mut operator in call.db.all::<Operator>("", &[])? {
        if operator
            .memberships
            .0
            .extract_if(.., |held| held.namespace.as_ref() == Some(&name))
            .count()
            > 0
        {
            operator.guest_in.iter_mut().for_each(|places| places.0.retain(|place| *place != name));
            operator.store(call)?;
        }
    }
    call.db.execute(
        "DELETE FROM grant_paths WHERE serial IN (SELECT serial FROM grants WHERE namespace = ?)",
        &[&name],
    )?;
    for delete in [
        delete_rest::<Agent>,
        delete_rest::<Service>,
        delete_rest::<PolicyRow>,
        delete_rest::<Route>,
        delete_rest::<Grant>,
        delete_rest::<Alarm>,
        delete_rest::<PlantedKey>,
        delete_rest::<Binary>,
        delete_rest::<Device>,
        delete_rest::<TaskDefinition>,
    ] {
        delete(call, &name)?;
    }
    for table in ["exposures", "secret_uses"] {
        call.db.execute(&format!("DELETE FROM {table} WHERE namespace = ?"), &[&name])?;
    }
    call.db.delete::<Tenant>("WHERE name = ?", &[&name]).map(|_| Done {})
}

fn require_removable(call: &Call, name: &Namespace) -> Result<()> {
    let holds = |rows: &str| {
        call.db
            .row::<(bool,)>(&format!("SELECT EXISTS (SELECT * FROM {rows} namespace = ?)"), &[name])
    };
    let (problem, hint) = match () {
        () if *name == Namespace::default() => {
            ("it is used wherever a call names none", "remove what is in it instead")
        }
        () if holds("secrets WHERE")? != Some((false,)) => (
            "it still holds secrets or decoys",
            "delete them first, with `bursar secret delete`; that cannot be undone",
        ),
        () if holds("alarms WHERE acknowledged IS NULL AND")? != Some((false,)) => {
            ("it has an open alarm", "read it with `bursar alarm list`, and acknowledge it")
        }
        () => return Ok(()),
    };
    Err(Code::Conflict
        .error(format!("the namespace `{name}` cannot be removed: {problem}"))
        .hint(hint))
}
