//! Importing what other tools write, and refusing what only stands for a secret.

use serde_json::{Value, json};

use super::vault_with_grant;
use crate::harness::{Outcome, Vault, text};

fn import(vault: &Vault, options: &str, input: &str) -> Outcome {
    vault.bursar("import -").args(options).stdin(input).run()
}

#[test]
fn each_ordinary_file_is_read_from_standard_input() {
    let vault = Vault::unsealed();
    let mut owner = vault.owner();
    owner.ok("namespace.configure", json!({"read_material": true}));
    vault.log_in();
    let token = "t".repeat(40) + "X9";
    let secrets = "apiVersion: v1\nkind: List\nitems:\n- {apiVersion: v1, kind: Secret, metadata: {name: a}, data: {k: b25l}}\n- {apiVersion: v1, kind: Secret, metadata: {name: b}, stringData: {k: two}}\n";
    let cases = [
        (
            "U=$USER\nD=$(date)\nP=a$$b",
            json!({"U": "$USER", "D": "$(date)", "P": "a$$b"}),
            "line 3: the value of P holds $",
        ),
        ("M=`a\n\"b\"`\nQ='don\\'t'", json!({"M": "a\n\"b\"", "Q": "don't"}), ""),
        (
            &format!("T={token}\nEMPTY=\nexport UNSET\nlog.level=2"),
            json!({"T": token, "EMPTY": "", "log.level": "2"}),
            "UNSET has no value",
        ),
        (
            "db:\n  hosts: [a, b]\n  port: 0123\n  old:\nx: ~\n",
            json!({"db/hosts/0": "a", "db/hosts/1": "b", "db/port": "0123"}),
            "line 4: db/old has no value",
        ),
        (
            "```jsonc\n/* a */ {\"a\": {\"b\": 1.10, \"c\": null,},} // b\n```",
            json!({"a/b": "1.10"}),
            "a/c has no value",
        ),
        (secrets, json!({"a/k": "one", "b/k": "two"}), ""),
        (
            r#"{"request_id": "1", "lease_id": "", "data": {"data": "v1"}}"#,
            json!({"data": "v1"}),
            "",
        ),
        (
            r#"{"request_id": "1", "lease_id": "", "data": {"data": {"k": "v2"}, "metadata": {"version": 1}}}"#,
            json!({"k": "v2"}),
            "",
        ),
        (
            r#"{"secrets": [{"secretKey": "K", "secretValue": "v", "secretPath": "/web"}]}"#,
            json!({"web/K": "v"}),
            "",
        ),
        (
            "DEBUG=true\nPORT=8080\nPIN=1234",
            json!({"DEBUG": "true", "PORT": "8080", "PIN": "1234"}),
            "/PORT; mark each as not sensitive",
        ),
    ];
    for (index, (input, expected, warning)) in cases.into_iter().enumerate() {
        let prefix = format!("{index}/");
        import(&vault, &format!("--prefix {prefix}"), input).exits(0).says(warning);
        let listed = owner.list("secret.list", json!({"prefix": prefix}));
        let stored = listed.iter().map(|entry| {
            (
                text(&entry["path"])[2..].to_owned(),
                owner.ok("secret.reveal", json!({"path": entry["path"]}))["value"].take(),
            )
        });
        assert_eq!(stored.collect::<Value>(), expected, "{input}");
    }
}

#[test]
fn what_would_be_stored_wrong_is_refused_with_its_cause() {
    let vault = Vault::unsealed();
    vault.log_in();
    let line = "Zm9yIHRoZSB0ZXN0IG9mIGEgdmFsdWUgdGhhdCBpcyB3cmFwcGVkIGF0IHRoZSBl";
    for (input, cause) in [
        ("db:\n  password: ENC[AES256_GCM,data:hunter2,type:str]", "line 2 is encrypted with sops"),
        ("A=1\nB=\"encrypted:hunter2\"", "line 2 is encrypted with dotenvx"),
        ("A=op://hunter2/b/c", "a reference to another store"),
        ("P={{ op://hunter2/db/password }}", "a reference to another store"),
        (&format!("K={line}\nhunter2A="), "line 2 looks like the rest of line 1"),
        (&format!("K={line}\nhunter2A\nB=1"), "line 2 looks like the rest of line 1"),
        ("K=-----BEGIN KEY-----\nhunter2=", "line 2 looks like the rest of line 1"),
        ("a: 1\nb: &hunter2\nc: 2", "line 2 has a value that YAML reads as an anchor"),
        ("a: &x hunter2", "anchor"),
        ("a: !hunter2", "a tag"),
        ("a: *hunter2", "quote a value that starts with *"),
        ("{\"a\":\u{a0}\"hunter2\"}", "a no-break space"),
        ("apiVersion: v1\nkind: SealedSecret\nspec: {a: hunter2}", "not a Secret"),
        ("apiVersion: v1\nkind: Secret\ndata: {a: hunter2}", "line 3 is not base64"),
    ] {
        let refusal = import(&vault, "", input).exits(1).says(cause);
        assert!(!refusal.stderr.contains("hunter2"), "{}", refusal.stderr);
    }
    vault.owner().lists("secret.list", json!({}), json!([]));
    import(&vault, "--as-written", "A=op://a/b/c").exits(0);
}

#[test]
fn an_unchanged_value_gets_no_version_and_any_imported_name_can_be_set() {
    let (vault, mut owner) = vault_with_grant(&[("a", "1"), ("b", "2")]);
    vault.log_in();
    assert!(!import(&vault, "--overwrite --dry-run", "a=1").text().contains("unchanged"));
    import(&vault, "--overwrite", "a=1\nb=3")
        .exits(0)
        .prints("unchanged a")
        .says("imported 1 secret");
    owner.lists("secret.list", json!({}), json!([{"version": 1}, {"version": 2}]));
    std::fs::write(vault.root.join("env"), "spring.db.user=bursar://a\n2FA=x").unwrap();
    std::fs::write(vault.root.join("bursar.toml"), "```toml\nproject = 'app'\n```\n").unwrap();
    assert_eq!(
        vault
            .bursar("run --env-file env -e my-key=b -- printenv spring.db.user my-key 2FA")
            .ok()
            .text(),
        "1\n3\nx\n"
    );
}

#[test]
fn a_no_break_space_after_a_yaml_name_is_named_on_its_own_line() {
    let vault = Vault::stopped("");
    for input in ["db:\n  user:\u{a0}app\n", "db:\n  user:\u{a0} app\n  password: x\n"] {
        import(&vault, "--format yaml", input).exits(1).says("line 2 ").says("no-break space");
    }
}
