//! A dialog with fields. A form without fields is a question that is answered with y or n.

use std::{cell::Cell, env, fmt::Display, path::PathBuf, rc::Rc, str::FromStr};

use bursar_shared::{secret::SecretText, share_text};
use ratatui::{
    Frame,
    layout::{Constraint, Layout, Rect},
    text::Text,
};

use super::{
    bindings::KeyAction,
    field::Field,
    line_editor::LineEditor,
    paint::{lines, picture},
    scroll::{Scroll, dialog_columns, dialog_frame, moved},
};
use crate::present::{Document, Tone};

type Submit<H> = dyn Fn(&Form<H>, &mut H) -> Result<(), String>;

/// What a form is submitted to.
pub trait FormHost: 'static {
    /// A form stays open, and busy, if submitting it raises this number.
    fn calls_in_flight(&self) -> usize;
}

/// The label of a choice field, and the text and value of each of its options.
pub struct Options<T: 'static>(pub &'static str, pub &'static [(&'static str, T)]);

pub struct Form<H> {
    title: String,
    /// The text above the fields. Each piece has a label, which may be empty.
    intro: Vec<(&'static str, String, Tone)>,
    /// Lines that are drawn light on dark beside the form, such as a QR code.
    picture: Vec<String>,
    fields: Vec<Field>,
    focus: usize,
    submit: Rc<Submit<H>>,
    /// False if there is no screen behind the form to go back to.
    cancellable: bool,
    problem: Option<String>,
    /// Whether the form is waiting for the daemon's reply.
    pub busy: bool,
    scroll: Scroll,
    /// Whether the text above the fields filled the dialog when it was last drawn.
    is_intro_long: Cell<bool>,
    /// How many pieces of `intro` must have been shown before the form can be submitted.
    required_pieces: usize,
    /// `None` once they have been.
    unread: Cell<Option<Unread>>,
}

/// The first line that has not been shown, when the text is wrapped to `columns`.
#[derive(Clone, Copy, Default)]
struct Unread {
    line: usize,
    columns: usize,
}

/// Methods that build a form.
impl<H: FormHost> Form<H> {
    /// `submit` validates the fields and makes the call, or returns what is wrong with them.
    pub fn new(
        title: impl Into<String>,
        submit: impl Fn(&Self, &mut H) -> Result<(), String> + 'static,
    ) -> Self {
        Self::with_submit(title.into(), Rc::new(submit))
    }

    fn with_submit(title: String, submit: Rc<Submit<H>>) -> Self {
        Self {
            title,
            intro: Vec::new(),
            picture: Vec::new(),
            fields: Vec::new(),
            focus: 0,
            submit,
            cancellable: true,
            problem: None,
            busy: false,
            scroll: Scroll::default(),
            is_intro_long: Cell::new(false),
            required_pieces: 0,
            unread: Cell::new(None),
        }
    }

    pub fn question(title: impl Into<String>, on_yes: impl Fn(&mut H) + 'static) -> Self {
        Self::new(title, move |_, host| {
            on_yes(host);
            Ok(())
        })
    }

    pub fn toned_paragraph(self, text: impl Into<String>, tone: Tone) -> Self {
        self.fact("", text, tone)
    }

    pub fn fact(mut self, label: &'static str, text: impl Into<String>, tone: Tone) -> Self {
        self.intro.push((label, text.into(), tone));
        self
    }

    /// Makes Enter page down, and not submit, until all the text so far has been shown.
    pub fn must_be_read(self) -> Self {
        Self { required_pieces: self.intro.len(), unread: Some(Unread::default()).into(), ..self }
    }

    pub fn beside(self, picture: Vec<String>) -> Self {
        Self { picture, ..self }
    }

    pub fn paragraph(self, text: impl Into<String>) -> Self {
        self.toned_paragraph(text, Tone::Plain)
    }

    pub fn warning(self, text: impl Into<String>) -> Self {
        self.toned_paragraph(text, Tone::Bad)
    }

    fn with(mut self, field: Field) -> Self {
        self.fields.push(field);
        self
    }

    pub fn text(self, label: &'static str, initial: &str) -> Self {
        self.with(Field::Text { label, input: LineEditor::with_text(initial), hidden: false })
    }

    pub fn password(self, label: &'static str) -> Self {
        self.with(Field::Text { label, input: LineEditor::default(), hidden: true })
    }

    pub fn password_twice(self) -> Self {
        self.password("password").password("again")
    }

    /// Adds a field in which `word` must be typed to confirm a dangerous action.
    pub fn confirm_word(self, word: &str) -> Self {
        self.paragraph(format!("Type {word} to go ahead.")).text("word", "")
    }

    pub fn choice<T: ToString>(
        self,
        label: &'static str,
        options: impl IntoIterator<Item = T>,
        chosen: usize,
    ) -> Self {
        self.with(Field::Choice {
            label,
            options: options.into_iter().map(|option| option.to_string()).collect(),
            chosen,
            typed: None,
        })
    }

    pub fn options<T: PartialEq>(self, Options(label, options): Options<T>, initial: T) -> Self {
        let chosen = options.iter().position(|(_, value)| *value == initial).unwrap_or(0);
        self.choice(label, options.iter().map(|(text, _)| text), chosen)
    }

    /// Lets the most recently added choice also accept free text.
    pub fn or_typed(mut self) -> Self {
        if let Some(Field::Choice { typed, .. }) = self.fields.last_mut() {
            *typed = Some(LineEditor::default());
        }
        self
    }

    pub fn checkbox(self, mark: (&'static str, Tone), text: impl ToString, on: bool) -> Self {
        self.with(Field::Checkbox { mark, text: text.to_string(), on })
    }

    pub fn without_cancel(self) -> Self {
        Self { cancellable: false, ..self }
    }
}

/// Methods that read what was entered.
impl<H: FormHost> Form<H> {
    pub fn value(&self, label: &'static str) -> &str {
        self.values(label).next().unwrap_or_default()
    }

    /// Returns the value of every field that has this label.
    pub fn values(&self, label: &'static str) -> impl Iterator<Item = &str> {
        self.fields.iter().filter(move |field| field.label() == Some(label)).map(Field::value)
    }

    /// Returns the value of the chosen option, or the default if the form has no such field.
    pub fn chosen<T: Copy + Default>(&self, Options(label, options): Options<T>) -> T {
        let chosen = options.iter().find(|(text, _)| *text == self.value(label));
        chosen.map(|(_, value)| *value).unwrap_or_default()
    }

    pub fn secret(&self, label: &'static str) -> SecretText {
        self.value(label).into()
    }

    pub fn new_password(&self) -> Result<SecretText, String> {
        if self.value("password") == self.value("again") {
            Ok(self.secret("password"))
        } else {
            Err("the two passwords differ".into())
        }
    }

    pub fn parse<T: FromStr<Err: Display>>(&self, label: &'static str) -> Result<T, String> {
        self.value(label).trim().parse().map_err(|cause| format!("{label}: {cause}"))
    }

    pub fn optional<T: FromStr<Err: Display>>(
        &self,
        label: &'static str,
    ) -> Result<Option<T>, String> {
        (!self.value(label).trim().is_empty()).then(|| self.parse(label)).transpose()
    }

    /// Reads a path, and expands a leading `~` to the home folder as a shell does.
    pub fn path(&self, label: &'static str) -> Result<Option<PathBuf>, String> {
        let Some(path) = self.optional::<PathBuf>(label)? else { return Ok(None) };
        match path.strip_prefix("~").ok().zip(env::home_dir()) {
            Some((rest, home)) => Ok(Some(home.join(rest))),
            None if self.value(label).trim().starts_with('~') => {
                Err(format!("{label}: this `~` cannot be expanded; write the whole path"))
            }
            None => Ok(Some(path)),
        }
    }

    /// Reads the path of a file to open. Anything but a regular file could block the console.
    pub fn regular_file(&self, label: &'static str, if_empty: &str) -> Result<PathBuf, String> {
        let file = self.path(label)?.ok_or(if_empty)?;
        if file.is_file() { Ok(file) } else { Err(format!("{} is not a file", file.display())) }
    }

    /// Parses words that are separated by white space.
    pub fn list<T: FromStr<Err: Display>>(&self, label: &'static str) -> Result<Vec<T>, String> {
        self.value(label)
            .split_whitespace()
            .map(|word| word.parse().map_err(|cause| format!("{label}: {cause}")))
            .collect()
    }

    pub fn ticked<T: FromStr>(&self) -> Vec<T> {
        let on =
            self.fields.iter().filter(|field| matches!(field, Field::Checkbox { on: true, .. }));
        on.filter_map(|field| field.value().parse().ok()).collect()
    }

    pub fn require_word(&self, word: &str) -> Result<(), String> {
        if self.value("word").trim() == word {
            Ok(())
        } else {
            Err(format!("type {word} to go ahead, or press Esc"))
        }
    }
}

/// Methods that handle input and draw the form.
impl<H: FormHost> Form<H> {
    pub fn is_question(&self) -> bool {
        self.fields.is_empty()
    }

    pub fn takes_shares(&self) -> bool {
        self.values("share").next().is_some()
    }

    pub fn checkboxes(&self) -> impl Iterator<Item = bool> {
        self.fields.iter().filter_map(|field| {
            if let Field::Checkbox { on, .. } = field { Some(*on) } else { None }
        })
    }

    pub fn offers(&self, action: KeyAction) -> bool {
        match action {
            KeyAction::Back => self.cancellable,
            KeyAction::Left | KeyAction::Right => {
                matches!(self.fields.get(self.focus), Some(Field::Choice { .. }))
            }
            KeyAction::Toggle => {
                matches!(self.fields.get(self.focus), Some(Field::Checkbox { .. }))
            }
            KeyAction::ToggleAll => self.checkboxes().count() > 1,
            KeyAction::Up | KeyAction::Down => self.fields.len() != 1,
            _ => true,
        }
    }

    pub fn set(&mut self, label: &str, text: &str) {
        if let Some(index) = self.fields.iter().position(|field| field.label() == Some(label)) {
            self.focus = index;
            self.edit(|input| *input = LineEditor::with_text(text));
        }
    }

    pub fn edit(&mut self, edit: impl FnOnce(&mut LineEditor)) {
        let Some(field) = self.fields.get_mut(self.focus).filter(|_| !self.busy) else { return };
        let was_empty = field.value().is_empty();
        field.edit(edit);
        // A text field below a checkbox belongs to it, so beginning to fill it in ticks the box.
        if was_empty
            && !field.value().is_empty()
            && let Some(Field::Checkbox { on, .. }) =
                self.focus.checked_sub(1).and_then(|above| self.fields.get_mut(above))
        {
            *on = true;
        }
    }

    /// Shows the daemon's error. A refused password is cleared, because hidden text is hard to
    /// correct.
    pub fn show_error(&mut self, problem: String) {
        (self.problem, self.busy) = (Some(problem), false);
        match self.fields.as_slice() {
            [Field::Text { label, hidden: true, .. }]
            | [.., Field::Text { label: label @ "password", .. }] => self.set(label, ""),
            _ => {}
        }
    }

    /// Handles a key, and returns whether the form stays open.
    pub fn act(&mut self, action: KeyAction, host: &mut H) -> bool {
        let (is_text, all_on) = (
            |index| matches!(self.fields.get(index), Some(Field::Text { .. })),
            self.checkboxes().all(|on| on),
        );
        let more_to_type = is_text(self.focus) && is_text(self.focus + 1);
        match (action, self.fields.get_mut(self.focus)) {
            _ if self.busy => {}
            (KeyAction::Submit, _) if let Some(unread) = self.unread.get() => {
                self.focus = 0;
                self.scroll.scroll_to(unread.line);
            }
            (KeyAction::Submit, _) if more_to_type => self.focus += 1,
            (KeyAction::Submit, _) => return self.send(host),
            (KeyAction::Left, Some(field)) => field.choose(-1),
            (KeyAction::Right, Some(field)) => field.choose(1),
            (KeyAction::Toggle, Some(Field::Checkbox { on, .. })) => *on = !*on,
            (KeyAction::ToggleAll, _) => self.fields.iter_mut().for_each(|field| {
                if let Field::Checkbox { on, .. } = field {
                    *on = !all_on;
                }
            }),
            (_, None) => drop(self.scroll.act(action)),
            (KeyAction::PageUp | KeyAction::PageDown, _)
                if self.focus == 0 && self.is_intro_long.get() =>
            {
                self.scroll.act(action);
            }
            _ => {
                self.focus = moved(action, self.focus, 10)
                    .map_or(self.focus, |to| to.max(0).unsigned_abs().min(self.fields.len() - 1))
            }
        }
        true
    }

    fn send(&mut self, host: &mut H) -> bool {
        if self.clear_misplaced_shares() {
            self.problem =
                Some("that was a share, which does not belong here; it is cleared".into());
            return true;
        }
        let calls_before = host.calls_in_flight();
        self.problem = self.submit.clone()(self, host).err();
        self.busy = host.calls_in_flight() > calls_before;
        self.busy || self.problem.is_some()
    }

    /// Clears any visible field that holds a share. If a share is typed at a screen by mistake, its
    /// first letter may open a form, and the rest then lands in a field.
    fn clear_misplaced_shares(&mut self) -> bool {
        let (mark, mut found) = (&share_text::PREFIX[1..], false);
        for field in &mut self.fields {
            if matches!(field, Field::Text { hidden: false, .. })
                && field
                    .value()
                    .as_bytes()
                    .windows(mark.len())
                    .any(|part| part.eq_ignore_ascii_case(mark.as_bytes()))
            {
                field.edit(|input| *input = LineEditor::default());
                found = true;
            }
        }
        found
    }

    pub fn draw(&self, frame: &mut Frame, area: Rect) {
        let area = picture(frame, area, &self.picture);
        let (mut body, mut foot) =
            (Document::new(dialog_columns(area)), Document::new(dialog_columns(area)));
        let mut required_lines = 0;
        for (index, (label, text, tone)) in self.intro.iter().enumerate() {
            if label.is_empty() {
                body.paragraph(text, *tone)
            } else {
                body.toned_field(label, text, *tone)
            }
            if index < self.required_pieces {
                required_lines = body.lines.len();
            }
        }
        let (mut focused, intro_lines) = (None, body.lines.len());
        for (index, field) in self.fields.iter().enumerate() {
            if index == 0 {
                body.blank();
            }
            let start = if index == 0 { 0 } else { body.lines.len() };
            field.describe(&mut body, index == self.focus);
            focused = focused.or((index == self.focus).then_some(start..body.lines.len()));
        }
        match &self.problem {
            _ if self.busy => foot.paragraph("waiting for the daemon…", Tone::Faint),
            Some(problem) => foot.indented(("error: ", Tone::Bad), (problem, Tone::Bad)),
            None if required_lines + 3 > area.height.into() && required_lines > 0 => {
                foot.paragraph("Enter pages down until all of this has been shown.", Tone::Warn);
            }
            None => {}
        }
        let checkboxes = (self.checkboxes().filter(|on| *on).count(), self.checkboxes().count());
        let title = if checkboxes.1 > 0 {
            format!("{}: {} of {} ticked", self.title, checkboxes.0, checkboxes.1)
        } else {
            self.title.clone()
        };

        let inside = dialog_frame(frame, area, &title, body.lines.len() + foot.lines.len());
        let [upper, lower] =
            Layout::vertical([Constraint::Fill(1), Constraint::Length(foot.lines.len() as u16)])
                .areas(inside);
        self.is_intro_long.set(intro_lines + 2 >= upper.height.into());
        // A long text is paged through freely while the first field has the focus.
        if let Some(lines) = focused.filter(|_| self.focus > 0 || !self.is_intro_long.get()) {
            self.scroll.reveal(lines, upper.height.into());
        }
        self.scroll.draw(frame, upper, &body);
        let shown = self.scroll.shown();
        self.unread.set(self.unread.get().and_then(|Unread { line, columns }| {
            // Another width moves the text to other lines, so the count starts again.
            let line = if columns == body.columns { line } else { 0 };
            let line = if shown.contains(&line) { shown.end } else { line };
            (line < required_lines).then_some(Unread { line, columns: body.columns })
        }));
        frame.render_widget(lines(&foot).collect::<Text>(), lower);
    }
}
