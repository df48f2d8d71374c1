//! Finding and saving grants.

use std::{collections::BTreeSet, sync::Arc};

use bursar_keys::random;
use bursar_model::{Action, Grant};
use bursar_shared::{
    Code, Error, Result,
    api::{Event, GrantStatus, GrantUse, Via},
    names::{self, GrantId, Project, SecretPath, Subject},
};
use bursar_store::{Record, SqlParams};

use crate::{policies, state::Call};

/// How a grant bears on a path, in the index of grants by path.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum IndexState {
    Reusable,
    Once,
    Refused,
    Pending,
}

impl IndexState {
    pub const IN_ORDER_OF_PRECEDENCE: [Self; 4] =
        [Self::Reusable, Self::Once, Self::Refused, Self::Pending];

    pub const fn as_str(self) -> &'static str {
        match self {
            Self::Reusable => "reusable",
            Self::Once => "once",
            Self::Refused => "refused",
            Self::Pending => "pending",
        }
    }

    /// The index's `place` column. A refusal has none, because it holds for every project.
    pub fn place(self, project: &Project, via: Option<&Via>) -> String {
        match via {
            _ if self == Self::Refused => String::new(),
            Some(via) => format!("{project} {via}"),
            None => [project.as_str(), " "].concat(),
        }
    }
}

/// The grants that `clause` selects, for a change that must miss none of them.
pub fn every(call: &Call, clause: &str, params: SqlParams) -> Result<Vec<Grant>> {
    check_if_suspect(call)?;
    call.db.all(clause, params)
}

/// Finds a grant that was deleted, and a refusal that was taken out of the index, if another process
/// may have written. It mends the index, and returns the error for that.
pub fn check_if_suspect(call: &Call) -> Result<Option<Error>> {
    if !call.writable || !call.db.check_table_if_suspect(&Grant::TABLE)? {
        return Ok(None);
    }
    let (refusals, mut damage) = ("WHERE status IN ('denied', 'revoked') AND expires_at > ?", None);
    let sql = "SELECT count(*) FROM grant_paths WHERE agent = ? AND path = ? AND state = 'refused' AND place = '' AND expires_at = ? AND serial = ?";
    for grant in call.db.all::<Grant>(refusals, &[&call.now])? {
        for key in index_keys(&grant).filter(|_| grant.blocks_new_request(call.now)) {
            if call.db.row(sql, &[&grant.agent, &key, &grant.expires_at, &grant.serial])?
                == Some((0_u64,))
            {
                damage =
                    Some(call.db.damaged(format!("the index of the refusal {}", grant.id), &[]));
                index(call, &grant)?;
            }
        }
    }
    Ok(damage)
}

fn index_keys(grant: &Grant) -> impl Iterator<Item = String> {
    let host = grant.via.iter().filter(|via| matches!(via, Via::Host(_))).map(Via::to_string);
    grant.paths.iter().map(SecretPath::to_string).chain(host)
}

pub fn live_for(call: &Call, agent: &Subject) -> Result<Vec<Grant>> {
    let clause = "WHERE agent = ? AND namespace = ? AND +status = 'approved' AND expires_at > ?";
    let grants: Vec<Grant> = call.db.all(clause, &[agent, &call.namespace, &call.now])?;
    // If the rules cannot be loaded, no grant is usable. Each caller reports that itself.
    let Ok(rules) = policies::rules(call) else { return Ok(grants) };
    Ok(grants.into_iter().map(|grant| grant.usable(&rules)).collect())
}

/// The pending and approved grants that name a path, newest first.
pub fn covering(call: &Call, path: &SecretPath) -> Result<Vec<Grant>> {
    every(
        call,
        "WHERE status IN ('pending', 'approved') AND namespace = ? AND instr(' ' || paths || ' ', ' ' || ? || ' ')
         ORDER BY serial DESC",
        &[&call.namespace, path],
    )
}

/// Finds the grant in the call's namespace, and notes it in the call's audit row.
pub fn named(call: &mut Call, id: &GrantId) -> Result<Grant> {
    call.note("grant", id);
    let found: Option<Grant> =
        call.db.find("WHERE id = ? AND namespace = ?", &[id, &call.namespace])?;
    let grant = found.ok_or_else(|| {
        Code::NotFound
            .error(format!("there is no grant {id} in the namespace `{}`", call.namespace))
            .hint("`bursar grant list --all-namespaces` shows each grant with its namespace")
    })?;
    call.note("agent", &grant.agent);
    Ok(grant)
}

/// Saves the grant, and sends an event to the subscribers that wait for it.
pub fn publish(call: &mut Call, grant: &Grant) -> Result<()> {
    call.events.push(Event::Grant {
        namespace: grant.namespace.clone(),
        id: grant.id.clone(),
        agent: grant.agent.clone(),
        project: grant.project.clone(),
        status: grant.status,
    });
    call.db.save(grant)?;
    index(call, grant)
}

/// Rewrites the grant's rows in the index by path. A grant that can decide nothing has none.
fn index(call: &Call, grant: &Grant) -> Result<()> {
    call.db.execute("DELETE FROM grant_paths WHERE serial = ?", &[&grant.serial])?;
    let state = match grant.status {
        GrantStatus::Approved if grant.once => IndexState::Once,
        GrantStatus::Approved => IndexState::Reusable,
        GrantStatus::Pending => IndexState::Pending,
        _ if grant.blocks_new_request(call.now) => IndexState::Refused,
        _ => return Ok(()),
    };
    let place = state.place(&grant.project, grant.via.as_ref());
    index_keys(grant).try_for_each(|key| {
        let cells: SqlParams =
            &[&grant.agent, &key, &state.as_str(), &place, &grant.expires_at, &grant.serial];
        call.db.execute("INSERT INTO grant_paths VALUES (?, ?, ?, ?, ?, ?)", cells).map(drop)
    })
}

/// A pending grant in the call's namespace, which is not yet saved.
pub fn draft(
    call: &Call,
    agent: &Subject,
    project: &Project,
    via: Option<Via>,
    paths: BTreeSet<SecretPath>,
) -> Result<Grant> {
    Ok(Grant {
        serial: call.db.next_serial("grants")?,
        namespace: call.namespace.clone(),
        usage: if via.is_some() { GrantUse::Broker } else { GrantUse::Read },
        via,
        paths,
        ..Grant::pending(random::id("g-")?, agent.clone(), project.clone(), call.now)
    })
}

pub fn by_serial(call: &Call, serial: i64) -> Result<Option<Arc<Grant>>> {
    Ok(call.db.look_up_shared("WHERE serial = ?", &[&serial])?.intact())
}

/// The stored row of a grant that may have been narrowed for one request.
pub fn whole(call: &Call, grant: &Grant) -> Result<Grant> {
    let stored = by_serial(call, grant.serial)?.map(Arc::unwrap_or_clone);
    stored.ok_or_else(|| Code::Internal.error(format!("grant {} has vanished", grant.id)))
}

/// Every grant of the request that `grant` is part of, in the order in which they were asked for.
pub fn of_request(call: &Call, grant: &Grant) -> Result<Vec<Grant>> {
    match &grant.request {
        Some(request) => call.db.all(
            "WHERE request = ? AND namespace = ? ORDER BY serial",
            &[request, &grant.namespace],
        ),
        None => Ok(vec![grant.clone()]),
    }
}

pub fn require_status(call: &Call, grant: &Grant, wanted: GrantStatus) -> Result<()> {
    let status = grant.status_at(call.now);
    if status == wanted {
        return Ok(());
    }
    let by = Some(names::join(&grant.decided_by.0, " and "))
        .filter(|by| !by.is_empty() && status != GrantStatus::Expired);
    Err(Code::Conflict
        .error(format!(
            "grant {} is already {status}{}",
            grant.id,
            by.map(|by| format!(" by {by}")).unwrap_or_default()
        ))
        .hint(if status == GrantStatus::Approved {
            "nothing was changed; it can be revoked"
        } else {
            "nothing was changed"
        }))
}

/// Adds an audit row for something that happened to a grant.
pub fn record(call: &mut Call, action: Action, grant: &Grant, paths: Vec<SecretPath>) {
    call.add_audit_row(action, |entry| {
        (entry.namespace, entry.paths) = (Some(grant.namespace.clone()), paths);
        entry.detail.extend([("grant", grant.id.to_string()), ("agent", grant.agent.to_string())]);
        entry.detail.extend(grant.decision_reason.clone().map(|why| ("why", why)));
    });
}
