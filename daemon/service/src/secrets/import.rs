//! `secret.import`, which stores either all of its secrets or none.

use std::collections::BTreeSet;

use bursar_shared::{
    Code, Error, Result,
    api::{Change, Imported, ImportedPath, SecretImport},
    limits, names,
};
use subtle::ConstantTimeEq;

use super::manage::for_new_value;
use crate::{records::Secret, state::Call};

handlers! {
    SecretImport => write(import);
}

fn import(
    call: &mut Call,
    SecretImport { paths, values, overwrite, dry_run }: SecretImport,
) -> Result<Imported> {
    if paths.len() != values.len() || paths.iter().collect::<BTreeSet<_>>().len() != paths.len() {
        return Err(Code::InvalidParams.error("give one value for each path, and each path once"));
    }
    let mut changes = Vec::new();
    for (path, value) in paths.iter().zip(&values) {
        if value.expose().len() > limits::VALUE_BYTES {
            return Err(Error::too_large(
                &format!("the value of {path}"),
                limits::VALUE_BYTES,
                "bytes",
            ));
        }
        let found = Secret::find(&call.db, &call.namespace, path)?;
        let change = match &found {
            None => Change::New,
            Some(secret) if secret.honey => Change::Decoy,
            Some(_) if overwrite => Change::Replace,
            Some(_) => Change::Exists,
        };
        // A dry run that compared would let a login that may not read a value test guesses at it.
        let has_value = |secret: Secret| {
            secret
                .value(&call.db, secret.version)
                .is_ok_and(|old| old.expose().ct_eq(value.expose().as_bytes()).into())
        };
        let unchanged = change == Change::Replace && !dry_run && found.is_some_and(has_value);
        changes.push(ImportedPath { path: path.clone(), change, unchanged });
    }
    if dry_run {
        call.note("dry_run", true);
        return Ok(Imported { changes });
    }
    let obstacles = [
        (Change::Decoy, "a decoy is at", "import under another --prefix, or delete the decoy"),
        (Change::Exists, "a secret exists at", "pass --overwrite to give each a new version"),
    ];
    for (kind, problem, hint) in obstacles {
        let met: Vec<_> =
            changes.iter().filter(|one| one.change == kind).map(|one| one.path.clone()).collect();
        if !met.is_empty() {
            let error = Code::Conflict
                .error(format!("nothing was imported: {problem} {}", names::some_of(&met)));
            return Err(error.hint(hint).with(|details| details.paths = met));
        }
    }
    for (ImportedPath { path, unchanged, .. }, value) in changes.iter().zip(&values) {
        let secret = for_new_value(call, path)?;
        if !unchanged {
            secret.add_version(call, &value.into())?;
        }
    }
    Ok(Imported { changes })
}
