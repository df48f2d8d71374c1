//! The methods that make, list and retire decoys.

use std::ops::ControlFlow;

use bursar_model::Action;
use bursar_shared::{
    Code, Result,
    api::{Bait, DecoyInfo, DecoyKind, Done, HoneyCreate, HoneyList, HoneyRemove, Page, SecretPut},
    fake_credentials,
    methods::MethodId,
    secret::SecretText,
};
use bursar_store::{Pager, SqlParams};

use crate::{alarms::PlantedKey, records::Secret, secrets, state::Call};

handlers! {
    HoneyCreate => write(create);
    HoneyList => read(list);
    HoneyRemove => write(remove);
}

fn create(call: &mut Call, HoneyCreate { kind, path, memo }: HoneyCreate) -> Result<Bait> {
    if path.is_some() {
        call.store_row_as(Action::Method(MethodId::SecretPut));
    }
    call.note_privately("kind", kind);
    if path.is_none() && kind != DecoyKind::Bursar {
        return Err(Code::InvalidParams
            .error(format!("a decoy of the kind {kind} needs a path"))
            .hint("it trips when an agent names that path; choose a tempting one"));
    }
    let (memo, mut key_id) = (memo.filter(|memo| !memo.as_str().is_empty()), None);
    let value = SecretText::from(match kind {
        DecoyKind::Aws => fake_credentials::aws_key_pair()?,
        DecoyKind::Github => fake_credentials::github_token()?,
        DecoyKind::Openai => fake_credentials::openai_key()?,
        DecoyKind::Database => fake_credentials::database_url()?,
        DecoyKind::Bursar => {
            let (id, text) = PlantedKey::issue(call, memo.clone())?;
            call.note_privately("key", &id);
            key_id = Some(id);
            text
        }
    });
    if let Some(path) = &path {
        // A damaged row counts as taken: it may be a real secret's.
        if !Secret::look_up(&call.db, &call.namespace, path)?.is_absent() {
            return Err(Code::Conflict
                .error(format!("{path} exists already"))
                .hint("a decoy never replaces a secret; choose a free path"));
        }
        let put = SecretPut::new(path.clone(), (&value).into());
        secrets::put(call, SecretPut { honey: Some(true), description: memo, ..put })?;
    }
    Ok(Bait { value, path, key_id })
}

/// Lists planted keys, then decoy secrets. The cursor's first word says which list it is in.
fn list(call: &mut Call, params: HoneyList) -> Result<Page<DecoyInfo>> {
    let mut pager = Pager::new(&params)?;
    let place: SqlParams = &[&call.namespace, &pager.cursor_or(String::new())?];
    let keys = "WHERE namespace = ? AND 'key ' || id > ? ORDER BY id";
    call.db.each(keys, place, |PlantedKey { id, memo, created_at, .. }| {
        let cursor = format!("key {id}");
        pager
            .offer(cursor, DecoyInfo { path: None, key_id: Some(id), memo, updated_at: created_at })
    })?;
    if !pager.is_full() {
        // The mark is encrypted, so every secret has to be read.
        let secrets = "WHERE namespace = ? AND 'path ' || path > ? ORDER BY path";
        call.db.each(
            secrets,
            place,
            |Secret { path, honey, description: memo, updated_at, .. }| {
                if !honey {
                    return Ok(ControlFlow::Continue(()));
                }
                let cursor = format!("path {path}");
                pager.offer(cursor, DecoyInfo { path: Some(path), key_id: None, memo, updated_at })
            },
        )?;
    }
    Ok(pager.finish())
}

fn remove(call: &mut Call, HoneyRemove { key_id }: HoneyRemove) -> Result<Done> {
    if !call
        .db
        .delete::<PlantedKey>("WHERE id = ? AND namespace = ?", &[&key_id, &call.namespace])?
    {
        return Err(Code::NotFound
            .error(format!("the namespace `{}` has no such planted key", call.namespace))
            .hint("`bursar decoy list` shows their ids; `bursar secret delete` removes a decoy secret"));
    }
    call.note("key", key_id);
    Ok(Done {})
}
