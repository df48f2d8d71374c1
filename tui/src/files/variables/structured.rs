//! Finds the variables in a JSON or YAML tree, which may be another program's export.

use bursar_shared::Result;
use data_encoding::BASE64;
use zeroize::Zeroizing;

use super::{
    list::{Variables, bad_line},
    tree::{Node, Value},
};

/// How the items of a list name a variable and its value, in Infisical's exports and others.
const PAIRS: [(&str, &str); 3] =
    [("key", "value"), ("secretKey", "secretValue"), ("name", "value")];

pub fn variables(documents: &[Node]) -> Result<Variables> {
    let (mut variables, mut objects) = (Variables::default(), Vec::new());
    for document in documents.iter().filter(|document| !matches!(document.value, Value::Null)) {
        match document
            .get("apiVersion")
            .and(document.text_of("kind"))
            .map(|_| document.get("items"))
        {
            Some(Some(Node { value: Value::List(items), .. })) => objects.extend(items),
            Some(_) => objects.push(document),
            None => add_document(&mut variables, document)?,
        }
    }
    for object in &objects {
        // Several Secrets may have the same keys.
        let name = object.get("metadata").and_then(|metadata| metadata.text_of("name"));
        add_kubernetes_object(
            &mut variables,
            object,
            name.filter(|_| objects.len() > 1).unwrap_or_default(),
        )?;
    }
    Ok(variables)
}

fn add_document(variables: &mut Variables, document: &Node) -> Result<()> {
    // `vault kv get -format=json` wraps its data in a reply, and version 2 of that store again.
    let is_reply = document.get("request_id").and(document.get("lease_id")).is_some();
    let data = document.get("data").filter(|_| is_reply).unwrap_or(document);
    let is_versioned = data.get("metadata").and_then(|metadata| metadata.get("version")).is_some();
    let data = data
        .get("data")
        .filter(|_| {
            is_versioned && matches!(&data.value, Value::Mapping(members) if members.len() == 2)
        })
        .unwrap_or(data);

    // Infisical's API wraps its list too.
    let is_wrapped = |list: &&Node| matches!(&list.value, Value::List(items) if items.iter().any(|item| item.get("secretKey").is_some()));
    let data = data.get("secrets").filter(is_wrapped).unwrap_or(data);
    let not_named = |line| {
        bad_line(line, "is not a name with a value").hint(
            "the file must be a mapping, or a list of objects that each have a `key` and a `value`",
        )
    };
    match &data.value {
        Value::Mapping(_) => add(variables, "", data),
        Value::List(items) => items.iter().try_for_each(|item| {
            let pair =
                PAIRS.iter().find_map(|(name, value)| item.text_of(name).zip(item.get(value)));
            let (name, value) = pair.ok_or_else(|| not_named(item.line))?;
            add(
                variables,
                &below(item.text_of("secretPath").unwrap_or_default().trim_matches('/'), name),
                value,
            )
        }),
        _ => Err(not_named(data.line)),
    }
}

fn add_kubernetes_object(variables: &mut Variables, object: &Node, folder: &str) -> Result<()> {
    let (encoded, plain) = match object.text_of("kind") {
        Some("Secret") => ("data", "stringData"),
        Some("ConfigMap") => ("binaryData", "data"),
        _ => {
            return Err(bad_line(
                object.line,
                "starts a Kubernetes object that is not a Secret or a ConfigMap",
            )
            .hint("pipe in `kubectl get secret NAME -o yaml`"));
        }
    };
    if let Some(Node { value: Value::Mapping(members), .. }) = object.get(encoded) {
        for (name, Node { line, value }) in members {
            let text = if let Value::Text(text) = value { text.expose() } else { "" };
            super::list::require_decrypted(text, *line)?;
            let symbols = Zeroizing::new(text.replace(char::is_whitespace, ""));
            let bytes = BASE64.decode(symbols.as_bytes()).map(Zeroizing::new).map_err(|_| {
                bad_line(*line, "is not base64")
                    .hint(format!("a plain value belongs under `{plain}`"))
            })?;
            let text = str::from_utf8(&bytes).map_err(|_| {
                bad_line(*line, "holds a value that is not text")
                    .hint("take it out, and store it with `bursar secret put --file`")
            })?;
            variables.add(&below(folder, name), text.into(), *line)?;
        }
    }
    let plain = object.get(plain).filter(|node| matches!(node.value, Value::Mapping(_)));
    plain.map_or(Ok(()), |node| add(variables, folder, node))
}

fn below(folder: &str, name: &str) -> String {
    if folder.is_empty() { name.into() } else { format!("{folder}/{name}") }
}

/// What is nested gets a path, such as `db/password` or `hosts/0`.
fn add(variables: &mut Variables, name: &str, Node { line, value }: &Node) -> Result<()> {
    match value {
        Value::Text(text) => variables.add(name, text.clone(), *line),
        Value::Null => variables.leave_out(name, *line),
        Value::Mapping(members) => {
            members.iter().try_for_each(|(inner, node)| add(variables, &below(name, inner), node))
        }
        Value::List(items) => items
            .iter()
            .enumerate()
            .try_for_each(|(index, node)| add(variables, &format!("{name}/{index}"), node)),
    }
}
