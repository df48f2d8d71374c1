//! What every request shares.

use std::sync::{Arc, OnceLock};

use bursar_ipc::{
    IpcWriter,
    gateway::{GatewaySetup, PerSecondLimit},
};
use bursar_shared::api::Source;
use hyper::body::Bytes;
use parking_lot::Mutex;
use rustls::ServerConfig;

use crate::{refusals::Refusals, routes::Router};

pub struct Gateway {
    pub setup: GatewaySetup,
    pub url: String,
    pub daemon: IpcWriter,
    pub router: Router,
    pub tls: Mutex<Option<Arc<ServerConfig>>>,
    pub addresses: PerSecondLimit<Source>,
    pub refusals: Refusals,
    pub openapi: OnceLock<Bytes>,
}
