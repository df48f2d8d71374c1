//! Replaces the gateway transport when the feature `http` is off. The type has no values.

use std::{path::Path, time::Duration};

use super::frame::Frame;
use crate::{Code, Result, api::Attestation, methods::MethodId};

pub enum Gateway {}

impl Gateway {
    pub fn new(_: &str, _: Option<&Path>) -> Result<Self> {
        Err(Code::Usage
            .error("this program was built without HTTP, so it cannot reach a gateway")
            .hint("use the daemon's socket, or turn on the feature `http` of bursar-shared"))
    }

    pub fn attestation(&mut self) -> Result<Attestation> {
        match *self {}
    }

    pub fn send(&mut self, _: MethodId, _: Frame) -> Result<()> {
        match *self {}
    }

    pub fn settle(&mut self, _: MethodId, _: Option<&str>) {
        match *self {}
    }

    pub fn receive(&mut self, _: Option<Duration>) -> Result<Option<Frame>> {
        match *self {}
    }
}
