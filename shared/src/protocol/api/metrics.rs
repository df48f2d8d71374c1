//! Figures for monitoring, and their text for Prometheus.

use std::fmt::Write;

use crate::names::Namespace;

params! {
    pub struct SysMetrics {}
}

keywords! {
    pub enum MetricKind {
        /// Counts from the daemon's start.
        Counter = "counter",
        Gauge = "gauge",
    }
}

replies! {
    pub struct Metrics {
        pub metrics: Vec<Metric>,
    }

    pub struct Metric {
        pub name: String,
        pub kind: MetricKind,
        pub help: String,
        /// Null for a figure about the whole vault.
        pub namespace: Option<Namespace>,
        pub value: u64,
    }
}

impl Metrics {
    /// Prometheus's text format, version 0.0.4. A namespace's name holds nothing to escape.
    pub fn exposition(&self) -> String {
        let mut text = String::new();
        for Metric { name, kind, help, namespace, value } in &self.metrics {
            let label = namespace.as_ref().map(|name| format!("{{namespace=\"{name}\"}}"));
            let label = label.unwrap_or_default();
            let _ =
                writeln!(text, "# HELP {name} {help}\n# TYPE {name} {kind}\n{name}{label} {value}");
        }
        text
    }
}
