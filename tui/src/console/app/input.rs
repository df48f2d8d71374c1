//! Turns key presses, pastes and wheel movements into actions, and performs them.

use std::ops::ControlFlow;

use crossterm::event::{
    Event as TerminalEvent, KeyCode, KeyEvent, KeyEventKind, MouseButton, MouseEventKind,
};
use ratatui::layout::Position;

use super::{
    keymap::BINDINGS,
    state::{App, AppState},
};
use crate::{
    console::{
        context::{Effect, Popup, ScreenId},
        screens::{
            Screen, Unseal, explanation,
            forms::{login, passphrase, password, shares},
            sso,
        },
        widgets::{Binding, KeyAction, LineEditor, Mode, Prompt, PromptKind},
    },
    present::Tone,
};

impl App {
    /// Returns the active bindings, the most specific first. Those that the operator may not use
    /// are left out.
    pub fn bindings(&self) -> Vec<&'static Binding> {
        match &self.cx.popup {
            Some(popup) => self.bindings_in(popup.modes(), |action| popup.offers(action)),
            None => self.state_bindings(),
        }
    }

    fn state_bindings(&self) -> Vec<&'static Binding> {
        match &self.state {
            AppState::LoggedIn(tabs) => {
                self.bindings_in(&tabs.modes(), |action| tabs.offers(action, &self.cx))
            }
            AppState::Shares(pages) => {
                self.bindings_in(&[Mode::Shares, Mode::Moving], |action| pages.offers(action))
            }
            AppState::Unseal(_) => {
                let has_passphrase =
                    self.cx.status.as_ref().is_some_and(|status| status.passphrase);
                self.bindings_in(&[Mode::Unseal], |action| {
                    action != KeyAction::Passphrase || has_passphrase
                })
            }
            _ => self.bindings_in(&[], |_| true),
        }
    }

    fn bindings_in(
        &self,
        modes: &[Mode],
        offered: impl Fn(KeyAction) -> bool,
    ) -> Vec<&'static Binding> {
        let in_demo =
            self.cx.demo.is_some() && matches!(self.state, AppState::Unseal(_) | AppState::Login);
        let applies = |binding: &&Binding| match binding.mode {
            Mode::Always => true,
            Mode::Demo => in_demo,
            Mode::Login => {
                matches!(self.state, AppState::Login)
                    && match binding.action {
                        KeyAction::GiveShare => shares::awaiting_shares(&self.cx).is_some(),
                        KeyAction::SignOn => {
                            self.cx.status.as_ref().is_some_and(|status| !status.sso.is_empty())
                        }
                        _ => true,
                    }
            }
            mode => {
                modes.contains(&mode)
                    && offered(binding.action)
                    && binding.scope.is_none_or(|scope| self.cx.has_scope(scope))
            }
        };
        let screen =
            if let AppState::LoggedIn(tabs) = &self.state { tabs.current_screen() } else { None };
        let own = screen.map(Screen::bindings).unwrap_or_default();
        own.iter().chain(BINDINGS).filter(applies).collect()
    }

    pub(super) fn on_input(&mut self, input: TerminalEvent) {
        let key = match input {
            TerminalEvent::Key(key) if key.kind != KeyEventKind::Release => {
                self.cx.unrecorded_backup = None;
                key
            }
            TerminalEvent::Mouse(mouse) if mouse.kind == MouseEventKind::ScrollDown => {
                KeyCode::Down.into()
            }
            TerminalEvent::Mouse(mouse) if mouse.kind == MouseEventKind::ScrollUp => {
                KeyCode::Up.into()
            }
            TerminalEvent::Mouse(mouse)
                if mouse.kind == MouseEventKind::Down(MouseButton::Left) =>
            {
                return self.on_click(Position::new(mouse.column, mouse.row));
            }
            // Others completed the quorum a moment ago, and the login form's name field would show
            // the pasted share.
            TerminalEvent::Paste(text)
                if matches!(self.state, AppState::Login)
                    && !matches!(&self.cx.popup, Some(Popup::Form(form)) if form.takes_shares())
                    && !bursar_shared::share_text::find(&text).is_empty() =>
            {
                return self.cx.inform("the vault is open already; no share is needed", Tone::Warn);
            }
            // Pasted text goes only to a text field, so that it can never trigger a binding.
            TerminalEvent::Paste(text) => {
                return match self.cx.popup.as_mut().and_then(Popup::form_mut) {
                    Some(form) => form.paste(&text),
                    None => self.on_text(|input| input.paste(&text)),
                };
            }
            _ => return,
        };
        (self.pressed_at, self.cx.feedback) = (self.cx.times.now, None);
        match self
            .bindings()
            .iter()
            .find(|binding| binding.keys.iter().any(|bound| bound.matches(key)))
        {
            Some(binding) => self.act(binding.action, key),
            None if let Some(Popup::Form(form)) = &mut self.cx.popup => form.press(key),
            None => self.on_text(|input| input.press(key)),
        }
    }

    /// A click only moves to a screen or a row. It never answers a dialog.
    fn on_click(&mut self, at: Position) {
        if let (AppState::LoggedIn(tabs), None) = (&mut self.state, &self.cx.popup) {
            (self.pressed_at, self.cx.feedback) = (self.cx.times.now, None);
            tabs.click(at, &mut self.cx);
        }
    }

    fn on_text(&mut self, edit: impl FnOnce(&mut LineEditor)) {
        match (&mut self.cx.popup, &mut self.state) {
            (None, AppState::Unseal(unseal)) => unseal.edit(edit),

            (Some(Popup::Prompt(Prompt { kind, input })), _) => {
                edit(input);
                // A filter applies as it is typed. It may be incomplete, so errors are ignored.
                if let (kind @ PromptKind::Filter(_), text) = (*kind, input.text().to_owned()) {
                    let _ = self.apply_prompt(kind, &text);
                }
            }
            _ => {}
        }
    }

    fn act(&mut self, action: KeyAction, key: KeyEvent) {
        match (action, &mut self.state) {
            (KeyAction::Quit, AppState::Shares(pages)) if !pages.warned => {
                pages.warn_of_quitting(&mut self.cx)
            }
            (KeyAction::Quit, _) => self.cx.effects.push(Effect::Quit),
            (KeyAction::Redraw, _) => self.cx.effects.push(Effect::Redraw),
            (KeyAction::Suspend, _) => self.cx.effects.push(Effect::Suspend),
            (KeyAction::FillFromDemo, AppState::Login) => login::fill_from_demo(&mut self.cx),
            (KeyAction::SignOn, _) => sso::start(&mut self.cx),
            (KeyAction::Recover, _) => self.cx.open_form(password::recovery_form(
                self.cx.status.as_ref().map_or(0, |status| status.threshold),
            )),
            (KeyAction::CheckShare, _) => self.cx.open_form(shares::check_form()),
            (KeyAction::GiveShare, _) => {
                self.cx.popup =
                    shares::awaiting_shares(&self.cx).map(shares::give_form).map(Popup::Form)
            }
            (KeyAction::Passphrase, _) => self.cx.open_form(passphrase::unseal_form()),
            _ if self.cx.popup.is_some() => self.act_in_popup(action),
            (KeyAction::Help, AppState::LoggedIn(tabs)) => {
                let id = tabs.current;
                self.cx.popup =
                    Some(Popup::help(id.title(), explanation(id), &self.state_bindings()));
            }
            (KeyAction::ChangePassword, _) => self.cx.open_form(password::change_form()),
            (KeyAction::ShowFactors, _) => self.cx.jump(ScreenId::Factors, None),
            (KeyAction::Lock, _) => self.cx.lock("locked".into()),
            (_, AppState::LoggedIn(tabs)) => tabs.act(action, key, &mut self.cx),
            (_, AppState::Unseal(unseal)) => unseal.act(action, &mut self.cx),
            (_, AppState::Shares(pages)) => {
                let ControlFlow::Break(next_step) = pages.act(action) else { return };
                self.enter(AppState::Unseal(Unseal::default()));
                self.cx.inform(next_step, Tone::Good);
            }
            _ => {}
        }
    }

    fn act_in_popup(&mut self, action: KeyAction) {
        let Some(mut popup) = self.cx.popup.take() else { return };
        let stays_open = match (&mut popup, action) {
            (Popup::Prompt(Prompt { kind: kind @ PromptKind::Filter(_), .. }), KeyAction::Back) => {
                self.apply_prompt(*kind, "").is_err()
            }
            (_, KeyAction::Back) => false,
            (Popup::Prompt(Prompt { kind, input }), _) => self
                .apply_prompt(*kind, input.text())
                .map_err(|problem| self.cx.inform(problem, Tone::Bad))
                .is_err(),
            (Popup::Form(form), _) => form.act(action, &mut self.cx),
            (page, _) => {
                page.scroll_mut().map(|scroll| scroll.act(action));
                true
            }
        };
        if stays_open {
            self.cx.popup = Some(popup);
        }
    }

    fn apply_prompt(&mut self, kind: PromptKind, text: &str) -> Result<(), String> {
        let AppState::LoggedIn(tabs) = &mut self.state else { return Ok(()) };
        match kind {
            PromptKind::Jump => tabs.command(text, &mut self.cx),
            PromptKind::Filter(_) => tabs
                .current_screen_mut()
                .map_or(Ok(()), |screen| screen.set_filter(text, &mut self.cx)),
        }
    }
}
