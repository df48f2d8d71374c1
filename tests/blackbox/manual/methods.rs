//! Makes the reference of methods from the method table.

use std::fmt::Write;

use bursar_shared::methods::{Access, MethodId, RateLimit, SecondFactor};
use serde_json::Value;

use super::{assert_page_is, cell};
use crate::harness::text;

const INTRODUCTION: &str = "# Methods

This page is generated from the method table, as is the OpenRPC document that `rpc.discover` returns.
[The protocol](protocol.md) describes framing, logins and paging. A parameter or field with `?` is optional.
The [types](#types) follow the methods.
";

fn type_of(schema: &Value) -> String {
    let alternatives = |list: &Vec<Value>, name: &dyn Fn(&Value) -> String| {
        let names: Vec<_> = list.iter().map(name).filter(|name| name != "null").collect();
        names.join(" or ")
    };
    let primitive = |name: &Value| match name.as_str() {
        Some("array") => format!("list of {}", type_of(&schema["items"])),
        Some("object") if schema["additionalProperties"].is_object() => {
            format!("map to {}", type_of(&schema["additionalProperties"]))
        }
        Some("object") if let Some(fields) = schema["properties"].as_object() => {
            let field = |(name, field): (&String, &Value)| match field["const"].as_str() {
                Some(word) => format!("`{name}: {word}`"),
                None => format!("`{name}`"),
            };
            format!("{{{}}}", fields.iter().map(field).collect::<Vec<_>>().join(", "))
        }
        _ => text(name),
    };
    if let Some((_, name)) = schema["$ref"].as_str().and_then(|target| target.rsplit_once('/')) {
        format!("[{name}](#{})", name.to_lowercase())
    } else if let Some(word) = schema["const"].as_str() {
        format!("`{word}`")
    } else if let Some(words) = schema["enum"].as_array() {
        alternatives(words, &|word| word.as_str().map_or("null".into(), |word| format!("`{word}`")))
    } else if !schema["type"].is_null() {
        schema["type"]
            .as_array()
            .map_or_else(|| primitive(&schema["type"]), |names| alternatives(names, &primitive))
    } else if let Some(list) =
        ["anyOf", "oneOf", "allOf"].iter().find_map(|key| schema[key].as_array())
    {
        alternatives(list, &type_of)
    } else {
        "any".into()
    }
}

fn row(name: &str, is_required: bool, schema: &Value) -> String {
    let (mark, note) =
        (if is_required { "" } else { "?" }, schema["description"].as_str().unwrap_or_default());
    format!("| `{name}{mark}` | {} | {} |\n", type_of(schema), cell(note))
}

fn who_may_call(id: MethodId) -> String {
    let caller = match id.access() {
        Access::Anyone => "Anyone may call it, even while the vault is sealed.".into(),
        Access::Credential => "It carries its own credential, and needs no login.".into(),
        Access::DaemonUid => "Only the daemon's own uid may call it.".into(),
        Access::DaemonUidOr(scope) => {
            format!("It needs the daemon's own uid, or `{scope}` across the vault.")
        }
        Access::LoggedIn => "Any login may call it.".into(),
        Access::In(scope) => format!("It needs `{scope}` in the namespace."),
        Access::Vault(scope) => format!("It needs `{scope}` across the vault."),
    };
    let factor = match id.second_factor() {
        SecondFactor::Never => "",
        SecondFactor::Always | SecondFactor::Approval => {
            " An operator who has a second factor must prove it."
        }
        SecondFactor::IfWidening => {
            " If the call widens access, an operator who has a second factor must prove it."
        }
    };
    let place = if id.is_local_only() { " The gateway does not serve it." } else { "" };
    let limit = Some(id.rate_limit()).filter(|limit| *limit != RateLimit::Unlimited);
    let limit = limit
        .map(|limit| format!(" It counts against the rate limit `{limit:?}`."))
        .unwrap_or_default();
    format!("{caller}{factor}{place}{limit}")
}

#[test]
fn the_page_of_methods_is_made_from_the_method_table() {
    let document = bursar_shared::openrpc::document();
    let mut methods: Vec<_> =
        MethodId::ALL.iter().zip(document["methods"].as_array().unwrap()).collect();
    methods.sort_by_key(|(id, _)| id.as_str());
    let mut page = format!("{INTRODUCTION}\n| Method | Purpose |\n|---|---|\n");
    for (id, _) in &methods {
        writeln!(page, "| [`{id}`](#{}) | {} |", id.as_str().replace('.', ""), cell(id.summary()))
            .unwrap();
    }
    for (id, method) in methods {
        let result = type_of(&method["result"]["schema"]);
        write!(
            page,
            "\n### {id}\n\n{}.\n{}\nThe result is {result}.\n",
            cell(id.summary()),
            who_may_call(*id)
        )
        .unwrap();
        let parameter =
            |one: &Value| row(&text(&one["name"]), one["required"] == true, &one["schema"]);
        let rows: String = method["params"].as_array().unwrap().iter().map(parameter).collect();
        page.extend(
            (!rows.is_empty())
                .then(|| format!("\n| Parameter | Type | Note |\n|---|---|---|\n{rows}")),
        );
    }
    page += "\n## Types\n";
    for (name, schema) in document["components"]["schemas"].as_object().unwrap() {
        write!(page, "\n### {name}\n\n").unwrap();
        page.extend(schema["description"].as_str().map(|note| format!("{}\n\n", cell(note))));
        let Some(fields) = schema["properties"].as_object() else {
            writeln!(page, "Type: {}.", type_of(schema)).unwrap();
            continue;
        };
        let is_required = |field: &str| {
            schema["required"].as_array().is_some_and(|all| all.contains(&field.into()))
        };
        page += "| Field | Type | Note |\n|---|---|---|\n";
        page.extend(fields.iter().map(|(field, schema)| row(field, is_required(field), schema)));
    }
    assert_page_is("reference/methods.md", &page);
}
