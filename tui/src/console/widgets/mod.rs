//! The parts that screens are made of. They make no calls to the daemon.

mod bindings;
mod form;
mod line_editor;
mod list_panes;
mod paged_list;
mod paint;
mod popup;
mod scroll;
mod table;

pub use self::{
    bindings::{Binding, ENTER, Key, KeyAction, Mode, bind},
    form::{Form, FormHost, Options},
    line_editor::LineEditor,
    list_panes::ListPanes,
    paged_list::{Moved, PageStart, PagedList, Total},
    paint::{bar, lines, pane, style},
    popup::{Popup, Prompt, PromptKind},
    scroll::Scroll,
    table::{Cell, Column, faint, plain},
};
