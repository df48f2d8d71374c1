//! Runs other methods' handlers as parts of this call, each under its own scope.

use bursar_model::Action;
use bursar_shared::{
    Result,
    api::{Page, Paged},
    methods::MethodId,
    names::Namespace,
};

use crate::{gate, request::SingleStep, state::Call};

/// Makes a change, which gets the audit row that a call of its own would have.
pub fn change<M: SingleStep>(call: &mut Call, namespace: &Namespace, params: M) -> Result<()> {
    as_method(call, M::ID, namespace, |call| params.step(call).map(drop))
}

pub fn as_method(
    call: &mut Call,
    method: MethodId,
    namespace: &Namespace,
    work: impl FnOnce(&mut Call) -> Result<()>,
) -> Result<()> {
    let position = call.extra_entries.len();
    call.add_audit_row(Action::Method(method), |_| {});
    std::mem::swap(&mut call.entry, &mut call.extra_entries[position]);
    let outcome = gate::admit_part(call, method, namespace).and_then(|()| work(call));
    std::mem::swap(&mut call.entry, &mut call.extra_entries[position]);
    // A part that fails undoes the whole call, whatever it would have kept by itself.
    call.keep_changes = false;
    outcome
}

/// Checks that the caller could call `method`, and enters the namespace.
pub fn enter(call: &mut Call, method: MethodId, namespace: &Namespace) -> Result<()> {
    let own = call.entry.namespace.clone();
    let outcome = gate::admit_part(call, method, namespace);
    call.entry.namespace = own;
    outcome
}

/// Returns every page of a list.
pub fn list<Item, M: SingleStep<Reply = Page<Item>> + Paged + Default>(
    call: &mut Call,
    namespace: &Namespace,
) -> Result<Vec<Item>> {
    enter(call, M::ID, namespace)?;
    let (mut items, mut params) = (Vec::new(), M::default());
    loop {
        let page = params.step(call)?;
        items.extend(page.items);
        let Some(next) = page.next else { return Ok(items) };
        params = M::default();
        params.seek(bursar_shared::limits::PAGE_ITEMS, Some(next));
    }
}
