//! Key bindings, and the actions that they stand for.

use bursar_shared::scope::Scope;
use crossterm::event::{KeyCode, KeyEvent, KeyModifiers};

use super::bindings::Key::{Char, Code, Ctrl, Digit};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum KeyAction {
    /// One of the current screen's own actions, by its position in that screen's `actions!` table.
    OnScreen(usize),
    Quit,
    Suspend,
    Help,
    Jump,
    Filter,
    Back,
    NextScreen,
    PreviousScreen,
    /// As the two above, within the current area.
    NextTab,
    PreviousTab,
    /// Opens the area whose digit was pressed.
    AreaByNumber,
    Redraw,
    Mark,
    MarkAll,
    Lock,
    Seal,
    Up,
    Down,
    PageUp,
    PageDown,
    First,
    Last,
    Open,
    Submit,
    /// Submits a form from a field that is not its last.
    SubmitEarly,
    NextField,
    /// Ends a line of a secret's value.
    EndLine,
    Clear,
    FillFromDemo,
    SignOn,
    Toggle,
    ToggleAll,
    Left,
    Right,
    ChangePassword,
    ShowFactors,
    Recover,
    CheckShare,
    GiveShare,
    Passphrase,
}

/// The situation in which a binding applies. Several modes are active at once.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Mode {
    /// Logged in, with no pop-up.
    Screen,
    /// The screen has a list that can be filtered.
    List,
    /// Something can be scrolled or has a selection.
    Moving,
    Form,
    Confirm,
    Prompt,
    /// A pop-up that is only read is open.
    Reading,
    Shares,
    Unseal,
    Login,
    /// The demo's unseal or login screen is shown.
    Demo,
    Always,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Key {
    Char(char),
    Ctrl(char),
    Code(KeyCode),
    Digit,
}

pub const ENTER: Key = Code(KeyCode::Enter);

pub struct Binding {
    pub mode: Mode,
    pub keys: &'static [Key],
    pub action: KeyAction,
    pub label: &'static str,
    /// The scope that the operator must hold for the binding to exist.
    pub scope: Option<Scope>,
    /// Whether the hint bar shows it. The help shows every binding.
    pub hinted: bool,
}

pub const fn bind(
    mode: Mode,
    keys: &'static [Key],
    action: KeyAction,
    label: &'static str,
) -> Binding {
    Binding { mode, keys, action, label, scope: None, hinted: true }
}

impl Binding {
    pub const fn needs(self, scope: Scope) -> Self {
        Self { scope: Some(scope), ..self }
    }

    pub const fn unhinted(self) -> Self {
        Self { hinted: false, ..self }
    }
}

impl Key {
    pub fn matches(self, event: KeyEvent) -> bool {
        let held = event.modifiers.difference(KeyModifiers::SHIFT);
        match (self, event.code) {
            (Char(wanted), KeyCode::Char(pressed)) => wanted == pressed && held.is_empty(),
            (Ctrl(wanted), KeyCode::Char(pressed)) => {
                wanted == pressed && held == KeyModifiers::CONTROL
            }
            (Digit, KeyCode::Char('1'..='9')) => held.is_empty(),
            // In raw mode a line feed arrives as Ctrl-J.
            (ENTER, KeyCode::Char('j')) => held == KeyModifiers::CONTROL,
            (Code(wanted), pressed) => wanted == pressed,
            _ => false,
        }
    }

    pub fn name(self) -> String {
        match self {
            Char(' ') => "Space".into(),
            Char(character) => character.into(),
            Ctrl(character) => format!("Ctrl-{}", character.to_ascii_uppercase()),
            Digit => "1-7".into(),
            Code(KeyCode::Left) => "←".into(),
            Code(KeyCode::Right) => "→".into(),
            Code(KeyCode::Up) => "↑".into(),
            Code(KeyCode::Down) => "↓".into(),
            Code(KeyCode::BackTab) => "Shift-Tab".into(),
            Code(code) => code.to_string(),
        }
    }
}
