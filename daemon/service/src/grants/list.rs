//! The methods that list grants and requests.

use std::ops::ControlFlow;

use bursar_model::Grant;
use bursar_shared::{
    Result,
    api::{GrantInfo, GrantList, GrantStatus, Page, RequestInfo, RequestList, RequestView},
    limits,
    scope::Scope,
    search::Search,
};
use bursar_store::Pager;

use super::{notice::WARNING_TIME, rows};
use crate::state::Call;

handlers! {
    GrantList => read(list_grants);
    RequestList => read(list_requests);
}

/// Visits the grants that match the filters and the SQL `condition`, newest first. In the condition,
/// `?5` is the present time.
fn each(
    call: &Call,
    filters: &GrantList,
    before: i64,
    condition: &str,
    visit: impl FnMut(Grant) -> Result<ControlFlow<()>>,
) -> Result<()> {
    let namespaces = call.visible_namespaces(Scope::GrantsRead, filters.all_namespaces)?.sql_list();
    let clause = format!(
        "WHERE serial < ?1 AND (?2 IS NULL OR instr(?2, ' ' || namespace || ' ')) AND (?3 IS NULL OR agent = ?3)
         AND (?4 IS NULL OR ?4 = iif(status IN ('pending', 'approved') AND expires_at <= ?5, 'expired', status))
         AND (?6 IS NULL OR NOT EXISTS (SELECT 1 FROM json_each(?6) WHERE NOT lower(concat_ws(' ', grants.id, agent, project, paths, via)) GLOB value))
         AND {condition} ORDER BY serial DESC"
    );
    call.db.each(
        &clause,
        &[
            &before,
            &namespaces,
            &filters.agent,
            &filters.status,
            &call.now,
            &filters.search.as_deref().map(|words| Search::new(words).globs()),
        ],
        visit,
    )
}

fn list_grants(call: &mut Call, params: GrantList) -> Result<Page<GrantInfo>> {
    let mut pager = Pager::new(&params)?;
    each(call, &params, pager.cursor_or(i64::MAX)?, "true", |grant| {
        pager.offer(grant.serial, grant.info(call.now))
    })?;
    Ok(pager.finish())
}

fn list_requests(call: &mut Call, params: RequestList) -> Result<Page<RequestInfo>> {
    let mut pager = Pager::new(&params)?;
    let RequestList { view, search, all_namespaces, .. } = params;
    let live = Some(GrantStatus::Approved);
    let (status, condition) = match view {
        RequestView::Pending => (Some(GrantStatus::Pending), "true".into()),
        RequestView::Active => (live, "true".into()),
        RequestView::Ending => {
            (live, format!("last_used_at IS NOT NULL AND NOT once AND {WARNING_TIME} <= ?5"))
        }
        RequestView::Unused => (
            live,
            format!(
                "coalesce(last_used_at, approved_at, decided_at) + {} <= ?5",
                limits::GRANT_UNUSED.as_millis()
            ),
        ),
        RequestView::All => (None, "true".into()),
    };
    let (filters, mut previous) =
        (GrantList { status, search, all_namespaces, ..GrantList::default() }, None);
    each(call, &filters, pager.cursor_or(i64::MAX)?, &condition, |grant| {
        let mut parts = vec![grant];
        if view == RequestView::Pending {
            // A request's grants have consecutive serials, so they arrive together.
            if previous.replace(parts[0].request_id().clone()).as_ref()
                == Some(parts[0].request_id())
            {
                return Ok(ControlFlow::Continue(()));
            }
            parts = rows::of_request(call, &parts[0])?;
            parts.retain(|grant| grant.is_pending(call.now));
        }
        let mut parts = parts.into_iter();
        let Some(first) = parts.next() else { return Ok(ControlFlow::Continue(())) };
        let others = parts.map(|other| other.info(call.now)).collect();
        pager.offer(first.serial, RequestInfo { grant: first.info(call.now), others })
    })?;
    Ok(pager.finish())
}
