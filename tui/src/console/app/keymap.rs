//! The key bindings that belong to no single screen. Key handling, the hint bar and the help all
//! read these, after the current screen's own.

use bursar_shared::scope::Scope;
use crossterm::event::KeyCode;

use crate::console::widgets::{
    Binding, ENTER,
    Key::{self, *},
    KeyAction as A,
    Mode::*,
    bind,
};

const ESC: Key = Code(KeyCode::Esc);

#[rustfmt::skip]
pub const BINDINGS: &[Binding] = &[
    bind(List, &[Char(' ')], A::Mark, "mark"),
    bind(List, &[ENTER], A::Open, "details"),
    bind(List, &[Ctrl('a')], A::MarkAll, "mark all rows on this page, or none").unhinted(),
    bind(List, &[Char('/')], A::Filter, "filter"),
    bind(Moving, &[Code(KeyCode::Down), Char('j')], A::Down, "down (also the wheel)").unhinted(),
    bind(Moving, &[Code(KeyCode::Up), Char('k')], A::Up, "up").unhinted(),
    bind(Moving, &[Code(KeyCode::PageDown), Ctrl('f')], A::PageDown, "a page down").unhinted(),
    bind(Moving, &[Code(KeyCode::PageUp), Ctrl('b')], A::PageUp, "a page up").unhinted(),
    bind(Moving, &[Code(KeyCode::Home), Char('g')], A::First, "to the start").unhinted(),
    bind(Moving, &[Code(KeyCode::End), Char('G')], A::Last, "to the end").unhinted(),

    bind(Screen, &[Char(':')], A::Jump, "go to"),
    bind(Screen, &[Char('?')], A::Help, "help"),
    bind(Screen, &[ESC], A::Back, "back").unhinted(),
    bind(Screen, &[Digit], A::AreaByNumber, "open the area with that number (or click it)").unhinted(),
    bind(Screen, &[Code(KeyCode::Tab)], A::NextTab, "next tab in this area (or click it)").unhinted(),
    bind(Screen, &[Code(KeyCode::BackTab)], A::PreviousTab, "previous tab in this area").unhinted(),
    bind(Screen, &[Code(KeyCode::Right)], A::NextScreen, "next tab, and on into the next area").unhinted(),
    bind(Screen, &[Code(KeyCode::Left)], A::PreviousScreen, "previous tab, and on into the area before").unhinted(),
    bind(Screen, &[Char('P')], A::ChangePassword, "change your password").unhinted(),
    bind(Screen, &[Char('F')], A::ShowFactors, "your second factors").unhinted(),
    bind(Screen, &[Char('L')], A::Lock, "lock the console").unhinted(),
    bind(Screen, &[Char('S')], A::Seal, "emergency seal").needs(Scope::SysSeal).unhinted(),
    bind(Screen, &[Char('q')], A::Quit, "quit").unhinted(),

    bind(Demo, &[Ctrl('d')], A::FillFromDemo, "fill in from the demo"),
    bind(Form, &[ENTER], A::EndLine, "end the line"),
    bind(Form, &[ENTER], A::NextField, "next field"),
    bind(Form, &[ENTER], A::Submit, "submit"),
    bind(Form, &[Ctrl('s')], A::SubmitEarly, "submit"),
    bind(Form, &[Ctrl('s')], A::Submit, "submit").unhinted(),
    bind(Form, &[Code(KeyCode::Up), Code(KeyCode::BackTab)], A::Up, "move"),
    bind(Form, &[Code(KeyCode::Down), Code(KeyCode::Tab)], A::Down, "move"),
    bind(Form, &[Code(KeyCode::PageDown)], A::PageDown, "a page down").unhinted(),
    bind(Form, &[Code(KeyCode::PageUp)], A::PageUp, "a page up").unhinted(),
    bind(Form, &[Code(KeyCode::Left)], A::Left, "choose"),
    bind(Form, &[Code(KeyCode::Right)], A::Right, "choose"),
    bind(Form, &[Char(' ')], A::Toggle, "tick"),
    bind(Form, &[Ctrl('a')], A::ToggleAll, "all/none"),
    bind(Form, &[ESC], A::Back, "cancel"),
    bind(Login, &[Ctrl('g')], A::GiveShare, "give a share to the rekey"),
    bind(Login, &[Ctrl('o')], A::SignOn, "single sign-on"),
    bind(Login, &[Ctrl('r')], A::Recover, "lost password"),
    bind(Login, &[Ctrl('t')], A::CheckShare, "check a share"),
    bind(Confirm, &[Char('y')], A::Submit, "yes"),
    bind(Confirm, &[Char('n'), ESC], A::Back, "no"),
    bind(Prompt, &[ENTER], A::Submit, "apply"),
    bind(Prompt, &[ESC], A::Back, "cancel"),
    bind(Reading, &[ESC, ENTER, Char('q'), Char('?')], A::Back, "close"),
    bind(Shares, &[ENTER], A::Open, "show the share"),
    bind(Shares, &[ENTER], A::Submit, "I have saved this share"),
    bind(Shares, &[Code(KeyCode::Left)], A::Left, "hide the share"),
    bind(Unseal, &[ENTER], A::Submit, "give the share"),
    bind(Unseal, &[Ctrl('p')], A::Passphrase, "passphrase"),
    bind(Unseal, &[ESC], A::Clear, "clear"),
    bind(Unseal, &[Ctrl('t')], A::CheckShare, "check a share"),

    bind(Always, &[Ctrl('c')], A::Quit, "quit"),
    bind(Always, &[Ctrl('l')], A::Redraw, "draw the screen again").unhinted(),
    bind(Always, &[Ctrl('z')], A::Suspend, "suspend").unhinted(),
];

#[cfg(test)]
mod tests {
    use super::*;
    use crate::console::{context::ScreenId, screens};

    #[test]
    fn no_key_has_two_meanings_on_one_screen() {
        for id in ScreenId::ALL {
            let screen = screens::build(*id);
            let list = if screen.filter().is_some() { List } else { Moving };
            let modes = [Screen, list, Moving, Always];
            let keys: Vec<_> = (screen.bindings().iter().chain(BINDINGS))
                .filter(|binding| modes.contains(&binding.mode))
                .flat_map(|binding| binding.keys)
                .collect();
            for key in &keys {
                assert_eq!(
                    keys.iter().filter(|other| *other == key).count(),
                    1,
                    "{key:?} on {id:?}"
                );
            }
        }
    }
}
