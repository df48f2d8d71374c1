//! Principals, logins, tenants, grants, policies and rate limits: their types, and the rules that
//! decide about them. The rules do no I/O, and take the time as an argument.

mod action;
mod allowances;
pub mod aws_rules;
mod budget;
pub mod cover;
pub mod git_rules;
mod glob;
mod grant;
mod issuer_claims;
mod login;
mod policy;
mod poll_pace;
mod principal;
pub mod rate_limits;
mod rekey;
pub mod route_rules;
mod tenant;
mod used_signatures;
mod warnings;

pub use self::{
    action::Action,
    allowances::{Admission, AllowanceKey, Allowances},
    budget::{Budget, Exceeded},
    cover::Cover,
    grant::{Extension, Grant},
    issuer_claims::{ClaimsRejection, IssuerClaims, JobClaims},
    login::{ConnectedLogin, FactorProof, FederatedLogin, FederatedSubject, Login, LoginProof},
    policy::{PolicyDecision, Rules},
    poll_pace::PollPace,
    principal::{Principal, ProjectLimits, VisibleNamespaces},
    rate_limits::LimitSubject,
    rekey::Rekey,
    tenant::{AllowedBinaries, Tenant},
    used_signatures::UsedSignatures,
    warnings::{Topic, Warnings},
};
