//! The tables whose rows are in the inventory.

use bursar_model::{Grant, Rekey, Tenant};
use bursar_store::{Record, Table};

use crate::{
    alarms::{Alarm, PlantedKey},
    attestation::allowlist::Binary,
    enrolment::{Device, Enrolment},
    grants::TaskDefinition,
    identity::JwtKey,
    notify::Channel,
    policies::PolicyRow,
    records::{Agent, DisabledPerson, Operator, Route, Secret, Service, Session, Token},
    sso::DeviceLogin,
};

/// Every table whose rows carry a MAC, but for the outbox. A delivery deletes its rows from there
/// even after a seal, when the inventory cannot change.
pub const IN_INVENTORY: &[Table] = &[
    Agent::TABLE,
    Alarm::TABLE,
    Binary::TABLE,
    Channel::TABLE,
    Device::TABLE,
    DeviceLogin::TABLE,
    DisabledPerson::TABLE,
    Enrolment::TABLE,
    Grant::TABLE,
    JwtKey::TABLE,
    Operator::TABLE,
    PlantedKey::TABLE,
    PolicyRow::TABLE,
    Rekey::TABLE,
    Route::TABLE,
    Secret::TABLE,
    Service::TABLE,
    Session::TABLE,
    TaskDefinition::TABLE,
    Tenant::TABLE,
    Token::TABLE,
];
