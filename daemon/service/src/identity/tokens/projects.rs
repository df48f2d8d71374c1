//! Project tokens, which an agent uses in place of its key for paths that it has been granted.

use std::{collections::BTreeSet, time::Duration};

use bursar_shared::{
    Code, Result,
    api::{Issued, ProjectDiscover, ProjectRevoke, Revoked, TokenKind},
    names::{Project, Subject},
    refusals::unauthorized,
    scope::Scope,
};
use bursar_store::Json;

use super::jwt_keys;
use crate::{
    grants::{self, GrantRequest},
    records::{Agent, ParentCredential, Token, token::revoke_held},
    request::Request,
    state::Call,
};

handlers! {
    ProjectDiscover => steps(discover_with_keys);
    ProjectRevoke => write(revoke);
}

const LIFE: Duration = Duration::from_hours(14 * 24);

fn is_for(token: &Token, wanted: &Project) -> bool {
    matches!(&token.basis.0, ParentCredential::Project { project, .. } if project == wanted)
}

/// Asks for a grant as a fetch would. Once the paths are granted, it issues a token that replaces
/// the agent's earlier one for the project.
pub fn discover(
    call: &mut Call,
    ProjectDiscover { project, paths, reason, jwt }: ProjectDiscover,
) -> Result<Issued> {
    let principal = call.principal()?;
    if principal.project_limits.is_some() {
        return Err(Code::Forbidden
            .error("a project token cannot mint another")
            .hint("log in with the agent's key"));
    }
    if principal.vouched_by.is_some() {
        return Err(Code::Forbidden
            .error("a project token would outlive the issuer's JWT that this login rests on")
            .hint("fetch with this login itself"));
    }
    let name = principal.agent.clone().ok_or_else(unauthorized)?;
    let request = GrantRequest {
        agent: name,
        project,
        via: None,
        paths: paths.into_iter().collect(),
        reason,
        may_ask: true,
        under: None,
    };
    let cover = grants::authorize(call, &request)?;

    let GrantRequest { agent, project, paths, .. } = request;
    let epoch = Agent::named(call, &agent)?.epoch;
    revoke_held(call, &agent, |earlier| is_for(earlier, &project))?;
    let end = cover.iter().map(|grant| grant.expires_at).fold(call.now + LIFE, Ord::min);
    let (label, grants) =
        (project.to_string(), cover.iter().map(|grant| grant.id.clone()).collect());
    let parent = ParentCredential::Project { agent: agent.clone(), epoch, project, paths, grants };
    let token = Token {
        label,
        namespace: Some(call.namespace.clone()),
        scopes: Json(Scope::PROJECT.into()),
        expires_at: Some(end),
        ..Token::draft(call, TokenKind::Project, agent, parent)?
    };
    call.note("token", &token.id);
    token.issue_as(call, jwt)
}

/// Ends a project's grants and tokens.
fn revoke(call: &mut Call, ProjectRevoke { project, agent }: ProjectRevoke) -> Result<Revoked> {
    call.note("project", &project);
    let ended = grants::revoke_project(call, &project, agent.as_ref())?;
    let mut tokens = Vec::new();
    for agent in ended.iter().map(|grant| &grant.agent).collect::<BTreeSet<&Subject>>() {
        tokens.extend(revoke_held(call, agent, |token| is_for(token, &project))?);
    }
    Ok(Revoked { grants: ended.into_iter().map(|grant| grant.id).collect(), tokens })
}

async fn discover_with_keys(request: &mut Request<'_>) -> Result<Issued> {
    jwt_keys::ensure_for(request, |params: ProjectDiscover| params.jwt.is_some()).await;
    request.write(discover).await
}
