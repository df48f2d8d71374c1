//! Counts what the gateway refuses by address, and reports it for the audit log. A flood makes only a
//! few rows.

use std::{
    collections::BTreeMap,
    io,
    net::{IpAddr, Ipv4Addr},
    time::Duration,
};

use bursar_ipc::{
    IpcStream, IpcWriter, descriptors,
    gateway::{RemoteRequest, RemoteRequestKind},
};
use parking_lot::Mutex;
use tokio::sync::Notify;

const BETWEEN_REPORTS: Duration = Duration::from_secs(10);
/// Any further addresses of one report are counted together, as 0.0.0.0.
const MOST_ADDRESSES: usize = 16;

#[derive(Default)]
pub struct Refusals {
    counts: Mutex<BTreeMap<IpAddr, u64>>,
    has_new: Notify,
}

impl Refusals {
    pub fn count(&self, address: IpAddr) {
        let mut counts = self.counts.lock();
        let has_room = counts.len() < MOST_ADDRESSES || counts.contains_key(&address);
        *counts
            .entry(if has_room { address } else { Ipv4Addr::UNSPECIFIED.into() })
            .or_default() += 1;
        self.has_new.notify_one();
    }

    pub async fn report_for_ever(&self, daemon: &IpcWriter) {
        loop {
            self.has_new.notified().await;
            let counts = std::mem::take(&mut *self.counts.lock());
            for (address, count) in counts {
                // If the daemon has gone, this process is about to end too.
                let _ = report(
                    daemon,
                    RemoteRequest { address, kind: RemoteRequestKind::Refused { count } },
                )
                .await;
            }
            tokio::time::sleep(BETWEEN_REPORTS).await;
        }
    }
}

async fn report(daemon: &IpcWriter, request: RemoteRequest) -> io::Result<()> {
    let (mut ipc, theirs) = IpcStream::pair()?;
    descriptors::send(daemon, &[theirs]).await?;
    ipc.send(&request).await
}
