//! Holds each agent to a route's budget, and tells operators once when it is reached.

use bursar_ipc::sender::{Notice, NoticeKind};
use bursar_model::Exceeded;
use bursar_shared::{
    Code, Result,
    api::{EventKind, RouteInfo},
    refusals,
    time::brief,
};

use crate::{notify::outbox, state::Call};

/// With `spends`, the request is counted if there is room for it.
pub fn require(call: &mut Call, route: &RouteInfo, spends: bool) -> Result<()> {
    if route.options.per_minute.or(route.options.per_day).is_none() {
        return Ok(());
    }
    let agent = call.principal()?.agent.clone().ok_or_else(refusals::unauthorized)?;
    let mut budgets = call.services.usage.budgets.lock();
    let budget = budgets.entry((agent.clone(), route.name.clone())).or_default();
    let Err(Exceeded { limit, period, wait, is_news }) = budget.check(&route.options, call.now)
    else {
        spends.then(|| budget.spend());
        return Ok(());
    };
    drop(budgets);
    let summary =
        format!("{agent} has used its budget of {limit} a {period} on the route {}", route.name);
    if is_news {
        let notice = Notice {
            namespace: Some(call.namespace.clone()),
            agent: Some(agent),
            ..outbox::notice(NoticeKind::Event(EventKind::BudgetReached), &summary, call.now)?
        };
        outbox::post(call, EventKind::BudgetReached, &notice)?;
        call.keep_changes();
    }
    Err(Code::RateLimited
        .error(summary)
        .hint(format!("try again in {}", brief(wait)))
        .retry_after(wait))
}
