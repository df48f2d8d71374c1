//! The JSON Schemas that the manual publishes. `INSTA_UPDATE=always` writes them afresh.

use std::{env, fs, process::Command};

use serde_json::{Value, json};

const DOCS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/docs");

#[test]
fn each_schema_is_made_from_the_type_that_reads_its_file() {
    for (name, schema) in [
        ("setup", schemars::schema_for!(bursar_shared::api::Setup)),
        ("bursar", bursar_tui::manifest_schema()),
        ("bursard", schemars::schema_for!(bursar_daemon::Config)),
    ] {
        let (path, text) =
            (format!("{DOCS}/{name}.schema.json"), format!("{:#}\n", schema.to_value()));
        if env::var("INSTA_UPDATE").is_ok_and(|value| value == "always") {
            fs::write(&path, &text).unwrap();
        }
        assert!(fs::read_to_string(&path).unwrap() == text, "{path} is out of date");
    }
}

const VALIDATE: &str = "
import json, sys, tomllib, jsonschema
validators = {name: jsonschema.Draft202012Validator(json.load(open(f'{sys.argv[1]}/{name}.schema.json'))) for name in ['setup', 'bursar', 'bursard']}
print(json.dumps([[name for name, one in validators.items() if one.is_valid(tomllib.loads(text))] for text in json.loads(sys.argv[2])]))
";

#[test]
#[ignore = "needs Python's jsonschema, which .ci/run installs"]
fn a_stock_validator_takes_each_example_in_the_manual_and_refuses_a_misspelt_key() {
    let pages = [".", "explanation", "guides", "reference"]
        .into_iter()
        .flat_map(|folder| fs::read_dir(format!("{DOCS}/{folder}")).unwrap())
        .flatten()
        .filter(|entry| entry.path().extension().is_some_and(|end| end == "md"));
    let mut examples = vec!["log_levle = 'info'".to_owned()];
    for page in pages.map(|entry| fs::read_to_string(entry.path()).unwrap()) {
        examples.extend(
            page.split("```toml\n")
                .skip(1)
                .map(|rest| rest.split("```").next().unwrap().to_owned()),
        );
    }
    let output = Command::new("python3")
        .args(["-c", VALIDATE, DOCS, &json!(examples).to_string()])
        .output()
        .unwrap();
    let valid_as: Vec<Value> =
        serde_json::from_slice(&output.stdout).unwrap_or_else(|_| panic!("{output:?}"));
    let refused: Vec<_> = examples
        .iter()
        .zip(&valid_as)
        .filter(|(_, names)| **names == json!([]))
        .map(|(text, _)| text)
        .collect();
    assert_eq!(refused, [&examples[0]]);
    assert!(examples.len() > 10);
}
