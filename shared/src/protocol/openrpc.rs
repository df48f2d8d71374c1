//! The OpenRPC document, made from the method table.

use schemars::{SchemaGenerator, generate::SchemaSettings};
use serde_json::{Value, json};

use crate::{api::Event, methods::MethodId, names::Namespace};

pub fn document() -> Value {
    let mut generator = SchemaSettings::draft07()
        .with(|settings| settings.definitions_path = "/components/schemas".into())
        .into_generator();
    let methods: Vec<_> = MethodId::ALL.iter().map(|id| method(*id, &mut generator)).collect();
    generator.subschema_for::<Event>();
    json!({
        "openrpc": "1.3.2",
        "info": { "title": "Bursar", "version": env!("CARGO_PKG_VERSION") },
        "methods": methods,
        "components": { "schemas": generator.take_definitions(true) },
    })
}

fn method(id: MethodId, generator: &mut SchemaGenerator) -> Value {
    let (params, result) = id.schemas(generator);
    let required = |name: &str| {
        params
            .get("required")
            .and_then(Value::as_array)
            .is_some_and(|all| all.contains(&json!(name)))
    };
    let properties = params.get("properties").and_then(Value::as_object).into_iter().flatten();
    let mut described: Vec<_> = properties
        .map(|(name, schema)| json!({ "name": name, "required": required(name), "schema": schema }))
        .collect();
    if id.access().is_namespaced() {
        let schema = generator.subschema_for::<Namespace>();
        described.push(json!({ "name": "namespace", "required": false, "schema": schema }));
    }
    if id.may_need_factor() {
        described
            .push(json!({ "name": "proof", "required": false, "schema": { "type": "string" } }));
    }
    // OpenRPC wants every required parameter before the first optional one.
    described.sort_by_key(|param| param["required"] != true);
    json!({
        "name": id.as_str(),
        "summary": id.summary(),
        "paramStructure": "by-name",
        "params": described,
        "result": { "name": "result", "schema": result },
        "x-access": id.access().kind(),
        "x-scope": id.access().scope(),
        "x-local-only": id.is_local_only(),
        "x-second-factor": id.second_factor(),
    })
}
