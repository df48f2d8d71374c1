//! Project tokens: an agent's stand-in for its key, good for paths that it has already been granted.

use std::{collections::BTreeSet, time::Duration};

use bursar_shared::{
    Code, Result,
    api::{Issued, ProjectDiscover, ProjectRevoke, Revoked, TokenKind},
    names::{GrantId, Project, Subject},
    scope::Scope,
};

use super::{Basis, Token, revoke_held, revoked};
use crate::{
    engine::Call,
    grants::{self, Grant, Request},
    identity::{Confinement, Principal, Resolved, agents::Agent, unauthorized},
    store::Json,
};

const LIFE: Duration = Duration::from_hours(14 * 24);

fn is_for(token: &Token, wanted: &Project) -> bool {
    matches!(&token.basis.0, Basis::Project { project, .. } if project == wanted)
}

impl Token {
    pub fn rests_on_grant(&self, id: &GrantId) -> bool {
        matches!(&self.basis.0, Basis::Project { grants, .. } if grants.contains(id))
    }
}

/// Asks for a grant as a fetch would. Once there is one, it replaces the agent's token for the project.
pub fn discover(
    call: &mut Call,
    ProjectDiscover { project, paths, reason, jwt }: ProjectDiscover,
) -> Result<Issued> {
    let principal = call.principal()?;
    if principal.confinement.is_some() {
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
    let request = Request {
        agent: name,
        project,
        via: None,
        paths: paths.into_iter().collect(),
        reason,
        may_ask: true,
    };
    let cover = grants::authorize(call, &request)?;

    let Request { agent, project, paths, .. } = request;
    let epoch = Agent::named(call, &agent)?.epoch;
    revoke_held(call, &agent, |earlier| is_for(earlier, &project))?;
    let end = cover.iter().map(|grant| grant.expires_at).fold(call.now + LIFE, Ord::min);
    let (label, grants) =
        (project.to_string(), cover.iter().map(|grant| grant.id.clone()).collect());
    let basis = Basis::Project { agent: agent.clone(), epoch, project, paths, grants };
    let token = Token {
        label,
        namespace: Some(call.namespace.clone()),
        scopes: Json([Scope::SecretsFetch].into()),
        expires_at: Some(end),
        ..Token::draft(call, TokenKind::Project, agent, basis)?
    };
    call.note("token", &token.id);
    token.issue_as(call, jwt)
}

/// Ends a project's grants and tokens.
pub fn revoke(call: &mut Call, ProjectRevoke { project, agent }: ProjectRevoke) -> Result<Revoked> {
    call.note("project", &project);
    let ended = grants::revoke_project(call, &project, agent.as_ref())?;
    let mut tokens = Vec::new();
    for agent in ended.iter().map(|grant| &grant.agent).collect::<BTreeSet<&Subject>>() {
        tokens.extend(revoke_held(call, agent, |token| is_for(token, &project))?);
    }
    Ok(Revoked { grants: ended.into_iter().map(|grant| grant.id).collect(), tokens })
}

pub(super) fn resolve(call: &Call, token: &Token) -> Result<Resolved> {
    let Basis::Project { agent, epoch, project, paths, grants } = &token.basis.0 else {
        return Err(unauthorized());
    };
    let agent = Agent::look_up(&call.db, agent)?.intact().ok_or_else(unauthorized)?;
    let mut standing = Ok(());
    for id in grants {
        if !call
            .db
            .look_up::<Grant>("WHERE id = ?", &[id])?
            .intact()
            .is_some_and(|grant| grant.is_live(call.now))
        {
            standing = Err(revoked(&format!("grant {id}, which this token rests on, has ended")));
        }
    }
    if agent.epoch != *epoch || !agent.admits(call.origin.context.caller.uid) {
        standing = Err(unauthorized());
    }
    let confinement = Confinement { project: project.clone(), paths: paths.clone() };
    Ok((Principal::agent(&agent).confined(confinement), standing))
}
