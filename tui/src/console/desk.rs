//! The tabs of a logged-in console: switches between screens and keeps them up to date.

use std::any::Any;

use bursar_shared::{
    api::{AlarmList, AuthWhoami, GrantList, GrantStatus, SysSeal},
    names::Namespace,
    scope::Scope,
};
use crossterm::event::KeyEvent;

use super::{
    bindings::{Action, Place},
    context::{Context, Stale},
    effect::Effect,
    popup::{Popup, Purpose},
    screens::{Screen, ScreenId},
    widgets::Form,
};
use crate::present::Tone;

/// How many pending grants and open alarms are fetched for the tabs and the overview.
const BADGE_ITEMS: u32 = 99;

pub struct Desk {
    pub current: ScreenId,
    /// The screens that Esc returns to, the most recent last.
    visited: Vec<ScreenId>,
    screens: Vec<(ScreenId, Box<dyn Screen>)>,
}

impl Desk {
    pub fn new() -> Self {
        Self {
            current: ScreenId::Overview,
            visited: Vec::new(),
            screens: ScreenId::ALL.iter().map(|id| (*id, id.build())).collect(),
        }
    }

    pub fn screen<S: Screen>(&mut self) -> Option<&mut S> {
        self.screens
            .iter_mut()
            .find_map(|(_, screen)| (screen.as_mut() as &mut dyn Any).downcast_mut())
    }

    pub fn shown(&self) -> Option<&dyn Screen> {
        self.screens.iter().find(|(id, _)| *id == self.current).map(|(_, screen)| screen.as_ref())
    }

    pub fn shown_mut(&mut self) -> Option<&mut Box<dyn Screen>> {
        self.screens.iter_mut().find(|(id, _)| *id == self.current).map(|(_, screen)| screen)
    }

    pub fn places(&self) -> [Place; 4] {
        let list = if self.shown().is_some_and(|screen| screen.filter().is_some()) {
            Place::List
        } else {
            Place::Moving
        };
        [Place::On(self.current), list, Place::Moving, Place::Desk]
    }

    pub fn offers(&self, action: Action, cx: &Context) -> bool {
        self.shown().is_some_and(|screen| screen.offers(action, cx))
    }

    /// The mouse is left to the terminal on the overview, which has nothing to scroll and, in the
    /// demo, has commands to copy.
    pub fn wants_mouse(&self) -> bool {
        self.current != ScreenId::Overview
    }

    pub fn act(&mut self, action: Action, key: KeyEvent, cx: &mut Context) {
        let open = ScreenId::open_to(cx);
        let position = open.iter().position(|id| *id == self.current).unwrap_or(0);
        let target = match action {
            Action::NextScreen => open.get(position + 1).or(open.first()),
            Action::PreviousScreen => {
                position.checked_sub(1).and_then(|before| open.get(before)).or(open.last())
            }
            Action::ScreenByNumber => open
                .iter()
                .find(|id| key.code.as_char().and_then(|digit| digit.to_digit(10)) == id.number()),
            _ => return self.act_here(action, cx),
        };
        if let Some(target) = target {
            self.go(*target, cx);
        }
    }

    fn act_here(&mut self, action: Action, cx: &mut Context) {
        let Some(screen) = self.shown_mut() else { return };
        match action {
            Action::Jump => cx.popup = Some(Popup::prompt(Purpose::Jump, "")),
            Action::Filter => {
                cx.popup = Some(Popup::prompt(
                    Purpose::Filter(screen.filter_help()),
                    screen.filter().unwrap_or_default(),
                ))
            }
            Action::Seal => cx.ask(seal_form()),
            Action::Back if screen.back(cx) => {}
            Action::Back => {
                self.current = self.visited.pop().unwrap_or(ScreenId::Overview);
                self.load_shown(cx);
            }
            _ => screen.act(action, cx),
        }
    }

    fn go(&mut self, target: ScreenId, cx: &mut Context) {
        if target != self.current {
            self.visited.retain(|id| *id != self.current && *id != target);
            self.visited.push(std::mem::replace(&mut self.current, target));
        }
        self.load_shown(cx);
    }

    fn load_shown(&mut self, cx: &mut Context) {
        if let Some(screen) = self.shown_mut() {
            screen.load(cx);
        }
    }

    /// Runs what was typed after `:`, which is the start of a screen's name, `ns NAME`, `seal` or
    /// `quit`.
    pub fn command(&mut self, typed: &str, cx: &mut Context) -> Result<(), String> {
        match typed.split_whitespace().collect::<Vec<_>>()[..] {
            [] => {}
            ["q" | "quit"] => cx.effects.push(Effect::Quit),
            ["seal"] if cx.holds(Scope::SysSeal) => cx.ask(seal_form()),
            ["ns"] => self.go(ScreenId::Namespaces, cx),
            ["ns", name] => {
                let known = |name: &Namespace| {
                    cx.me.as_ref().is_some_and(|me| me.scopes.contains_key(name))
                };
                let namespace = name
                    .parse()
                    .ok()
                    .filter(known)
                    .ok_or("you belong to no such namespace; `ns` lists yours")?;
                cx.jump = Some((self.current, namespace, String::new()));
            }
            [start] => {
                let named = ScreenId::open_to(cx)
                    .into_iter()
                    .find(|id| id.title().to_lowercase().starts_with(&start.to_lowercase()));
                self.go(named.ok_or("no screen's name starts with that")?, cx);
            }
            _ => return Err("expected a screen's name, `ns NAME`, `seal` or `quit`".into()),
        }
        Ok(())
    }

    pub fn follow_jump(&mut self, cx: &mut Context) {
        let Some((target, namespace, filter)) = cx.jump.take() else { return };
        if namespace != cx.namespace {
            cx.tell(format!("now in the namespace {namespace}"), Tone::Good);
            (cx.namespace, cx.epoch, self.screens) = (namespace, cx.epoch + 1, Self::new().screens);
            cx.mark_stale(Stale::Everything);
        }
        self.go(
            if ScreenId::open_to(cx).contains(&target) { target } else { ScreenId::Overview },
            cx,
        );
        if let Some(Err(problem)) = self.shown_mut().map(|screen| screen.set_filter(&filter, cx)) {
            cx.tell(problem, Tone::Bad);
        }
    }

    pub fn refresh(&mut self, cx: &mut Context) {
        let stale = std::mem::replace(&mut cx.stale, Stale::Nothing);
        if !ScreenId::open_to(cx).contains(&self.current) {
            self.current = ScreenId::Overview;
        }
        if stale > Stale::AuditLog
            || matches!(self.current, ScreenId::Overview | ScreenId::Audit | ScreenId::Connections)
        {
            self.load_shown(cx);
        }
        if stale > Stale::AuditLog {
            load_badges(cx);
        }
        if stale == Stale::Authority {
            cx.query(None, AuthWhoami {}, |app, me| app.cx.me = Some(me));
        }
    }
}

/// Loads open alarms and pending grants from every namespace, so that those outside the current one
/// are noticed too.
fn load_badges(cx: &mut Context) {
    let limit = Some(BADGE_ITEMS);
    if cx.holds(Scope::AlarmsRead) {
        cx.query(
            None,
            AlarmList { open: true, all_namespaces: true, limit, cursor: None },
            |app, open| {
                let known = |id| {
                    app.cx
                        .open_alarms
                        .iter()
                        .flat_map(|before| &before.items)
                        .any(|alarm| alarm.id == id)
                };
                if open.items.iter().any(|alarm| !known(alarm.id.clone())) {
                    app.cx.effects.push(Effect::Bell);
                }
                app.cx.open_alarms = Some(open);
            },
        );
    }
    if cx.holds(Scope::GrantsRead) {
        let pending = GrantList {
            status: Some(GrantStatus::Pending),
            all_namespaces: true,
            limit,
            ..GrantList::default()
        };
        cx.query(None, pending, |app, waiting| app.cx.waiting = Some(waiting));
    }
}

fn seal_form() -> Form {
    Form::new("Emergency seal", |form, cx| {
        form.require_word("seal")?;
        cx.submit(None, SysSeal {}, |_, _| {});
        Ok(())
    })
    .warning("This wipes the keys and ends every login. No agent gets any secret until a quorum of shares is given again.")
    .word("seal")
}
