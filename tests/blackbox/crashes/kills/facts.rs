//! Reads back what the changes of `sequences` have left in the vault.

use std::collections::HashMap;

use bursar_shared::time::Time;
use serde_json::{Value, json};

use crate::harness::{Connection, Vault, text};

/// A grant that ends later than this many seconds from now has been extended.
pub const LONG: i64 = 60 * 86_400;

/// Returns short statements about everything that bears each of `names`, sorted.
pub fn read(vault: &Vault, owner: &mut Connection, names: &[&str]) -> HashMap<String, Vec<String>> {
    let mut facts: HashMap<_, _> =
        names.iter().map(|name| (name.to_string(), Vec::new())).collect();
    let mut state = |name: &Value, fact: &dyn Fn() -> Vec<String>| {
        facts.get_mut(name.as_str().unwrap()).into_iter().for_each(|own| own.extend(fact()));
    };
    for grant in owner.list("grant.list", json!({"all_namespaces": true})) {
        let end = text(&grant["expires_at"]).parse::<Time>().unwrap().seconds();
        let status = text(&grant["status"]);
        let is_extended = status == "approved" && end > vault.now() + LONG;
        let status = if is_extended { "extended" } else { &status };
        state(&grant["project"], &|| vec![format!("{status} grant")]);
    }
    for agent in owner.list("agent.list", json!({})) {
        state(&agent["name"], &|| vec![format!("{} agent", text(&agent["status"]))]);
    }
    for route in owner.list("route.list", json!({})) {
        let has_budget = route["options"]["per_minute"].is_number();
        state(&route["name"], &|| {
            vec![if has_budget { "route with budget" } else { "route" }.into()]
        });
    }
    for secret in owner.list("secret.list", json!({"prefix": "w"})) {
        let marks = [
            ("secret", true),
            ("maximum age", secret["max_age_seconds"].is_number()),
            ("not sensitive", secret["not_sensitive"] == true),
        ];
        state(&secret["path"], &|| {
            marks.iter().filter(|mark| mark.1).map(|mark| mark.0.into()).collect()
        });
    }
    for operator in owner.list("operator.list", json!({})) {
        state(&operator["name"], &|| {
            let factors = vault.operator(&text(&operator["name"])).list("factor.list", json!({}));
            let codes =
                |factor: &Value| format!("factor with {} codes", factor["recovery_codes_left"]);
            factors.iter().map(codes).chain(["operator".into()]).collect()
        });
    }
    for (name, setup) in owner.ok("config.export", json!({}))["namespaces"].as_object().unwrap() {
        let parts = ["agents", "policies", "routes", "max_ttl"]
            .into_iter()
            .filter(|part| !setup[part].is_null());
        state(&json!(name), &|| parts.clone().chain(["namespace"]).map(String::from).collect());
    }
    facts.values_mut().for_each(|own| own.sort());
    facts
}
