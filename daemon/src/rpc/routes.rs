//! Which handler answers each method, and where it runs. The match is exhaustive over the method table.

use std::sync::LazyLock;

use bursar_shared::{
    api::{self, Done},
    methods::MethodId::{self, *},
    openrpc,
};

use super::{
    pacing,
    request::{Answer, Request},
};
use crate::{
    alarms,
    attestation::{allowlist, connections},
    audit, backup,
    broker::{self, ssh, tasks},
    enrolment, grants, health,
    identity::{
        agent_login, agents, login,
        operators::{manage as accounts, passwords},
        tokens::{self, jwt, services},
    },
    metrics, namespaces,
    notify::channels,
    policies,
    seal::{self, holders, passphrase, rekey},
    secrets, sso,
};

static OPENRPC: LazyLock<serde_json::Value> = LazyLock::new(openrpc::document);

pub async fn route(method: MethodId, mut request: Request<'_>) -> Answer {
    match method {
        RpcDiscover => request.read(|_, api::RpcDiscover {}| Ok(OPENRPC.clone())).await,
        SysStatus => request.read(seal::status::<api::SysStatus>).await,
        SysWatch => request.subscribe(seal::status::<api::SysWatch>).await,
        SysHealth => request.read(health::check).await,
        SysMetrics => request.read(metrics::report).await,
        SysInit => request.staged(seal::prepare_init, seal::init).await,
        SysUnseal => request.write(seal::unseal).await,
        SysUnsealPassphrase => request.staged(passphrase::prepare_unseal, passphrase::unseal).await,
        SysResetUnseal => request.write(seal::reset_unseal).await,
        SysSeal => {
            let answer = request.write(seal::seal).await;
            answer.map_err(|error| seal::explain_failed_seal(error, &request.connection.engine))
        }
        KeyRotate => {
            request.long(|params: &api::KeyRotate| params.progress, seal::rotation::rotate).await
        }
        RekeyStart => request.write(rekey::start).await,
        RekeyGive => request.long(|params: &api::RekeyGive| params.progress, rekey::give).await,
        RekeyDeal => request.write(rekey::deal).await,
        RekeyCancel => request.write(rekey::cancel).await,
        ShareCheck => request.write(holders::check).await,
        ShareList => request.read(holders::list).await,
        PassphraseSet => request.staged(passphrase::prepare_set, passphrase::set).await,
        PassphraseRemove => request.write(passphrase::remove).await,
        BackupCreate => {
            request.long(|params: &api::BackupCreate| params.progress, backup::create).await
        }
        BackupRead => request.read(backup::read).await,
        BackupFinish => request.write(backup::finish).await,

        AuthLogin => {
            let request =
                request.with_jwt_keys(|params: api::AuthLogin| params.jwt.is_some()).await;
            request.with_issuer_keys().await.staged(login::prepare, login::login).await
        }
        AuthAgent => request.write(agent_login::login).await,
        AuthRefresh => {
            let request =
                request.with_jwt_keys(|params: api::AuthRefresh| params.jwt.is_some()).await;
            request.write(login::refresh).await
        }
        AuthService => {
            let request =
                request.with_jwt_keys(|params: api::AuthService| params.jwt.is_some()).await;
            request.write(services::mint).await
        }
        AuthRevoke => request.write(tokens::presented::revoke).await,
        AuthRecover => request.staged(passwords::prepare_recovery, passwords::recover).await,
        AuthChangePassword => request.staged(passwords::prepare_change, passwords::change).await,
        AuthLogout => request.write(login::logout).await,
        AuthWhoami => request.read(login::whoami).await,
        SsoStart => request.write(sso::device::start).await,
        SsoPoll => request.write(sso::device::poll).await,
        EventsSubscribe => request.subscribe(|_, api::EventsSubscribe {}| Ok(Done {})).await,

        OperatorAdd => request.staged(accounts::prepare_add, accounts::add).await,
        OperatorList => request.read(accounts::list).await,
        OperatorSetRole => request.write(accounts::set_role).await,
        OperatorPin => request.write(accounts::pin).await,
        OperatorDisable => request.write(accounts::disable).await,
        OperatorEnable => request.write(accounts::enable).await,
        OperatorResetPassword => request.staged(passwords::prepare_reset, passwords::reset).await,
        OperatorRemove => request.write(accounts::remove).await,

        TokenCreate => request.write(tokens::api_keys::create).await,
        TokenList => request.read(tokens::manage::list).await,
        TokenRevoke => request.write(tokens::manage::revoke).await,
        TokenIntrospect => request.write(tokens::presented::introspect).await,
        ServiceAdd => request.write(services::add).await,
        ServiceList => request.read(services::list).await,
        ServiceRotate => request.write(services::rotate).await,
        ServiceRemove => request.write(services::remove).await,
        ProjectDiscover => {
            let request =
                request.with_jwt_keys(|params: api::ProjectDiscover| params.jwt.is_some()).await;
            request.write(tokens::projects::discover).await
        }
        ProjectRevoke => request.write(tokens::projects::revoke).await,
        JwtKeys => {
            request.with_jwt_keys(|api::JwtKeys {}| true).await.read(jwt::keys::publish).await
        }
        JwtRotate => request.staged(jwt::keys::prepare_rotation, jwt::keys::rotate).await,

        NamespaceCreate => request.write(namespaces::create).await,
        NamespaceList => request.read(namespaces::list).await,
        NamespaceConfigure => request.write(namespaces::configure).await,

        SecretPut => request.write(secrets::put).await,
        SecretImport => request.write(secrets::import::import).await,
        SecretUpdate => request.write(secrets::update).await,
        SecretRollback => request.write(secrets::rollback).await,
        SecretDelete => request.write(secrets::delete).await,
        SecretList => request.read(secrets::list).await,
        SecretHistory => request.read(secrets::history).await,
        SecretReaders => request.read(secrets::readers).await,
        SecretReveal => request.write(secrets::release::reveal).await,
        SecretFetch => request.write_then(secrets::release::fetch, pacing::before_encoding).await,

        BrokerRequest => request.write(broker::request).await,
        RoutePut => request.write(broker::routes::put).await,
        RouteList => request.read(broker::routes::list).await,
        RouteDelete => request.write(broker::routes::delete).await,
        RouteOpen => request.open_route().await,
        SshGenerate => request.staged(ssh::generate, ssh::store).await,
        SshImport => request.staged(ssh::import, ssh::store).await,
        SshList => request.read(ssh::list).await,
        SshOpen => request.write(ssh::open).await,
        SshSign => request.write(ssh::sign).await,
        TaskList => request.read(tasks::list).await,
        TaskRun => request.write_then_tell(tasks::prepare, tasks::run).await,

        HoneyCreate => request.write(alarms::honey::manage::create).await,
        HoneyList => request.read(alarms::honey::manage::list).await,
        HoneyRemove => request.write(alarms::honey::manage::remove).await,

        AgentAdd => request.write(agents::add).await,
        AgentList => request.read(agents::list).await,
        AgentSuspend => request.write(agents::suspend).await,
        AgentRelease => request.write(agents::release).await,
        AgentReplaceKey => request.write(agents::replace_key).await,
        AgentRemove => request.write(agents::remove).await,

        EnrollStart => request.write(enrolment::ask::start).await,
        EnrollPoll => request.write(enrolment::ask::poll).await,
        EnrollGet => request.read(enrolment::answer::get).await,
        EnrollApprove => request.write(enrolment::answer::approve).await,
        EnrollDeny => request.write(enrolment::answer::deny).await,
        DeviceList => request.read(enrolment::devices::list).await,
        DeviceRevoke => request.write(enrolment::devices::revoke).await,

        BinaryAdd => request.write(allowlist::add).await,
        BinaryUpdate => request.write(allowlist::update).await,
        BinaryRemove => request.write(allowlist::remove).await,
        BinaryList => request.read(allowlist::list).await,
        ConnectionList => request.read(connections::list).await,

        PolicyPut => request.write(policies::put).await,
        PolicyList => request.read(policies::list).await,
        PolicyDelete => request.write(policies::delete).await,
        PolicyCheck => request.read(policies::check).await,

        GrantList => request.read(grants::inspect::list).await,
        GrantGet => request.read(grants::inspect::get).await,
        GrantApprove => request.write(grants::decide::approve).await,
        GrantDeny => request.write(grants::decide::deny).await,
        GrantRevoke => request.write(grants::decide::revoke).await,

        AlarmList => request.read(alarms::list).await,
        AlarmGet => request.read(alarms::get).await,
        AlarmAcknowledge => request.write(alarms::acknowledge).await,

        ChannelAdd => request.write(channels::add).await,
        ChannelList => request.read(channels::list).await,
        ChannelTest => request.write_then(channels::prepare_test, channels::test).await,
        ChannelRemove => request.write(channels::remove).await,

        AuditQuery => request.read(audit::query::query).await,
        AuditSummary => request.read(audit::query::summary).await,
        AuditPublicKey => request.read(audit::checkpoints::public_key).await,
        AuditCheckpoint => request.write(audit::checkpoints::sign_now).await,
        AuditCompare => {
            request.staged(audit::checkpoints::authenticate, audit::checkpoints::compare).await
        }
        AuditExport => request.write(audit::export::begin).await,
        AuditChain => request.read(audit::export::chain).await,
        AuditVerify => {
            request
                .long(
                    |params: &api::AuditVerify| params.progress,
                    async |engine, origin, _, progress| {
                        audit::verify::verify(engine, origin, progress).await
                    },
                )
                .await
        }
    }
}
