//! Finding and saving grants.

use bursar_model::Grant;
use bursar_shared::{
    Code, Result,
    api::Event,
    names::{GrantId, SecretPath, Subject},
};

use crate::{policies, state::Call};

pub fn live_for(call: &Call, agent: &Subject) -> Result<Vec<Grant>> {
    let clause = "WHERE agent = ? AND namespace = ? AND +status = 'approved' AND expires_at > ?";
    let grants: Vec<Grant> = call.db.all(clause, &[agent, &call.namespace, &call.now])?;
    // If the rules cannot be loaded, no grant is usable. Each caller reports that itself.
    let Ok(rules) = policies::rules(call) else { return Ok(grants) };
    Ok(grants.into_iter().map(|grant| grant.usable(&rules)).collect())
}

/// The pending and approved grants that name a path, newest first.
pub fn covering(call: &Call, path: &SecretPath) -> Result<Vec<Grant>> {
    call.db.all(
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
    call.db.save(grant)
}
