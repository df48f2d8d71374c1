//! The methods with which a caller takes a backup, and reads it part by part.

use bursar_shared::{
    Result,
    api::{BackupCreate, BackupFinish, BackupInfo, BackupPart, BackupRead},
};

use super::snapshot::take_one_at_a_time;
use crate::{request::Request, state::Call};

handlers! {
    BackupCreate => steps(create);
    BackupRead => read(read);
    BackupFinish => write(finish);
}

async fn create(request: &mut Request<'_>) -> Result<BackupInfo> {
    let (engine, BackupCreate { progress }) = (request.engine, request.admit().await?);
    let taken = take_one_at_a_time(engine, &mut request.progress(progress)).await;
    let record = move |call: &mut Call| taken.inspect(|snapshot| snapshot.note(call));
    // The snapshot becomes readable only after the call's audit row is durable.
    let snapshot = request.commit(record).await?;
    engine.services.snapshots.keep(snapshot.clone(), (engine.env.clock)());
    Ok(snapshot.info())
}

pub fn read(call: &mut Call, params: BackupRead) -> Result<BackupPart> {
    let snapshot = call.services.snapshots.named(&params.id)?;
    call.services.snapshots.keep(snapshot.clone(), call.now);
    Ok(BackupPart { data_base64: snapshot.part(call.db.keys()?, params.part)?.into() })
}

fn finish(call: &mut Call, params: BackupFinish) -> Result<BackupInfo> {
    let snapshot = call.services.snapshots.named(&params.id)?;
    call.services.snapshots.remove(&params.id);
    snapshot.stored(call).map(|()| snapshot.info())
}
