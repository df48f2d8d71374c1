//! The tabs of a logged-in console: switches between screens and keeps them up to date.

use std::{any::Any, cell::RefCell};

use bursar_shared::{
    api::{AlarmList, AuthWhoami, RequestList, SysSeal},
    names::Namespace,
    scope::Scope,
};
use crossterm::event::KeyEvent;
use ratatui::layout::{Position, Rect};

use crate::{
    console::{
        context::{Context, Effect, Form, Popup, ScreenId, Stale},
        screens::{self, Screen},
        widgets::{KeyAction, Mode, PromptKind},
    },
    present::Tone,
};

/// How many pending grants and open alarms are fetched for the tabs and the overview.
const BADGE_ITEMS: u32 = 99;

pub struct Tabs {
    pub current: ScreenId,
    /// The screens that Esc returns to, the most recent last.
    visited: Vec<ScreenId>,
    screens: Screens,
    /// Set while an item's history is shown.
    before_history: Option<Place>,
    /// Where each area and tab was last drawn, and the screen that a click there opens.
    pub links: RefCell<Vec<(Rect, ScreenId)>>,
}

type Screens = Vec<(ScreenId, Box<dyn Screen>)>;

/// Where the operator was, with every screen's filter and selection.
struct Place {
    screen: ScreenId,
    namespace: Namespace,
    screens: Screens,
}

fn new_screens() -> Screens {
    ScreenId::ALL.iter().map(|id| (*id, screens::build(*id))).collect()
}

impl Tabs {
    pub fn new() -> Self {
        Self {
            current: ScreenId::Overview,
            visited: Vec::new(),
            screens: new_screens(),
            before_history: None,
            links: RefCell::default(),
        }
    }

    pub fn screens_mut(&mut self) -> impl Iterator<Item = &mut dyn Any> {
        self.screens.iter_mut().map(|(_, screen)| screen.as_mut() as &mut dyn Any)
    }

    pub fn current_screen(&self) -> Option<&dyn Screen> {
        self.screens.iter().find(|(id, _)| *id == self.current).map(|(_, screen)| screen.as_ref())
    }

    pub fn current_screen_mut(&mut self) -> Option<&mut Box<dyn Screen>> {
        self.screens.iter_mut().find(|(id, _)| *id == self.current).map(|(_, screen)| screen)
    }

    pub fn modes(&self) -> [Mode; 3] {
        let list = if self.current_screen().is_some_and(|screen| screen.filter().is_some()) {
            Mode::List
        } else {
            Mode::Moving
        };
        [Mode::Screen, list, Mode::Moving]
    }

    pub fn offers(&self, action: KeyAction, cx: &Context) -> bool {
        self.current_screen().is_some_and(|screen| screen.offers(action, cx))
    }

    /// Returns the screen that Esc goes back to, while an item's history is shown.
    pub fn history_origin(&self) -> Option<ScreenId> {
        self.before_history.as_ref().map(|place| place.screen)
    }

    pub fn click(&mut self, at: Position, cx: &mut Context) {
        let link =
            self.links.borrow().iter().find(|(area, _)| area.contains(at)).map(|link| link.1);
        match (link, self.current_screen_mut()) {
            (Some(target), _) => self.switch_to(target, cx),
            (None, Some(screen)) => screen.click(at, cx),
            (None, None) => {}
        }
    }

    pub fn act(&mut self, action: KeyAction, key: KeyEvent, cx: &mut Context) {
        let mut allowed = cx.allowed_screens();
        if matches!(action, KeyAction::NextTab | KeyAction::PreviousTab) {
            allowed.retain(|id| id.area() == self.current.area());
        }
        let position = allowed.iter().position(|id| *id == self.current).unwrap_or(0);
        let target = match action {
            KeyAction::NextScreen | KeyAction::NextTab => {
                allowed.get(position + 1).or(allowed.first())
            }
            KeyAction::PreviousScreen | KeyAction::PreviousTab => {
                position.checked_sub(1).and_then(|before| allowed.get(before)).or(allowed.last())
            }
            KeyAction::AreaByNumber => allowed.iter().find(|id| {
                key.code.as_char().and_then(|digit| digit.to_digit(10)) == Some(id.area().number())
            }),
            _ => return self.act_on_screen(action, cx),
        };
        if let Some(target) = target {
            self.switch_to(*target, cx);
        }
    }

    fn act_on_screen(&mut self, action: KeyAction, cx: &mut Context) {
        let shows_history = self.before_history.is_some();
        let Some(screen) = self.current_screen_mut() else { return };
        match action {
            KeyAction::Jump => cx.popup = Some(Popup::prompt(PromptKind::Jump, "")),
            KeyAction::Filter => {
                cx.popup = Some(Popup::prompt(
                    PromptKind::Filter(screen.filter_help()),
                    screen.filter().unwrap_or_default(),
                ))
            }
            KeyAction::Seal => cx.open_form(seal_form()),
            KeyAction::Back if screen.back() => {}
            KeyAction::Back if shows_history => {
                self.leave_history(cx);
                self.load_current(cx);
            }
            KeyAction::Back if screen.filter().is_some_and(|filter| !filter.is_empty()) => {
                let _ = screen.set_filter("", cx);
            }
            KeyAction::Back => {
                self.current = self.visited.pop().unwrap_or(ScreenId::Overview);
                self.load_current(cx);
            }
            _ => screen.act(action, cx),
        }
    }

    fn switch_to(&mut self, target: ScreenId, cx: &mut Context) {
        self.leave_history(cx);
        if target != self.current {
            self.visited.retain(|id| *id != self.current && *id != target);
            self.visited.push(std::mem::replace(&mut self.current, target));
        }
        self.load_current(cx);
    }

    fn load_current(&mut self, cx: &mut Context) {
        if let Some(screen) = self.current_screen_mut() {
            screen.load(cx);
        }
    }

    /// Runs what was typed after `:`, which is the start of a screen's name, `ns NAME`, `seal` or
    /// `quit`.
    pub fn command(&mut self, typed: &str, cx: &mut Context) -> Result<(), String> {
        match typed.split_whitespace().collect::<Vec<_>>()[..] {
            [] => {}
            ["q" | "quit"] => cx.effects.push(Effect::Quit),
            ["seal"] if cx.has_scope(Scope::SysSeal) => cx.open_form(seal_form()),
            ["ns"] => self.switch_to(ScreenId::Namespaces, cx),
            ["ns", name] => {
                let known = |name: &Namespace| {
                    cx.me.as_ref().is_some_and(|me| me.scopes.contains_key(name))
                };
                let namespace = name
                    .parse()
                    .ok()
                    .filter(known)
                    .ok_or("you belong to no such namespace; `ns` lists yours")?;
                cx.jump(self.current, Some(&namespace));
            }
            [start] => {
                let named = cx
                    .allowed_screens()
                    .into_iter()
                    .find(|id| id.title().to_lowercase().starts_with(&start.to_lowercase()));
                self.switch_to(named.ok_or("no screen's name starts with that")?, cx);
            }
            _ => return Err("expected a screen's name, `ns NAME`, `seal` or `quit`".into()),
        }
        Ok(())
    }

    /// Puts other screens in place, drops the replies that the old ones wait for, and returns the old ones.
    fn replace_screens(
        &mut self,
        screens: Screens,
        namespace: Namespace,
        cx: &mut Context,
    ) -> Place {
        cx.epoch += 1;
        cx.mark_stale(Stale::AllData);
        Place {
            screen: self.current,
            namespace: std::mem::replace(&mut cx.namespace, namespace),
            screens: std::mem::replace(&mut self.screens, screens),
        }
    }

    pub fn jump(&mut self, target: ScreenId, namespace: Namespace, cx: &mut Context) {
        self.leave_history(cx);
        if namespace != cx.namespace {
            cx.inform(format!("now in the namespace {namespace}"), Tone::Good);
            self.replace_screens(new_screens(), namespace, cx);
        }
        self.switch_to(
            if cx.allowed_screens().contains(&target) { target } else { ScreenId::Overview },
            cx,
        );
    }

    pub fn show_history(&mut self, namespace: Namespace, filter: &str, cx: &mut Context) {
        if !cx.me.as_ref().is_some_and(|me| me.holds(Scope::AuditRead, &namespace)) {
            return cx.inform(
                format!("your role in {namespace} does not include its audit log"),
                Tone::Warn,
            );
        }
        self.before_history = Some(self.replace_screens(new_screens(), namespace, cx));
        self.current = ScreenId::Audit;
        if let Some(Err(problem)) =
            self.current_screen_mut().map(|screen| screen.set_filter(filter, cx))
        {
            cx.inform(problem, Tone::Bad);
        }
    }

    fn leave_history(&mut self, cx: &mut Context) {
        if let Some(Place { screen, namespace, screens }) = self.before_history.take() {
            self.replace_screens(screens, namespace, cx);
            self.current = screen;
        }
    }

    pub fn refresh(&mut self, cx: &mut Context) {
        let stale = std::mem::replace(&mut cx.stale, Stale::Nothing);
        if !cx.allowed_screens().contains(&self.current) {
            self.leave_history(cx);
            self.current = ScreenId::Overview;
        }
        if stale > Stale::AuditLog
            || matches!(self.current, ScreenId::Overview | ScreenId::Audit | ScreenId::Connections)
        {
            self.load_current(cx);
        }
        if stale > Stale::AuditLog {
            load_badges(cx);
        }
        if stale == Stale::Scopes {
            cx.query(None, AuthWhoami {}, |cx, me| cx.me = Some(me));
        }
    }
}

/// Loads open alarms and pending grants from every namespace, so that those outside the current one
/// are noticed too.
fn load_badges(cx: &mut Context) {
    let limit = Some(BADGE_ITEMS);
    if cx.has_scope(Scope::AlarmsRead) {
        cx.query(
            None,
            AlarmList { open: true, all_namespaces: true, limit, cursor: None },
            |cx, open| {
                let known = |id| {
                    cx.open_alarms
                        .iter()
                        .flat_map(|before| &before.items)
                        .any(|alarm| alarm.id == id)
                };
                if open.items.iter().any(|alarm| !known(alarm.id.clone())) {
                    cx.effects.push(Effect::Bell);
                }
                cx.open_alarms = Some(open);
            },
        );
    }
    if cx.has_scope(Scope::GrantsRead) {
        let pending = RequestList { all_namespaces: true, limit, ..RequestList::default() };
        cx.query(None, pending, |cx, waiting| cx.pending_grants = Some(waiting));
    }
}

fn seal_form() -> Form {
    Form::new("Emergency seal", |form, cx| {
        form.require_word("seal")?;
        cx.submit(None, SysSeal {}, |_, _| {});
        Ok(())
    })
    .warning("This wipes the keys and ends every login. No agent gets any secret until a quorum of shares is given again.")
    .confirm_word("seal")
}
