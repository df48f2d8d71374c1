//! The screens of a logged-in console. Most are a list beside a detail pane, and implement `Browser`.

mod agents;
mod alarms;
mod audit;
mod binaries;
mod browser;
mod channels;
mod connections;
mod decoys;
mod devices;
mod grants;
mod import;
mod keys;
mod namespaces;
mod new_decoy;
mod operators;
mod overview;
mod policies;
mod routes;
mod secrets;
mod services;
mod ssh;
mod table;
mod tasks;
mod tokens;

use std::any::Any;

use bursar_shared::scope::Scope;
use ratatui::{Frame, layout::Rect};

use self::browser::Browsing;
use super::{bindings::Action, context::Context};

pub trait Screen: Any {
    /// Asks the daemon for what the screen shows.
    fn load(&mut self, cx: &mut Context);
    fn act(&mut self, action: Action, cx: &mut Context);
    fn draw(&self, frame: &mut Frame, area: Rect, cx: &Context);

    /// Whether the action makes sense now. One that does not is absent from the hints and does nothing.
    fn offers(&self, action: Action, cx: &Context) -> bool;

    /// Undoes one step within the screen, and says whether there was one.
    fn back(&mut self, _: &mut Context) -> bool {
        false
    }

    /// `None` for a screen that has no list to filter.
    fn filter(&self) -> Option<&str> {
        None
    }

    fn filter_help(&self) -> &'static str {
        ""
    }

    fn set_filter(&mut self, _: &str, _: &mut Context) -> Result<(), String> {
        Ok(())
    }
}

macro_rules! screens {
    ($($name:ident: $screen:ty, $scope:expr;)*) => {
        #[derive(Debug, Clone, Copy, PartialEq, Eq)]
        pub enum ScreenId { $($name,)* }

        impl ScreenId {
            pub const ALL: &[Self] = &[$(Self::$name),*];

            pub fn title(self) -> &'static str {
                let name = match self { $(Self::$name => stringify!($name),)* };
                if self == Self::Ssh { "SSH" } else { name }
            }

            pub fn build(self) -> Box<dyn Screen> {
                match self { $(Self::$name => Box::new(<$screen>::default()),)* }
            }

            /// Without it, the screen is absent.
            fn scope(self) -> Option<Scope> {
                match self { $(Self::$name => $scope,)* }
            }
        }
    };
}

screens! {
    Overview: overview::Overview, None;
    Grants: Browsing<grants::Grants>, Some(Scope::GrantsRead);
    Alarms: Browsing<alarms::Alarms>, Some(Scope::AlarmsRead);
    Audit: Browsing<audit::Audit>, Some(Scope::AuditRead);
    Secrets: Browsing<secrets::Secrets>, Some(Scope::SecretsInspect);
    Agents: Browsing<agents::Agents>, Some(Scope::AgentsRead);
    Policies: Browsing<policies::Policies>, Some(Scope::PoliciesRead);
    Namespaces: Browsing<namespaces::Namespaces>, None;
    Operators: Browsing<operators::Operators>, Some(Scope::OperatorsRead);
    Tokens: Browsing<tokens::Tokens>, Some(Scope::TokensRead);
    Services: Browsing<services::Services>, Some(Scope::TokensRead);
    Decoys: Browsing<decoys::Decoys>, Some(Scope::SecretsInspect);
    Channels: Browsing<channels::Channels>, Some(Scope::ChannelsRead);
    Devices: Browsing<devices::Devices>, Some(Scope::AgentsRead);
    Binaries: Browsing<binaries::Binaries>, Some(Scope::AgentsRead);
    Connections: Browsing<connections::Connections>, Some(Scope::AgentsRead);
    Keys: Browsing<keys::Keys>, Some(Scope::KeysRead);
    Routes: Browsing<routes::Routes>, Some(Scope::SecretsInspect);
    Ssh: Browsing<ssh::SshKeys>, Some(Scope::SecretsInspect);
    Tasks: Browsing<tasks::Tasks>, Some(Scope::SecretsInspect);
}

impl ScreenId {
    /// The digit that opens it, which is the same for everyone.
    pub fn number(self) -> Option<u32> {
        Some(self as u32 + 1).filter(|number| *number <= 9)
    }

    pub fn open_to(cx: &Context) -> Vec<Self> {
        Self::ALL
            .iter()
            .copied()
            .filter(|id| id.scope().is_none_or(|scope| cx.holds(scope)))
            .collect()
    }
}
