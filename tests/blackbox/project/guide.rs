//! Runs the commands of the guide as they are written.

use std::{fs, path::Path};

use serde_json::json;

use super::approve;
use crate::harness::{Vault, wait_until};

#[test]
fn from_a_dotenv_file_to_a_running_program() {
    let guide = include_str!("../../../docs/guides/projects.md");
    let commands = guide.split("```sh\n").nth(1).unwrap().split("```").next().unwrap();
    let vault = Vault::unsealed();
    vault.log_in();
    let mut owner = vault.owner();
    owner.put("other/database-url", "not this one");
    fs::write(vault.root.join(".env"), "DATABASE_URL=postgres://db/shop\nAPI_KEY='k#1'\n").unwrap();
    fs::write(vault.root.join(".env.example"), "DATABASE_URL=\nAPI_KEY=change-me\nSENTRY_DSN=\n")
        .unwrap();

    let programs = Path::new(env!("CARGO_BIN_EXE_bursar")).parent().unwrap().display();
    let job = vault
        .program("sh")
        .arg("-ec")
        .arg(commands)
        .env("PATH", format!("{programs}:/usr/bin:/bin"))
        .spawn();
    wait_until("the agent asks", || {
        !owner.list("grant.list", json!({"status": "pending"})).is_empty()
    });
    approve(&mut owner);
    job.finish().exits(0).says("not matched: SENTRY_DSN").prints("postgres://db/shop\n");
}
