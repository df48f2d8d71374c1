//! `bursar render`.

use std::{fs, os::unix::fs::PermissionsExt};

use serde_json::json;

use super::{approve, vault_with_grant};

const HARD_TO_QUOTE: &str = "it's \"{{ secret('other') }}\" $HOME `id` \\ \u{7f}\u{85}🙂\n";

#[test]
fn each_filter_quotes_for_its_format_and_a_value_is_never_a_template() {
    let (vault, mut owner) = vault_with_grant(&[
        ("key", HARD_TO_QUOTE),
        ("stored", "v={{ secret('key') | shell }}\nprintf %s \"$v\"\n"),
    ]);
    fs::write(vault.root.join("in"), "{\"KEY\": {{ secret('key') | json }}}\n").unwrap();
    vault.bursar("render in -o out").ok();
    let out = vault.root.join("out");
    assert_eq!(
        serde_json::from_slice::<serde_json::Value>(&fs::read(&out).unwrap()).unwrap(),
        json!({"KEY": HARD_TO_QUOTE})
    );
    assert_eq!(fs::metadata(&out).unwrap().permissions().mode() & 0o777, 0o600);

    let script = vault.bursar("render bursar://stored").ok().stdout;
    assert_eq!(vault.program("sh").stdin(script).ok().text(), HARD_TO_QUOTE);

    let toml = vault.bursar("render -").stdin("key = {{ secret('key') | toml }}").ok().stdout;
    assert_eq!(
        bursar_shared::decode::toml::<serde_json::Value>(&toml).unwrap(),
        json!({"key": HARD_TO_QUOTE})
    );

    let yaml = vault.bursar("render -").stdin("back: {{ secret('key') | yaml }}").ok().stdout;
    vault.log_in();
    vault.bursar("import - --format yaml").stdin(yaml).ok();
    owner.ok("namespace.configure", json!({"read_material": true}));
    assert_eq!(owner.ok("secret.reveal", json!({"path": "back"}))["value"], HARD_TO_QUOTE);
}

#[test]
fn one_request_names_every_path_and_a_missing_one_writes_nothing() {
    let (vault, mut owner) = vault_with_grant(&[("a", "hunter2")]);
    fs::write(
        vault.root.join("in"),
        "{% for path in ['a', 'b', 'c'] %}{{ secret(path) }}{% endfor %}",
    )
    .unwrap();
    fs::write(vault.root.join("out"), "before").unwrap();
    owner.put("b", "2");
    vault.bursar("render in -o out").fails(75, "for b, c");
    approve(&mut owner);
    vault.bursar("render in -o out").fails(1, "no secret at c");
    assert_eq!(fs::read(vault.root.join("out")).unwrap(), b"before");

    for broken in [
        "\n{{ secret('a') | nope }}",
        "\n{% if secret('a') %}{{ secret(secret('a')) }}{% endif %}",
        "\n{{ secret('a')",
    ] {
        assert!(
            !vault.bursar("render -").stdin(broken).fails(1, "line 2").stderr.contains("hunter2")
        );
    }
}
