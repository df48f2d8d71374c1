//! The methods that manage policies.

use bursar_model::Rules;
use bursar_shared::{
    Code, Error, Result,
    api::{Done, Page, Policy, PolicyDelete, PolicyList, PolicyPut},
    limits, names,
};
use bursar_store::{Json, Pager};

use super::rows::{self, PolicyRow};
use crate::state::Call;

handlers! {
    PolicyPut => write(put);
    PolicyList => read(list);
    PolicyDelete => write(delete);
}

fn put(call: &mut Call, PolicyPut { name, agent, allow, deny }: PolicyPut) -> Result<Policy> {
    call.note("policy", &name);
    match allow.len() + deny.len() {
        0 => {
            return Err(
                Code::InvalidParams.error("a policy needs at least one `allow` or `deny` pattern")
            );
        }
        count if count > limits::GLOBS_PER_POLICY => {
            return Err(Error::too_large("the policy", limits::GLOBS_PER_POLICY, "patterns"));
        }
        _ => {}
    }
    call.note("agent", &agent);
    call.note("allow", names::join(&allow, " "));
    call.note("deny", names::join(&deny, " "));
    let row = PolicyRow {
        namespace: call.namespace.clone(),
        name,
        agent,
        allow: Json(allow),
        deny: Json(deny),
    };
    let policy = row.clone().policy();
    Rules::compile([&policy], &[])?;

    let mut tenant = call.tenant()?.clone();
    tenant.policies.0.insert(row.name.clone(), row.hash());
    call.db.save(&row)?;
    call.db.save(&tenant)?;
    Ok(policy)
}

fn delete(call: &mut Call, PolicyDelete { name }: PolicyDelete) -> Result<Done> {
    call.note("policy", &name);
    let mut tenant = call.tenant()?.clone();
    let had_row = call
        .db
        .delete::<PolicyRow>("WHERE namespace = ? AND name = ?", &[&call.namespace, &name])?;
    if tenant.policies.0.remove(&name).is_none() && !had_row {
        return Err(Code::NotFound
            .error(format!("there is no policy `{name}`"))
            .hint("see `bursar policy list`"));
    }
    call.db.save(&tenant)?;
    Ok(Done {})
}

fn list(call: &mut Call, params: PolicyList) -> Result<Page<Policy>> {
    let pager = Pager::new(&params)?;
    let after = pager.cursor_or(String::new())?;
    // List the intact policies even if one is damaged, since an operator needs them for the repair.
    let (policies, _) = rows::load(&call.db, call.tenant()?)?;
    let later = policies.into_iter().filter(|policy| policy.name.as_str() > after.as_str());
    pager.fill(later.map(|policy| (policy.name.clone(), policy)))
}
