//! Queues calls to the daemon, and hands each reply to the code that asked for it.
//!
//! A call goes to the console's namespace unless it names another. The generic methods here are
//! compiled once for each place that uses them, so they leave the work to non-generic ones.

use std::{
    any::{Any, TypeId},
    collections::VecDeque,
};

use bursar_shared::{
    Code, Error, Result,
    client::{Client, garbled},
    methods::{Method, MethodId},
    names::Namespace,
};
use serde_json::Value;

use super::{
    effect::{Call, DaemonEffect, Effect},
    state::{Context, JobProgress, OnReply, PendingCall, Popup, Stale},
};
use crate::present::Tone;

fn encode<M: Method>(params: M) -> (MethodId, Value) {
    (M::ID, serde_json::to_value(params).unwrap_or_default())
}

fn decode<M: Method>(json: &str) -> Result<M::Reply> {
    serde_json::from_str(json).map_err(garbled)
}

/// One of several calls whose replies are not needed.
#[derive(Clone)]
pub struct Change(Option<Namespace>, (MethodId, Value));

impl Change {
    pub fn new(namespace: Option<&Namespace>, params: impl Method) -> Self {
        Self(namespace.cloned(), encode(params))
    }
}

impl Context {
    /// Makes a call whose errors go to `on_error`.
    pub fn call<M: Method>(
        &mut self,
        namespace: Option<&Namespace>,
        params: M,
        on_error: fn(&mut Self, Error),
        then: impl FnOnce(&mut Self, M::Reply) + 'static,
    ) {
        let on_reply: OnReply = Box::new(|cx, _, json| {
            then(cx, decode::<M>(json)?);
            Ok(())
        });
        self.queue(namespace, encode(params), None, on_reply, on_error);
    }

    /// Makes a call whose errors are only reported to the operator.
    pub fn query<M: Method>(
        &mut self,
        namespace: Option<&Namespace>,
        params: M,
        then: impl FnOnce(&mut Self, M::Reply) + 'static,
    ) {
        self.call(namespace, params, Self::report, then);
    }

    /// Fetches data for the screen of type `S`. It is no error if the data has been deleted since.
    pub fn load<S: Any, M: Method>(
        &mut self,
        namespace: Option<&Namespace>,
        params: M,
        then: impl FnOnce(&mut S, &mut Self, M::Reply) + 'static,
    ) {
        let on_reply: OnReply = Box::new(|cx, screen, json| {
            if let Some(screen) = screen.and_then(|screen| screen.downcast_mut()) {
                then(screen, cx, decode::<M>(json)?);
            }
            Ok(())
        });
        let screen = Some(TypeId::of::<S>());
        self.queue(namespace, encode(params), screen, on_reply, Self::report_unless_not_found);
    }

    /// Makes a form's call. The form stays open until the call succeeds, so that an error loses
    /// nothing that was typed.
    pub fn submit<M: Method>(
        &mut self,
        namespace: Option<&Namespace>,
        params: M,
        then: impl FnOnce(&mut Self, M::Reply) + 'static,
    ) {
        self.call(namespace, params, Self::submit_failed, |cx, reply| {
            cx.submit_succeeded();
            then(cx, reply);
        });
    }

    /// Submits a change, and shows `done` when it succeeds.
    pub fn change<M: Method>(&mut self, namespace: Option<&Namespace>, params: M, done: String) {
        self.submit(namespace, params, |cx, _| {
            cx.inform(done, Tone::Good);
            cx.just_changed = true;
        });
    }

    /// As [`Self::change`], and the list's selection moves to the new item `id`.
    pub fn create<M: Method>(&mut self, params: M, id: impl ToString, done: String) {
        let id = id.to_string();
        self.submit(None, params, |cx, _| {
            cx.inform(done, Tone::Good);
            cx.just_made = Some(id);
        });
    }

    /// Makes the changes one after another, and stops at the first that fails.
    pub fn change_each(&mut self, changes: VecDeque<Change>, done: String) {
        self.change_next(changes, done, Self::submit_failed);
    }

    fn change_next(
        &mut self,
        mut left: VecDeque<Change>,
        done: String,
        on_error: fn(&mut Self, Error),
    ) {
        let Some(Change(namespace, call)) = left.pop_front() else {
            self.submit_succeeded();
            self.just_changed = true;
            return self.inform(done, Tone::Good);
        };
        let on_reply: OnReply = Box::new(|cx, _, _| {
            cx.change_next(left, done, Self::later_change_failed);
            Ok(())
        });
        self.queue(namespace.as_ref(), call, None, on_reply, on_error);
    }

    /// The form closes, because submitting it again would repeat the changes that were made.
    fn later_change_failed(&mut self, error: Error) {
        self.submit_succeeded();
        self.report(error.within("only the first of the marked rows were changed"));
    }

    /// Runs long work in the background with a progress bar, while the console stays usable.
    pub fn start_job(
        &mut self,
        label: &'static str,
        job: impl FnOnce(&mut Client, &mut dyn FnMut(u64, u64)) -> Result<String> + Send + 'static,
    ) {
        if let Some(running) = &self.job {
            return self
                .inform(format!("wait until this has finished: {}", running.label), Tone::Warn);
        }
        self.job = Some(JobProgress { label, done: 0, total: 0 });
        let start = DaemonEffect::StartJob(Some(self.namespace.clone()), Box::new(job));
        self.effects.push(Effect::Daemon(start));
    }

    /// Handles the reply to the call with this id. `screens` holds every screen that has a tab.
    pub fn on_reply<'a>(
        &mut self,
        id: u64,
        reply: Result<&str>,
        mut screens: impl Iterator<Item = &'a mut dyn Any>,
    ) {
        self.heard_at = self.times.now;
        let position = self.pending_calls.iter().position(|call| call.id == id);
        let call = position.and_then(|position| self.pending_calls.remove(position));
        let Some(call) = call.filter(|call| call.epoch == self.epoch) else { return };
        if let Err(refusal) = &reply
            && refusal.code == Code::FactorRequired
            && call.call.is_some()
            && self.awaiting_factor.is_none()
        {
            return self.ask_for_factor(call, refusal);
        }
        let screen = screens.find(|screen| Some(Any::type_id(&**screen)) == call.screen);
        if let Err(error) = reply.and_then(|json| (call.on_reply)(self, screen, json)) {
            (call.on_error)(self, error);
        }
    }

    fn queue(
        &mut self,
        namespace: Option<&Namespace>,
        (method, params): (MethodId, Value),
        screen: Option<TypeId>,
        on_reply: OnReply,
        on_error: fn(&mut Self, Error),
    ) {
        if !self.awaits_reply() {
            self.heard_at = self.times.now;
        }
        self.last_call_id += 1;
        let (id, epoch) = (self.last_call_id, self.epoch);
        let namespace = Some(namespace.unwrap_or(&self.namespace).clone());
        let call = Call { id, method, namespace, params, to_sign: None };
        let copy = method.may_need_factor().then(|| call.clone());
        self.pending_calls.push_back(PendingCall {
            id,
            epoch,
            screen,
            on_reply,
            on_error,
            call: copy,
        });
        self.effects.push(Effect::Daemon(DaemonEffect::Call(call)));
    }

    fn report(&mut self, error: Error) {
        match error.code {
            Code::Unauthorized | Code::TokenExpired | Code::TokenRevoked if self.me.is_some() => {
                self.lock(error.message.clone())
            }
            _ => self.inform(error.in_words(), Tone::Bad),
        }
    }

    fn report_unless_not_found(&mut self, error: Error) {
        if error.code != Code::NotFound {
            self.report(error);
        }
    }

    fn submit_succeeded(&mut self) {
        self.popup.take_if(|popup| popup.form_mut().is_some_and(|form| form.busy));
        self.mark_stale(Stale::AllData);
    }

    pub fn submit_failed(&mut self, error: Error) {
        match self.popup.as_mut().and_then(Popup::form_mut).filter(|form| form.busy) {
            Some(form) => form.show_error(error.in_words()),
            None => self.report(error),
        }
        self.mark_stale(Stale::AllData);
    }
}
