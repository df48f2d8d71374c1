//! `sys.metrics`: the metrics of a namespace and of the whole vault.

use bursar_engine::Application;
use bursar_shared::{
    Result,
    api::{
        Metric,
        MetricKind::{Counter, Gauge},
        Metrics, SysMetrics,
    },
    time::Time,
};
use bursar_store::SqlParams;

use crate::state::Call;

handlers! {
    SysMetrics => read(report);
}

fn report(call: &mut Call, _: SysMetrics) -> Result<Metrics> {
    let (env, namespace) = (call.env, &call.namespace);
    let count = |rows: &str, params: SqlParams| -> Result<u64> {
        let found = call.db.row::<(u64,)>(&format!("SELECT count(*) FROM {rows}"), params)?;
        Ok(found.unwrap_or_default().0)
    };
    let own = |table: &str, only: &str| {
        count(&format!("{table} WHERE namespace = ? AND {only}"), &[namespace])
    };
    let grants = |status: &str| {
        count(
            "grants WHERE namespace = ? AND status = ? AND expires_at > ?",
            &[namespace, &status, &call.now],
        )
    };
    let traffic = env.traffic.lock().total(namespace);
    let of_namespace = [
        ("reads_total", Counter, "Calls that released or used a secret", traffic.reads),
        ("refusals_total", Counter, "Calls that were refused", traffic.refusals),
        ("secrets", Gauge, "Secrets stored", own("secrets", "true")?),
        (
            "runs",
            Gauge,
            "Live runs",
            call.services
                .runs
                .all_live()
                .iter()
                .filter(|run| run.facts.namespace == *namespace)
                .count() as u64,
        ),
        ("agents", Gauge, "Agents registered", own("agents", "true")?),
        (
            "agents_suspended",
            Gauge,
            "Agents suspended",
            own("agents", "suspended_for IS NOT NULL")?,
        ),
        ("grants_pending", Gauge, "Grants that wait for an operator", grants("pending")?),
        (
            "grants_approved",
            Gauge,
            "Grants that are approved and have not ended",
            grants("approved")?,
        ),
        (
            "alarms_open",
            Gauge,
            "Alarms not yet acknowledged",
            own("alarms", "acknowledged IS NULL")?,
        ),
    ];

    let (status, tail) = (call.services.status(&call.state.seal), call.state.chain.tail());
    let is_intact = call.services.audit_health.lock().first_bad_seq.or(tail.broken_at).is_none();
    let backed_up_at = status.backed_up_at.map_or(0, Time::seconds).unsigned_abs();
    let vault_alarms = count("alarms WHERE namespace IS NULL AND acknowledged IS NULL", &[])?;
    let of_vault = [
        (
            "vault_alarms_open",
            Gauge,
            "Alarms about the vault itself, not yet acknowledged",
            vault_alarms,
        ),
        ("warnings", Gauge, "Warnings that `bursar status` shows", status.warnings.len() as u64),
        (
            "connections",
            Gauge,
            "Open connections and requests through the gateway",
            call.services.connections.open(),
        ),
        ("audit_last_seq", Gauge, "The number of the newest audit row", tail.head.seq),
        ("audit_intact", Gauge, "1 while no damage to the audit log is known", is_intact.into()),
        (
            "kek_version",
            Gauge,
            "The version of the key-encryption key",
            status.kek_version.unwrap_or_default().into(),
        ),
        (
            "last_backup_timestamp_seconds",
            Gauge,
            "When the last backup was made; 0 for never",
            backed_up_at,
        ),
        ("database_bytes", Gauge, "The size of the database", call.db.bytes()?),
    ];

    let lag = call.services.replica.lock().as_ref().map(|progress| {
        let help = "The most that the replica can be behind";
        ("replica_lag_seconds", Gauge, help, progress.lag(call.now).as_secs())
    });

    let labelled = of_namespace.into_iter().map(|figure| (figure, Some(namespace.clone())));
    let metrics = labelled.chain(of_vault.into_iter().chain(lag).map(|figure| (figure, None)));
    let metrics = metrics.map(|((name, kind, help, value), namespace)| Metric {
        name: format!("bursar_{name}"),
        kind,
        help: help.into(),
        namespace,
        value,
    });
    Ok(Metrics { metrics: metrics.collect() })
}
