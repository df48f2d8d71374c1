//! What the console needs from each screen that has a tab.

use std::any::Any;

use ratatui::{
    Frame,
    layout::{Position, Rect},
};

use crate::console::{
    context::Context,
    widgets::{Binding, KeyAction},
};

pub trait Screen: Any {
    /// Returns the bindings of the screen's own actions.
    fn bindings(&self) -> &'static [Binding];
    /// Asks the daemon for what the screen shows.
    fn load(&mut self, cx: &mut Context);
    fn act(&mut self, action: KeyAction, cx: &mut Context);
    fn draw(&self, frame: &mut Frame, area: Rect, cx: &Context);

    /// Returns whether the action makes sense now. If not, it has no hint and its key does nothing.
    fn offers(&self, action: KeyAction, cx: &Context) -> bool;

    /// Goes back one step within the screen, and returns whether there was one.
    fn back(&mut self) -> bool {
        false
    }

    fn click(&mut self, _: Position, _: &mut Context) {}

    /// Returns the current filter, or `None` if the screen has no list to filter.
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

/// The enum of one screen's own actions, which `actions!` defines.
pub trait ScreenAction: Copy + PartialEq + 'static {
    const ALL: &[Self];
    const BINDINGS: &[Binding];

    fn of(action: KeyAction) -> Option<Self> {
        let KeyAction::OnScreen(index) = action else { return None };
        Self::ALL.get(index).copied()
    }
}

/// Defines a screen's `Action` enum and its bindings, in the order of the hint bar. Each row has a
/// variant, its key, its label, and any of `needs(SCOPE)` and `unhinted()`.
macro_rules! actions {
    ($($name:ident: $key:expr, $label:literal $(, $method:ident($($scope:ident)?))*;)*) => {
        #[derive(Clone, Copy, PartialEq, Eq)]
        pub enum Action { $($name,)* }

        const _: () = {
            use $crate::console::widgets::{Binding, Key::*, KeyAction::OnScreen, Mode, bind};

            impl $crate::console::screens::screen::ScreenAction for Action {
                const ALL: &[Self] = &[$(Self::$name),*];
                const BINDINGS: &[Binding] = &[$(
                    bind(Mode::Screen, &[$key], OnScreen(Self::$name as usize), $label)
                        $(.$method($(bursar_shared::scope::Scope::$scope)?))*
                ),*];
            }
        };
    };
}
pub(super) use actions;
