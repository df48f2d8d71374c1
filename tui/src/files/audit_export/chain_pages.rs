//! Reads the chain's rows as JSON text, and asks for each page while the one before is being written.

use std::{sync::mpsc, thread};

use bursar_shared::{
    Code, Error, Result,
    api::{AuditChain, Page},
    client::Client,
    limits,
    methods::MethodId,
};
use serde::de::IgnoredAny;
use serde_json::{json, value::RawValue};

pub fn for_each_row(
    client: &mut Client,
    range: AuditChain,
    mut visit: impl FnMut(&str) -> Result<()>,
) -> Result<()> {
    thread::scope(|scope| {
        let (sender, pages) = mpsc::sync_channel(1);
        let fetching = scope.spawn(move || {
            let mut params = AuditChain { limit: Some(limits::PAGE_ITEMS), ..range };
            loop {
                let text = client.call_for_text(MethodId::AuditChain, &json!(params), |_, _| {})?;
                params.cursor = cursor_of(&text)?;
                if sender.send(text).is_err() || params.cursor.is_none() {
                    return Ok(());
                }
            }
        });
        for text in pages {
            let page: Page<&RawValue> = serde_json::from_str(&text).map_err(unreadable)?;
            page.items.iter().try_for_each(|row| visit(row.get()))?;
        }
        fetching.join().unwrap_or_else(|_| Err(Code::Failed.error("reading the audit log failed")))
    })
}

/// The cursor comes last, so it can usually be had without parsing the rows before it.
fn cursor_of(page: &str) -> Result<Option<String>> {
    let last = page.strip_suffix('}').and_then(|page| page.rsplit_once("],\"next\":"));
    let whole = || serde_json::from_str(page).map(|page: Page<IgnoredAny>| page.next);
    last.and_then(|(_, cursor)| serde_json::from_str(cursor).ok())
        .map_or_else(whole, Ok)
        .map_err(unreadable)
}

fn unreadable(_: serde_json::Error) -> Error {
    Code::Failed
        .error("the daemon sent audit rows that this client cannot read")
        .hint("check that `bursar` and `bursard` are of the same release")
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_cursor_is_the_pages_own_wherever_it_stands() {
        for (page, expected) in [
            (r#"{"items":[{}],"next":"7"}"#, Some("7")),
            (r#"{"items":[{"a":[],"next":"1"}],"next":null}"#, None),
            (r#"{"next":"7","items":[{"a":[],"next":"1"}]}"#, Some("7")),
            (r#"{"items":[],"next":"7","later":1}"#, Some("7")),
        ] {
            assert_eq!(super::cursor_of(page).unwrap().as_deref(), expected, "{page}");
        }
    }
}
