//! The OpenAPI document, made from the table of routes and the table of methods.

use bursar_shared::{
    api::{Jwks, SsoCodes, Whoami},
    methods::MethodId,
    names::Namespace,
    protocol::http::STREAM_TYPE,
};
use schemars::{SchemaGenerator, generate::SchemaSettings};
use serde_json::{Value, json};

use crate::{oauth::GRANTS, response::JSON, routes::Route};

pub fn document(url: &str) -> Value {
    let mut generator = SchemaSettings::draft2020_12()
        .with(|settings| settings.definitions_path = "/components/schemas".into())
        .into_generator();
    let mut paths = json!({});
    for route in Route::ALL {
        paths[route.path()][route.method().as_str().to_lowercase()] =
            operation(*route, &mut generator);
    }
    let mut schemas = generator.take_definitions(true);
    schemas.insert("Reply".into(), reply());
    json!({
        "openapi": "3.1.0",
        "info": { "title": "Bursar", "version": env!("CARGO_PKG_VERSION") },
        "servers": [{ "url": url }],
        "paths": paths,
        "components": {
            "schemas": schemas,
            "securitySchemes": {
                "bearer": { "type": "http", "scheme": "bearer" },
                "service": { "type": "http", "scheme": "basic" },
            },
        },
    })
}

fn operation(route: Route, generator: &mut SchemaGenerator) -> Value {
    let (object, text) = (json!({ "type": "object" }), json!({ "type": "string" }));
    let reply = json!({ "$ref": "#/components/schemas/Reply" });
    let (kind, result) = match route {
        Route::Rpc => (JSON, one_or_many(&reply)),
        Route::Whoami => (JSON, generator.subschema_for::<Whoami>().into()),
        Route::Jwks => (JSON, generator.subschema_for::<Jwks>().into()),
        Route::DeviceAuthorization => (JSON, generator.subschema_for::<SsoCodes>().into()),
        Route::Metrics => ("text/plain", text.clone()),
        Route::Style => ("text/css", text.clone()),
        route if route.is_for_browsers() => ("text/html", text.clone()),
        _ => (JSON, object),
    };
    let mut operation = json!({
        "operationId": format!("{route:?}"),
        "summary": route.summary(),
        "responses": {
            "200": { "description": "Done", "content": { kind: { "schema": result } } },
            "default": { "description": "Refused or failed; the body names the cause" },
        },
    });
    let parameter = |name: &str, location: &str| json!({ "name": name, "in": location, "required": location == "path", "schema": text });
    let form = |required: &[&str], optional: &[&str]| {
        let schema = |name: &str| {
            if name == "grant_type" { json!({ "enum": GRANTS }) } else { text.clone() }
        };
        let fields: serde_json::Map<_, _> =
            required.iter().chain(optional).map(|name| (name.to_string(), schema(name))).collect();
        let schema = json!({ "type": "object", "required": required, "properties": fields });
        json!({ "required": true, "content": { "application/x-www-form-urlencoded": { "schema": schema } } })
    };
    let (bearer, service, nothing) = (json!({ "bearer": [] }), json!({ "service": [] }), json!({}));
    match route {
        Route::Rpc => {
            let calls = MethodId::ALL.iter().filter(|method| !method.is_local_only());
            let call = json!({ "oneOf": calls.map(|method| call(*method, generator)).collect::<Vec<_>>() });
            generator.definitions_mut().insert("Call".into(), call);
            let schema = one_or_many(&json!({ "$ref": "#/components/schemas/Call" }));
            operation["requestBody"] =
                json!({ "required": true, "content": { JSON: { "schema": schema } } });
            operation["responses"]["200"]["content"][STREAM_TYPE] = json!({ "schema": text });
            operation["responses"]["204"] =
                json!({ "description": "Only notifications were sent" });
            operation["parameters"] = json!([parameter("Bursar-Signature", "header")]);
            operation["security"] = json!([bearer, nothing]);
        }
        Route::Whoami => operation["security"] = json!([bearer]),
        Route::Metrics => {
            (operation["security"], operation["parameters"]) =
                (json!([bearer]), json!([parameter("namespace", "query")]));
        }
        Route::Token => {
            let optional = [
                "client_id",
                "client_secret",
                "scope",
                "audience",
                "algorithm",
                "refresh_token",
                "device_code",
            ];
            (operation["security"], operation["requestBody"]) =
                (json!([service, nothing]), form(&["grant_type"], &optional));
        }
        Route::DeviceAuthorization => {
            operation["requestBody"] = form(&["client_id"], &["scope", "device_name"])
        }
        Route::Revoke => operation["requestBody"] = form(&["token"], &[]),
        Route::Introspect => {
            (operation["security"], operation["requestBody"]) =
                (json!([service, bearer]), form(&["token"], &["client_id", "client_secret"]));
        }
        Route::Page => {
            operation["parameters"] =
                json!([parameter("user_code", "query"), parameter("issuer", "query")])
        }
        Route::Answer => operation["requestBody"] = form(&["csrf", "user_code", "answer"], &[]),
        Route::Approval | Route::ApprovalForm => {
            operation["parameters"] =
                json!([parameter("namespace", "path"), parameter("grant", "path")]);
            if route == Route::ApprovalForm {
                operation["requestBody"] =
                    form(&["action"], &["name", "password", "csrf", "for", "code", "reason"]);
            }
        }
        Route::Account | Route::AccountForm => {
            operation["parameters"] = json!([parameter("user_code", "query")]);
            if route == Route::AccountForm {
                operation["requestBody"] = form(&["action"], &["name", "password", "csrf", "code"]);
            }
        }
        Route::SignOut => operation["requestBody"] = form(&["csrf"], &[]),
        Route::Callback => operation["parameters"] = json!([parameter("issuer", "path")]),
        Route::Health
        | Route::Ready
        | Route::Version
        | Route::OpenApi
        | Route::Metadata
        | Route::Discovery
        | Route::Jwks
        | Route::Style => {}
    }
    operation
}

fn one_or_many(schema: &Value) -> Value {
    json!({ "oneOf": [schema, { "type": "array", "items": schema }] })
}

fn call(method: MethodId, generator: &mut SchemaGenerator) -> Value {
    let (params, result) = method.schemas(generator);
    let mut params = Value::from(params);
    if method.access().is_namespaced() {
        params["properties"]["namespace"] = generator.subschema_for::<Namespace>().into();
    }
    if method.may_need_factor() {
        params["properties"]["proof"] = json!({ "type": "string" });
    }
    json!({
        "title": method,
        "description": method.summary(),
        "type": "object",
        "required": ["jsonrpc", "method"],
        "properties": {
            "jsonrpc": { "const": "2.0" },
            "id": { "type": ["string", "number", "null"] },
            "method": { "const": method },
            "params": params,
        },
        "x-access": method.access().kind(),
        "x-scope": method.access().scope(),
        "x-second-factor": method.second_factor(),
        "x-result": result,
    })
}

fn reply() -> Value {
    let data = json!({ "type": "object", "required": ["code", "retryable", "request_id"] });
    json!({
        "type": "object",
        "required": ["jsonrpc", "id"],
        "properties": {
            "result": { "description": "As the method's x-result has it" },
            "error": { "type": "object", "required": ["code", "message", "data"], "properties": { "data": data } },
        },
    })
}
