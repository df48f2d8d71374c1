//! One agent cannot stop the vault by filling the disk with audit rows.

use serde_json::json;

use super::full_disk::on_tmpfs;
use crate::{channels::add_webhook, harness::Agent};

#[test]
#[ignore = "needs root, to mount a small tmpfs"]
fn the_heaviest_writer_is_refused_and_the_others_go_on() {
    on_tmpfs(48, |vault| {
        let (mut owner, _, mut light) = vault.populate();
        let pager = add_webhook(&mut owner, json!({"name": "pager", "min_severity": "critical"}));
        owner.grant(&mut light, &["a"]);
        let paths: Vec<_> = (0..200).map(|index| format!("{index:0>250}")).collect();
        owner.ok("secret.import", json!({"paths": paths, "values": vec!["v"; paths.len()]}));
        let paths: Vec<_> = paths.iter().map(String::as_str).collect();
        let mut heavy = Agent::add(&mut owner, "heavy").login(vault);
        let id = owner.grant(&mut heavy, &paths);

        let fetch = json!({"project": "app", "paths": paths});
        let refusal = (0..).find_map(|_| heavy.call("secret.fetch", fetch.clone()).err()).unwrap();
        assert!(refusal.message.contains("heavy has used its share"), "{refusal:?}");
        for _ in 0..200 {
            heavy.fetch_fails(&paths, "storage_unavailable");
            light.fetch(&["a"]);
        }
        assert!(pager.event("storage")["summary"].to_string().contains("heavy has written most"));
        let disk = rustix::fs::statvfs(&vault.state_dir).unwrap();
        assert!(disk.f_bavail * disk.f_frsize >= 12 << 20, "the reserve was used");
        vault.bursar("doctor").run().exits(1).prints("are being refused");

        let mut owner = vault.owner();
        owner.ok("grant.revoke", json!({"id": id}));
        owner.ok("agent.suspend", json!({"name": "heavy"}));
    });
}
