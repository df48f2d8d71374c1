//! Notifies the channels of a grant request.

use bursar_ipc::sender::{Notice, NoticeKind};
use bursar_model::Grant;
use bursar_shared::{Result, api::EventKind, names};

use crate::{notify::outbox, state::Call};

pub fn notify_of_request(call: &Call, grant: &Grant) -> Result<()> {
    let Grant { id, agent, project, namespace, .. } = grant;
    let paths = names::some_of(&grant.paths);
    let summary = match &grant.via {
        Some(via) => format!("{agent} asks to use {paths}, unseen, by {via} (project {project})"),
        None => format!("{agent} asks for {paths} (project {project})"),
    };
    let notice = Notice {
        namespace: Some(namespace.clone()),
        agent: Some(agent.clone()),
        paths: Notice::some_paths(&grant.paths),
        reason: grant.reason.as_ref().map(|reason| Notice::excerpt(reason.as_str())),
        reference: Some(id.to_string()),
        next_step: Some(format!(
            "bursar grant show {id}{}",
            outbox::namespace_option(Some(namespace))
        )),
        ..outbox::notice(NoticeKind::Event(EventKind::PendingGrant), &summary, call.now)?
    };
    outbox::post(call, EventKind::PendingGrant, &notice)
}
