//! The dialogs that create, extend or revoke a grant, or supply its missing secret.

use bursar_shared::{
    api::{
        GrantCreate, GrantDetail, GrantExtend, GrantInfo, GrantRevoke, PathState, ProjectRevoke,
        SecretPut,
    },
    approval,
    names::{self, SecretPath},
    time::parse_span,
};

use crate::{
    console::context::{Context, Form},
    present::{Tone, grant, identity},
};

fn seconds(form: &Form) -> Result<u64, String> {
    parse_span(form.value("lasts for"))
        .map(|time| time.as_secs())
        .map_err(|cause| format!("lasts for: {cause}"))
}

fn report(cx: &mut Context, changed: GrantInfo) {
    cx.inform(grant::outcome(&changed, &cx.times), Tone::Good);
}

pub fn create_form() -> Form {
    Form::new("Approve in advance", |form, cx| {
        let (paths, via) = match form.value("paths or route").contains(':') {
            true => (None, Some(form.parse("paths or route")?)),
            false => (Some(form.list("paths or route")?), None),
        };
        let ttl_seconds =
            (!form.value("lasts for").trim().is_empty()).then(|| seconds(form)).transpose()?;
        let params = GrantCreate {
            agent: form.parse("agent")?,
            project: form.parse("project")?,
            paths,
            via,
            ttl_seconds,
            once: false,
            reason: None,
        };
        cx.submit(None, params, |cx, grant| {
            cx.just_made = Some(grant.id.to_string());
            report(cx, grant);
        });
        Ok(())
    })
    .paragraph(
        "Name the paths that the agent may read, or one route:NAME, task:NAME or ssh:PATH. With \
         no time, it lasts for the namespace's default.",
    )
    .text("agent", "")
    .text("project", "")
    .text("paths or route", "")
    .text("lasts for", "")
}

pub fn extend_form(GrantDetail { grant, context, .. }: &GrantDetail, cx: &Context) -> Form {
    let summary = format!(
        "The grant of {} for {} ends {}. Its new time is counted from now.",
        grant.agent,
        approval::wants(grant),
        cx.times.full(grant.expires_at)
    );
    let GrantInfo { id, namespace, .. } = grant.clone();
    Form::new(format!("Extend {id}"), move |form, cx| {
        cx.submit(
            Some(&namespace),
            GrantExtend { id: id.clone(), ttl_seconds: seconds(form)?, reason: None },
            report,
        );
        Ok(())
    })
    .paragraph(summary)
    .text("lasts for", &identity::exact_time(context.default_ttl_seconds))
}

pub fn missing(detail: &GrantDetail) -> impl Iterator<Item = &SecretPath> {
    detail
        .path_states
        .iter()
        .filter(|entry| entry.state == PathState::Missing)
        .map(|entry| &entry.path)
}

pub fn revoke_form(grant: GrantInfo) -> Form {
    let known = match grant.via {
        Some(_) => "This grant never showed it a value.",
        None => "Values that it has already read stay known to it.",
    };
    let summary =
        format!("{} loses {} at once. {known}", grant.agent, names::some_of(&grant.paths));
    Form::question(format!("Revoke {}?", grant.id), move |cx| {
        let revocation =
            GrantRevoke { id: grant.id.clone(), paths: None, ttl_seconds: None, reason: None };
        cx.change(
            Some(&grant.namespace),
            revocation,
            format!("revoked the grant of {}", grant.agent),
        );
    })
    .paragraph(summary)
}

pub fn revoke_project_form(GrantInfo { project, namespace, .. }: GrantInfo) -> Form {
    Form::question(format!("Revoke the project {project}?"), move |cx| {
        cx.change(
            Some(&namespace),
            ProjectRevoke { project: project.clone(), agent: None },
            format!("revoked the project {project}"),
        );
    })
    .warning("Every agent's grants and tokens for this project end at once.")
}

pub fn supply_form(detail: &GrantDetail) -> Form {
    let namespace = detail.grant.namespace.clone();
    let paths: Vec<_> = missing(detail).take(20).collect();
    let first = paths.first().map(|path| (*path).clone());
    let form = Form::new("Supply a missing secret", move |form, cx| {
        let path =
            form.optional::<SecretPath>("path")?.or(first.clone()).ok_or("no secret is missing")?;
        if form.value("value").is_empty() {
            return Err("type or paste the value".into());
        }
        let put = SecretPut {
            if_version: Some(0),
            ..SecretPut::new(path.clone(), (&form.secret("value")).into())
        };
        cx.submit(Some(&namespace), put, move |cx, _| {
            cx.inform(format!("stored {path}; the grant itself is unchanged"), Tone::Good)
        });
        Ok(())
    });
    match paths.as_slice() {
        [only] => form.paragraph(only.as_str()),
        _ => form.choice("path", &paths, 0),
    }
    .secret_value("value")
}
