//! The one table of keys. Dispatch, the hint bar and the help all read it.

use bursar_shared::scope::Scope::{self, *};
use crossterm::event::{KeyCode, KeyEvent, KeyModifiers};

use super::{
    bindings::{Action as A, Key::*, Place::*},
    screens::ScreenId as S,
};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Action {
    Quit,
    Suspend,
    Help,
    Jump,
    Filter,
    Back,
    NextScreen,
    PreviousScreen,
    /// The digit that was pressed says which.
    ScreenByNumber,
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
    Clear,
    FillIn,
    SignOn,
    Toggle,
    Left,
    Right,
    New,
    Edit,
    Delete,
    View,
    Trail,
    Approve,
    Deny,
    Revoke,
    Supply,
    Acknowledge,
    Release,
    Stop,
    Follow,
    Verify,
    Export,
    Import,
    Reveal,
    RollBack,
    MarkDecoy,
    MakeDecoy,
    MarkBrokerOnly,
    Check,
    Switch,
    RotateKey,
    Pin,
    ResetPassword,
    ChangePassword,
    Recover,
    RevokeProject,
    CheckShare,
    GiveShare,
    Deal,
    Passphrase,
}

/// Where a binding applies. Several places are active at once; the most particular comes first.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Place {
    On(S),
    /// Anything that scrolls or has a cursor.
    Moving,
    List,
    /// Logged in, with no pop-up.
    Desk,
    Form,
    Confirm,
    Prompt,
    Reading,
    Shares,
    Unseal,
    Login,
    /// The demo's unseal and login screens.
    Demo,
    Everywhere,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Key {
    Char(char),
    Ctrl(char),
    Code(KeyCode),
    Digit,
}

pub struct Binding {
    pub place: Place,
    pub keys: &'static [Key],
    pub action: Action,
    pub label: &'static str,
    /// Without it, the binding is absent.
    pub scope: Option<Scope>,
    /// Whether it is worth a place in the hint bar, beside the help.
    pub hinted: bool,
}

const fn hint(place: Place, keys: &'static [Key], action: Action, label: &'static str) -> Binding {
    Binding { place, keys, action, label, scope: None, hinted: true }
}

const fn quiet(place: Place, keys: &'static [Key], action: Action, label: &'static str) -> Binding {
    Binding { hinted: false, ..hint(place, keys, action, label) }
}

const fn on(
    screen: S,
    keys: &'static [Key],
    action: Action,
    label: &'static str,
    scope: Scope,
) -> Binding {
    Binding { scope: Some(scope), ..hint(On(screen), keys, action, label) }
}

const ENTER: Key = Code(KeyCode::Enter);
const ESC: Key = Code(KeyCode::Esc);

#[rustfmt::skip]
pub const BINDINGS: &[Binding] = &[
    on(S::Overview, &[ENTER], A::Open, "go to what is waiting", GrantsRead),
    on(S::Overview, &[Char('v')], A::Verify, "verify the log", AuditRead),
    on(S::Overview, &[Char('R')], A::RotateKey, "rotate the key", KeysRotate),
    hint(On(S::Overview), &[Char('h')], A::Check, "health"),

    on(S::Grants, &[Char('a')], A::Approve, "approve", GrantsApprove),
    on(S::Grants, &[Char('d')], A::Deny, "deny", GrantsApprove),
    on(S::Grants, &[Char('r')], A::Revoke, "revoke", GrantsApprove),
    on(S::Grants, &[Char('s')], A::Supply, "supply value", SecretsWrite),
    on(S::Grants, &[Char('v')], A::View, "pending/active/all", GrantsRead),
    on(S::Grants, &[Char('t')], A::Trail, "trail", AuditRead),
    Binding { hinted: false, ..on(S::Grants, &[Char('R')], A::RevokeProject, "revoke the whole project", GrantsApprove) },

    on(S::Alarms, &[Char('a')], A::Acknowledge, "acknowledge", AlarmsWrite),
    on(S::Alarms, &[Char('r')], A::Release, "release agent", AgentsWrite),
    on(S::Alarms, &[Char('t')], A::Trail, "audit trail", AuditRead),

    on(S::Audit, &[Char('f')], A::Follow, "follow/pause", AuditRead),
    on(S::Audit, &[Char('v')], A::Verify, "verify", AuditRead),
    on(S::Audit, &[Char('x')], A::Export, "export", AuditRead),

    on(S::Secrets, &[Char('n')], A::New, "new", SecretsWrite),
    on(S::Secrets, &[Char('e')], A::Edit, "edit", SecretsWrite),
    on(S::Secrets, &[Char('s')], A::Reveal, "show", SecretsReadMaterial),
    on(S::Secrets, &[Char('i')], A::Import, "import", SecretsWrite),
    on(S::Secrets, &[Char('b')], A::RollBack, "roll back", SecretsWrite),
    on(S::Secrets, &[Char('m')], A::MarkDecoy, "decoy", SecretsWrite),
    on(S::Secrets, &[Char('d')], A::Delete, "delete", SecretsWrite),
    on(S::Secrets, &[Char('t')], A::Trail, "trail", AuditRead),
    on(S::Secrets, &[Char('D')], A::MakeDecoy, "new decoy", SecretsWrite),
    on(S::Secrets, &[Char('o')], A::MarkBrokerOnly, "broker-only", SecretsWrite),

    on(S::Routes, &[Char('n')], A::New, "new", RoutesWrite),
    on(S::Routes, &[Char('e')], A::Edit, "edit", RoutesWrite),
    on(S::Routes, &[Char('d')], A::Delete, "delete", RoutesWrite),
    on(S::Routes, &[Char('t')], A::Trail, "trail", AuditRead),

    on(S::Ssh, &[Char('n')], A::New, "generate", SecretsWrite),
    on(S::Ssh, &[Char('i')], A::Import, "import", SecretsWrite),
    on(S::Ssh, &[Char('p')], A::Reveal, "public key to copy", SecretsInspect),
    on(S::Ssh, &[Char('t')], A::Trail, "trail", AuditRead),

    on(S::Tasks, &[Char('t')], A::Trail, "trail", AuditRead),

    on(S::Decoys, &[Char('n')], A::New, "new", SecretsWrite),
    on(S::Decoys, &[Char('d')], A::Delete, "retire", SecretsWrite),

    on(S::Agents, &[Char('n')], A::New, "new", AgentsWrite),
    on(S::Agents, &[Char('s')], A::Stop, "suspend", AgentsWrite),
    on(S::Agents, &[Char('r')], A::Release, "release", AgentsWrite),
    on(S::Agents, &[Char('e')], A::Edit, "replace key", AgentsWrite),
    on(S::Agents, &[Char('d')], A::Delete, "remove", AgentsWrite),
    on(S::Agents, &[Char('t')], A::Trail, "trail", AuditRead),

    on(S::Devices, &[Char('a')], A::Approve, "approve a code", AgentsWrite),
    on(S::Devices, &[Char('d')], A::Deny, "deny a code", AgentsWrite),
    on(S::Devices, &[Char('r')], A::Revoke, "revoke", AgentsWrite),
    on(S::Devices, &[Char('t')], A::Trail, "trail", AuditRead),

    on(S::Binaries, &[Char('n')], A::New, "new", AgentsWrite),
    on(S::Binaries, &[Char('e')], A::Edit, "disable/enable", AgentsWrite),
    on(S::Binaries, &[Char('d')], A::Delete, "remove", AgentsWrite),

    on(S::Connections, &[Char('a')], A::Approve, "allow its program", AgentsWrite),
    on(S::Connections, &[Char('v')], A::View, "open/recent", AgentsRead),

    on(S::Policies, &[Char('n')], A::New, "new", PoliciesWrite),
    on(S::Policies, &[Char('e')], A::Edit, "edit", PoliciesWrite),
    on(S::Policies, &[Char('d')], A::Delete, "delete", PoliciesWrite),
    on(S::Policies, &[Char('c')], A::Check, "check an agent and path", PoliciesRead),

    hint(On(S::Namespaces), &[Char('s')], A::Switch, "switch to it"),
    on(S::Namespaces, &[Char('n')], A::New, "new", NamespacesCreate),
    hint(On(S::Namespaces), &[Char('e')], A::Edit, "settings"),

    on(S::Operators, &[Char('n')], A::New, "new", OperatorsWrite),
    on(S::Operators, &[Char('e')], A::Edit, "role", OperatorsWrite),
    on(S::Operators, &[Char('p')], A::ResetPassword, "password", OperatorsWrite),
    on(S::Operators, &[Char('u')], A::Pin, "uid", OperatorsWrite),
    on(S::Operators, &[Char('s')], A::Stop, "disable", OperatorsWrite),
    on(S::Operators, &[Char('r')], A::Release, "enable", OperatorsWrite),
    on(S::Operators, &[Char('d')], A::Delete, "remove", OperatorsWrite),
    on(S::Operators, &[Char('t')], A::Trail, "trail", AuditRead),

    on(S::Tokens, &[Char('n')], A::New, "new API key", TokensWrite),
    on(S::Tokens, &[Char('r')], A::Revoke, "revoke", TokensWrite),
    on(S::Tokens, &[Char('v')], A::View, "other kinds", TokensRead),
    on(S::Tokens, &[Char('R')], A::RotateKey, "rotate JWT keys", KeysRotate),

    on(S::Services, &[Char('n')], A::New, "new", TokensWrite),
    on(S::Services, &[Char('r')], A::RotateKey, "rotate secret", TokensWrite),
    on(S::Services, &[Char('d')], A::Delete, "remove", TokensWrite),
    on(S::Services, &[Char('t')], A::Trail, "trail", AuditRead),

    on(S::Channels, &[Char('n')], A::New, "new", ChannelsWrite),
    on(S::Channels, &[Char('t')], A::Check, "test", ChannelsWrite),
    on(S::Channels, &[Char('d')], A::Delete, "remove", ChannelsWrite),

    on(S::Keys, &[Char('a')], A::GiveShare, "give a share", KeysRead),
    on(S::Keys, &[Char('t')], A::Deal, "deal new shares", KeysRotate),
    on(S::Keys, &[Char('x')], A::Stop, "cancel rekey", KeysRotate),
    on(S::Keys, &[Char('n')], A::New, "rekey", KeysRotate),
    on(S::Keys, &[Char('b')], A::Export, "back up", BackupsCreate),
    on(S::Keys, &[Char('c')], A::CheckShare, "check", KeysRead),
    on(S::Keys, &[Char('p')], A::Edit, "passphrase", KeysRotate),
    on(S::Keys, &[Char('d')], A::Delete, "remove passphrase", KeysRotate),
    on(S::Keys, &[Char('R')], A::RotateKey, "rotate the key", KeysRotate),

    hint(List, &[ENTER], A::Open, "details"),
    hint(List, &[Char('/')], A::Filter, "filter"),
    quiet(Moving, &[Code(KeyCode::Down), Char('j')], A::Down, "down (also the wheel)"),
    quiet(Moving, &[Code(KeyCode::Up), Char('k')], A::Up, "up"),
    quiet(Moving, &[Code(KeyCode::PageDown), Ctrl('f')], A::PageDown, "a page down"),
    quiet(Moving, &[Code(KeyCode::PageUp), Ctrl('b')], A::PageUp, "a page up"),
    quiet(Moving, &[Code(KeyCode::Home), Char('g')], A::First, "to the top"),
    quiet(Moving, &[Code(KeyCode::End), Char('G')], A::Last, "to the bottom"),

    hint(Desk, &[Char(':')], A::Jump, "jump"),
    hint(Desk, &[Char('?')], A::Help, "help"),
    quiet(Desk, &[ESC], A::Back, "back"),
    quiet(Desk, &[Digit], A::ScreenByNumber, "the screen with that number"),
    quiet(Desk, &[Code(KeyCode::Tab), Code(KeyCode::Right)], A::NextScreen, "next screen"),
    quiet(Desk, &[Code(KeyCode::BackTab), Code(KeyCode::Left)], A::PreviousScreen, "previous screen"),
    quiet(Desk, &[Char('P')], A::ChangePassword, "change your password"),
    quiet(Desk, &[Char('L')], A::Lock, "lock the console"),
    Binding { scope: Some(SysSeal), ..quiet(Desk, &[Char('S')], A::Seal, "emergency seal") },
    quiet(Desk, &[Char('q')], A::Quit, "quit"),

    hint(Demo, &[Ctrl('d')], A::FillIn, "fill in from the demo"),
    hint(Form, &[ENTER], A::Submit, "go ahead"),
    hint(Form, &[Code(KeyCode::Tab), Code(KeyCode::Down)], A::Down, "next"),
    quiet(Form, &[Code(KeyCode::BackTab), Code(KeyCode::Up)], A::Up, "previous"),
    quiet(Form, &[Code(KeyCode::PageDown)], A::PageDown, "a page down"),
    quiet(Form, &[Code(KeyCode::PageUp)], A::PageUp, "a page up"),
    hint(Form, &[Code(KeyCode::Left)], A::Left, "choose"),
    hint(Form, &[Code(KeyCode::Right)], A::Right, "choose"),
    hint(Form, &[Char(' ')], A::Toggle, "tick"),
    hint(Form, &[Ctrl('a')], A::View, "all/none"),
    hint(Form, &[ESC], A::Back, "cancel"),
    hint(Login, &[Ctrl('g')], A::GiveShare, "share for the rekey"),
    hint(Login, &[Ctrl('o')], A::SignOn, "single sign-on"),
    hint(Login, &[Ctrl('r')], A::Recover, "lost password"),
    hint(Login, &[Ctrl('t')], A::CheckShare, "test a share"),
    hint(Confirm, &[Char('y')], A::Submit, "yes"),
    hint(Confirm, &[Char('n'), ESC], A::Back, "no"),
    hint(Prompt, &[ENTER], A::Submit, "apply"),
    hint(Prompt, &[ESC], A::Back, "cancel"),
    hint(Reading, &[ESC, ENTER, Char('q'), Char('?')], A::Back, "close"),
    hint(Shares, &[ENTER], A::Submit, "it is kept; next"),
    hint(Shares, &[Code(KeyCode::Left)], A::Left, "hide it"),
    hint(Unseal, &[ENTER], A::Submit, "give the share"),
    hint(Unseal, &[Ctrl('p')], A::Passphrase, "passphrase"),
    hint(Unseal, &[ESC], A::Clear, "clear"),
    hint(Unseal, &[Ctrl('t')], A::CheckShare, "test a share"),

    hint(Everywhere, &[Ctrl('c')], A::Quit, "quit"),
    quiet(Everywhere, &[Ctrl('z')], A::Suspend, "suspend"),
];

impl Action {
    /// Whether it means the same on every screen, so that no screen has a say in it.
    pub fn is_general(self) -> bool {
        BINDINGS
            .iter()
            .any(|binding| binding.action == self && matches!(binding.place, Moving | List | Desk))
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
            Digit => "1-9".into(),
            Code(KeyCode::Left) => "←".into(),
            Code(KeyCode::Right) => "→".into(),
            Code(KeyCode::Up) => "↑".into(),
            Code(KeyCode::Down) => "↓".into(),
            Code(KeyCode::BackTab) => "Shift-Tab".into(),
            Code(code) => code.to_string(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_key_has_two_meanings_on_one_screen() {
        for screen in S::ALL {
            let places = [
                On(*screen),
                Moving,
                if *screen == S::Overview { Moving } else { List },
                Desk,
                Everywhere,
            ];
            let keys: Vec<_> = BINDINGS
                .iter()
                .filter(|binding| places.contains(&binding.place))
                .flat_map(|binding| binding.keys)
                .collect();
            for key in &keys {
                assert_eq!(
                    keys.iter().filter(|other| *other == key).count(),
                    1,
                    "{key:?} on {screen:?}"
                );
            }
        }
    }
}
