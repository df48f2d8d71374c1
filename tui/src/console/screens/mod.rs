//! The screens and their forms. Most screens are a list beside a details pane, and implement
//! `ListContent`. A screen asks for anything beyond drawing through the `Context`.

mod agents;
mod alarms;
mod audit;
mod binaries;
mod channels;
mod connections;
mod decoys;
mod devices;
mod explanations;
mod factors;
pub mod forms;
mod grants;
mod keys;
mod list;
mod namespaces;
mod operators;
mod overview;
mod policies;
mod routes;
mod runs;
mod screen;
mod secret_tree;
mod secrets;
mod services;
mod share_pages;
mod sign_ons;
mod ssh;
pub mod sso;
mod tasks;
mod tokens;
mod unseal;

use self::list::ListScreen;
use super::context::ScreenId;

pub use self::{
    explanations::explanation, screen::Screen, share_pages::SharePages, unseal::Unseal,
};

pub fn build(id: ScreenId) -> Box<dyn Screen> {
    match id {
        ScreenId::Overview => Box::new(overview::Overview::default()),
        ScreenId::Grants => ListScreen::<grants::Grants>::boxed(),
        ScreenId::Alarms => ListScreen::<alarms::Alarms>::boxed(),
        ScreenId::Audit => ListScreen::<audit::Audit>::boxed(),
        ScreenId::Secrets => ListScreen::<secrets::Secrets>::boxed(),
        ScreenId::Agents => ListScreen::<agents::Agents>::boxed(),
        ScreenId::Policies => ListScreen::<policies::Policies>::boxed(),
        ScreenId::Namespaces => ListScreen::<namespaces::Namespaces>::boxed(),
        ScreenId::Operators => ListScreen::<operators::Operators>::boxed(),
        ScreenId::Tokens => ListScreen::<tokens::Tokens>::boxed(),
        ScreenId::Services => ListScreen::<services::Services>::boxed(),
        ScreenId::Decoys => ListScreen::<decoys::Decoys>::boxed(),
        ScreenId::Channels => ListScreen::<channels::Channels>::boxed(),
        ScreenId::Devices => ListScreen::<devices::Devices>::boxed(),
        ScreenId::Binaries => ListScreen::<binaries::Binaries>::boxed(),
        ScreenId::Connections => ListScreen::<connections::Connections>::boxed(),
        ScreenId::Keys => ListScreen::<keys::Keys>::boxed(),
        ScreenId::Routes => ListScreen::<routes::Routes>::boxed(),
        ScreenId::Ssh => ListScreen::<ssh::SshKeys>::boxed(),
        ScreenId::Factors => ListScreen::<factors::Factors>::boxed(),
        ScreenId::SignOns => ListScreen::<sign_ons::SignOns>::boxed(),
        ScreenId::Runs => ListScreen::<runs::Runs>::boxed(),
        ScreenId::Tasks => ListScreen::<tasks::Tasks>::boxed(),
    }
}
