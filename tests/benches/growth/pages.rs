//! Times the first page of the audit log under every combination of filters.

use serde_json::{Value, json};

use crate::{
    growing_vault::GrowingVault,
    harness::Connection,
    measure::{Times, path, timed},
};

/// Each filter is left out, or takes a value that is common, rare or matches nothing. Some pairs of
/// values never occur in the same row, so the search has to go through the whole log. Returns the
/// times and the slowest combination.
pub fn time_every_filter(grown: &GrowingVault, owner: &mut Connection) -> (Times, Value) {
    let mut time_at = |seq: u64| {
        let page = owner.ok("audit.query", json!({"cursor": seq.to_string(), "limit": 1}));
        page["items"][0]["time"].clone()
    };
    let (early, middle) = (time_at(100), time_at(grown.rows() / 2));
    let choices = [
        ("action", json!(["secret.fetch", "auth.agent", "sys.init", "none.such"])),
        ("outcome", json!(["ok", "pending", "alarm"])),
        ("actor", json!([grown.agent(0).name, "owner"])),
        ("path", json!([path(0), path(10)])),
        ("since", json!([middle])),
        ("until", json!([early])),
    ];
    let mut filters = vec![json!({})];
    for (name, values) in choices {
        for filter in filters.clone() {
            filters.extend(values.as_array().unwrap().iter().map(|value| {
                let mut narrower = filter.clone();
                narrower[name] = value.clone();
                narrower
            }));
        }
    }
    let times: Vec<_> = filters
        .iter()
        .map(|filter| {
            let (page, took) = timed(|| owner.ok("audit.query", filter.clone()));
            for row in page["items"].as_array().unwrap() {
                let agrees = |name| filter.get(name).is_none_or(|wanted| row[name] == *wanted);
                assert!(["action", "outcome", "actor"].into_iter().all(agrees), "{filter}: {row}");
            }
            took
        })
        .collect();
    let (slowest, _) = filters.into_iter().zip(&times).max_by_key(|(_, took)| **took).unwrap();
    (Times(times), slowest)
}
