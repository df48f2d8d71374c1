//! The methods that manage an allowlist. The list itself is in the namespace's row; the rows here
//! only describe its entries.

use bursar_model::{AllowedBinaries, Tenant};
use bursar_shared::{
    Code, Error, Result,
    api::{
        Allowlist, BinaryAdd, BinaryHash, BinaryInfo, BinaryList, BinaryRemove, BinaryUpdate, Page,
    },
    limits,
    names::{Namespace, Note},
    time::Time,
};
use bursar_store::{Db, Json, Pager, record};

use crate::{second_factor, state::Call};

handlers! {
    BinaryAdd => write(add);
    BinaryUpdate => write(update);
    BinaryRemove => write(remove);
    BinaryList => read(list);
}

record! {
    pub struct Binary in "binaries", named by 2, authority: false {
        pub namespace: Namespace,
        pub sha256: String,
        pub enabled: bool,
        pub label: Option<Note>,
        pub added_at: Time,
        pub added_by: String,
    }
}

const ONE: &str = "WHERE namespace = ? AND sha256 = ?";

fn column(hashes: AllowedBinaries) -> Option<Json<AllowedBinaries>> {
    (!hashes.is_empty()).then_some(Json(hashes))
}

/// Rebuilds the allowlist from the intact rows, in order to repair a namespace.
pub fn rebuild(db: &Db, namespace: &Namespace) -> Result<Option<Json<AllowedBinaries>>> {
    let rows = db.all::<Binary>("WHERE namespace = ?", &[namespace])?;
    Ok(column(rows.into_iter().map(|row| (row.sha256, row.enabled)).collect()))
}

fn hashes(call: &Call) -> Result<AllowedBinaries> {
    Ok(call.tenant()?.binaries.clone().unwrap_or_default().0)
}

fn store(call: &Call, hashes: AllowedBinaries) -> Result<()> {
    call.db.save(&Tenant { binaries: column(hashes), ..call.tenant()?.clone() })
}

fn details(call: &Call, sha256: &BinaryHash) -> Result<Option<Binary>> {
    Ok(call.db.look_up(ONE, &[&call.namespace, &sha256.as_str()])?.intact())
}

fn fresh(call: &Call, sha256: &BinaryHash) -> Binary {
    Binary {
        namespace: call.namespace.clone(),
        sha256: sha256.to_string(),
        enabled: true,
        label: None,
        added_at: call.now,
        added_by: call.actor(),
    }
}

fn info(sha256: BinaryHash, enabled: bool, row: Option<Binary>) -> BinaryInfo {
    let (label, added_at, added_by) =
        row.map(|row| (row.label, Some(row.added_at), Some(row.added_by))).unwrap_or_default();
    BinaryInfo { sha256, enabled, label, added_at, added_by }
}

fn put(
    call: &mut Call,
    mut hashes: AllowedBinaries,
    sha256: BinaryHash,
    row: Binary,
) -> Result<BinaryInfo> {
    call.note("enabled", row.enabled);
    hashes.insert(row.sha256.clone(), row.enabled);
    store(call, hashes)?;
    call.db.save(&row)?;
    Ok(info(sha256, row.enabled, Some(row)))
}

fn unlisted(call: &Call) -> Error {
    Code::NotFound
        .error(format!("this hash is not on the allowlist of the namespace `{}`", call.namespace))
        .hint("`bursar binary list` shows those that are")
}

fn add(call: &mut Call, BinaryAdd { sha256, label }: BinaryAdd) -> Result<BinaryInfo> {
    call.note("sha256", &sha256);
    let hashes = hashes(call)?;
    // Adding must not quietly undo a colleague's decision to disable it.
    if let Some(enabled) = hashes.get(sha256.as_str()) {
        let exists = Code::Conflict.error("this hash is on the allowlist already");
        return Err(match enabled {
            true => exists,
            false => exists.hint("it is disabled; `bursar binary enable` allows it again"),
        });
    }
    if hashes.len() >= limits::BINARIES_PER_NAMESPACE {
        return Err(Error::too_large("the allowlist", limits::BINARIES_PER_NAMESPACE, "hashes")
            .hint("remove those of releases that no longer run"));
    }
    if hashes.is_empty() {
        call.note("allowlist", "on");
    }
    let row = Binary { label, ..fresh(call, &sha256) };
    put(call, hashes, sha256, row)
}

/// Updating an entry also repairs its details if their row is damaged.
fn update(call: &mut Call, params: BinaryUpdate) -> Result<BinaryInfo> {
    let BinaryUpdate { sha256, enabled, label } = params;
    call.note("sha256", &sha256);
    let hashes = hashes(call)?;
    let before = *hashes.get(sha256.as_str()).ok_or_else(|| unlisted(call))?;
    if enabled == Some(true) && !before {
        second_factor::require(call)?;
    }
    let mut row = details(call, &sha256)?.unwrap_or_else(|| fresh(call, &sha256));
    (row.enabled, row.label) = (enabled.unwrap_or(before), label.or(row.label));
    put(call, hashes, sha256, row)
}

fn remove(call: &mut Call, BinaryRemove { sha256 }: BinaryRemove) -> Result<Allowlist> {
    call.note("sha256", &sha256);
    let mut hashes = hashes(call)?;
    hashes.remove(sha256.as_str()).ok_or_else(|| unlisted(call))?;
    let entries = hashes.len();
    if entries == 0 {
        call.note("allowlist", "off");
    }
    store(call, hashes)?;
    call.db.delete::<Binary>(ONE, &[&call.namespace, &sha256.as_str()])?;
    Ok(Allowlist { entries })
}

fn list(call: &mut Call, params: BinaryList) -> Result<Page<BinaryInfo>> {
    let pager = Pager::new(&params)?;
    let (after, mut items) = (pager.cursor_or(String::new())?, Vec::new());
    for (hash, enabled) in hashes(call)?.into_iter().filter(|(hash, _)| *hash > after) {
        let sha256 = hash.parse().map_err(|rule| Code::Internal.error(rule))?;
        let row = details(call, &sha256)?;
        if row.is_none() {
            let what = format!("the allowed binary {hash} of the namespace `{}`", call.namespace);
            drop(call.db.damaged(what, &[]));
        }
        items.push((hash, info(sha256, enabled, row)));
    }
    pager.fill(items)
}
