//! Message templates: a subset of Jinja that is too small to exhaust the sender's memory or time.

use std::io::Cursor;

use bursar_ipc::sender::{Notice, NoticeKind};
use bursar_shared::{Code, Error, Result, api::EventKind, names, time::Time};
use minijinja::{Environment, UndefinedBehavior, Value, filters};

const SOURCE_BYTES: usize = 1_000;
const OUTPUT_BYTES: usize = 8 << 10;
const FUEL: u64 = 2_000;

fn invalid(cause: impl std::fmt::Display) -> Error {
    Code::InvalidParams.error(format!("the template cannot be used: {cause}"))
}

fn variables(notice: &Notice, host: &str) -> [(&'static str, Value); 13] {
    fn text(value: Option<&impl ToString>) -> Value {
        value.map(ToString::to_string).unwrap_or_default().into()
    }
    [
        ("kind", text(Some(&notice.kind))),
        ("severity", text(Some(&notice.severity))),
        ("summary", text(Some(&notice.summary))),
        ("time", text(Some(&notice.time))),
        ("host", text(Some(&host))),
        ("namespace", text(notice.namespace.as_ref())),
        ("agent", text(notice.agent.as_ref())),
        ("paths", names::join(&notice.paths, " ").into()),
        ("reason", text(notice.reason.as_ref())),
        ("reference", text(notice.reference.as_ref())),
        ("next_step", text(notice.next_step.as_ref())),
        ("link", text(notice.link.as_ref())),
        ("count", notice.count.into()),
    ]
}

/// Refuses constructs that could exhaust memory. Fuel limits only steps, and one `*`, or a few
/// variables that each double a string, can produce gigabytes.
fn require_simple(source: &str) -> Result<()> {
    if source.len() > SOURCE_BYTES {
        return Err(Error::too_large("the template", SOURCE_BYTES, "bytes"));
    }
    if source.replace("{%", "").replace("%}", "").contains(['*', '%']) {
        return Err(invalid("it may hold no `*`, and `%` only in `{%` and `%}`"));
    }
    for tag in source.split("{%").skip(1) {
        let mut words = tag
            .trim_start_matches(['-', '+'])
            .trim_start()
            .split(|letter: char| !letter.is_alphanumeric());
        if !matches!(words.next(), Some("if" | "elif" | "else" | "endif")) {
            return Err(invalid("the only tags are if, elif, else and endif"));
        }
    }
    Ok(())
}

fn environment(notice: &Notice, host: &str) -> Environment<'static> {
    let mut environment = Environment::empty();
    environment.set_fuel(Some(FUEL));
    environment.set_undefined_behavior(UndefinedBehavior::Strict);
    environment.add_filter("upper", filters::upper);
    environment.add_filter("lower", filters::lower);
    for (name, value) in variables(notice, host) {
        environment.add_global(name, value);
    }
    environment
}

pub fn render(source: &str, notice: &Notice, host: &str) -> Result<String> {
    require_simple(source)?;
    let (environment, mut room) = (environment(notice, host), vec![0; OUTPUT_BYTES]);
    let mut output = Cursor::new(room.as_mut_slice());
    let template = environment.template_from_str(source).map_err(invalid)?;
    template.render_captured_to((), &mut output).map_err(invalid)?;
    let written = output.position() as usize;
    room.truncate(written);
    let text = String::from_utf8_lossy(&room).trim().to_owned();
    if text.is_empty() { Err(invalid("it gives no text")) } else { Ok(text) }
}

/// Finds mistakes when the channel is added, including a misspelt name in a branch that is not
/// taken.
pub fn check(source: &str) -> Result<()> {
    require_simple(source)?;
    let sample = Notice::new(
        String::new(),
        NoticeKind::Event(EventKind::HoneyTrip),
        "a sample",
        Time::default(),
    );
    let (environment, known) =
        (environment(&sample, ""), variables(&sample, "").map(|(name, _)| name));
    let template = environment.template_from_str(source).map_err(invalid)?;
    let used = template.undeclared_variables(false);
    if let Some(unknown) = used.iter().filter(|name| !known.contains(&name.as_str())).min() {
        return Err(invalid(format!("there is no variable `{unknown}`"))
            .hint(format!("the variables are {}", known.join(", "))));
    }
    template.render(()).map(drop).map_err(invalid)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn notice(summary: &str) -> Notice {
        Notice::new(String::new(), NoticeKind::Event(EventKind::Seal), summary, Time::default())
    }

    #[test]
    fn variables_are_text_and_never_a_template() {
        let source =
            "{{ severity|upper }} {%- if agent %} {{ agent }}{% else %}: {% endif %}{{ summary }}";
        check(source).unwrap();
        assert_eq!(render(source, &notice("{{ host }}"), "h").unwrap(), "WARNING: {{ host }}");
    }

    #[test]
    fn mistakes_and_what_could_grow_are_refused() {
        for (source, cause) in [
            ("{{ summary", "syntax"),
            ("{% if agent %}{{ sumary }}{% endif %}", "`sumary`"),
            ("{{ summary|indent(9) }}", "filter"),
            ("{{ 'a' * 99999999 }}", "`*`"),
            ("{%- set a = summary ~ summary %}", "only tags"),
            ("{%for a in summary%}{%endfor%}", "only tags"),
            (&"a".repeat(1_001), "limit"),
        ] {
            let message = check(source).unwrap_err().message.clone();
            assert!(message.contains(cause), "{source}: {message}");
        }
    }

    #[test]
    fn output_and_depth_are_bounded() {
        assert!(render(&"{{summary}}".repeat(90), &notice(&"a".repeat(500)), "h").is_err());
        assert!(check(&format!("{{{{{}1{}}}}}", "(".repeat(490), ")".repeat(490))).is_err());
        // The longest chain that fits must succeed or fail without overflowing a thread's stack.
        let chain = render(&format!("{{{{count{}}}}}", "+1".repeat(490)), &notice(""), "h");
        assert!(chain.is_err() || chain.is_ok_and(|sum| sum == "491"));
    }
}
