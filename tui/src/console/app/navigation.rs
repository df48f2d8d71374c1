//! Lays out the bar of areas and the bar of the current area's tabs.

use ratatui::{
    layout::Rect,
    style::Stylize,
    text::{Line, Span},
};

use super::tabs::Tabs;
use crate::{
    console::{
        context::{Area, Context, ScreenId},
        widgets::style,
    },
    present::{Tone, text::page_count},
};

/// A label, and the screen that a click on it opens.
type Link = (Span<'static>, ScreenId);

/// Returns the two bars, which start at the top of `place`, and notes where their links are.
pub fn bars(tabs: &Tabs, cx: &Context, place: Rect) -> [Line<'static>; 2] {
    let (allowed, columns) = (cx.allowed_screens(), usize::from(place.width));
    let fits =
        |links: &Vec<Link>| links.iter().map(|(label, _)| label.width()).sum::<usize>() <= columns;
    // Every area stays visible. In a narrow terminal the other areas' names are shortened.
    let shortened = |letters| areas(&allowed, tabs.current, cx, letters);
    let areas =
        [usize::MAX, 5, 3, 1].into_iter().map(shortened).find(fits).unwrap_or_else(|| shortened(0));
    let own = allowed.iter().filter(|id| id.area() == tabs.current.area());
    let own = own.map(|id| (label(id.title().into(), *id == tabs.current), *id)).collect();

    let mut links = tabs.links.borrow_mut();
    links.clear();
    let [areas, mut own] = [(0, areas), (1, own)].map(|(row, bar): (u16, Vec<Link>)| {
        let mut line = Line::default();
        for (label, target) in bar {
            let (x, width) = (place.x + line.width() as u16, label.width() as u16);
            links.push((Rect { x, y: place.y + row, width, height: 1 }, target));
            line.push_span(label);
        }
        line
    });
    own.push_span(match tabs.history_origin() {
        Some(origin) => {
            Span::styled(format!("  Esc returns to {}", origin.title()), style(Tone::Warn))
        }
        None if own.spans.len() > 1 => "  (Tab)".dim(),
        None => "".into(),
    });
    [areas, own]
}

fn areas(allowed: &[ScreenId], current: ScreenId, cx: &Context, letters: usize) -> Vec<Link> {
    let link = |first: &ScreenId| {
        let (area, is_current) = (first.area(), first.area() == current.area());
        let badge = match area {
            Area::Grants => cx.pending_grants.as_ref().map(page_count),
            Area::Alarms => cx.open_alarms.as_ref().map(page_count),
            _ => None,
        };
        let badge = badge.filter(|count| count != "0").map(|count| format!("({count})"));
        let letters = if is_current { usize::MAX } else { letters };
        let name: String = area.title().chars().take(letters).collect();
        let text = format!("{} {name}", area.number());
        (label(text.trim_end().to_owned() + &badge.unwrap_or_default(), is_current), *first)
    };
    allowed
        .chunk_by(|one, next| one.area() == next.area())
        .filter_map(<[_]>::first)
        .map(link)
        .collect()
}

fn label(text: String, is_current: bool) -> Span<'static> {
    match is_current {
        true => Span::styled(format!("[{text}]"), style(Tone::Heading)),
        false => Span::raw(format!(" {text} ")),
    }
}
