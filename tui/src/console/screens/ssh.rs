//! The SSH screen: generates and imports keys, and shows only their public halves.

use bursar_shared::api::{SshGenerate, SshImport, SshKeyInfo, SshKind, SshList};

use super::{
    list::{ListContent, ListScreen},
    screen::actions,
};
use crate::{
    console::{
        context::{Context, Form, Popup},
        widgets::{Cell, Column, PagedList, faint, plain},
    },
    files::ssh_key,
    present::{Document, Tone},
};

actions! {
    Generate: Char('n'), "generate", needs(SecretsWrite);
    Import: Char('i'), "import", needs(SecretsWrite);
    ShowPublicKey: Char('p'), "public key to copy", needs(SecretsInspect);
    ShowAudit: Char('t'), "history", needs(AuditRead);
}

#[derive(Default)]
pub struct SshKeys;

impl ListContent for SshKeys {
    type Item = SshKeyInfo;
    type Query = SshList;
    type Action = Action;

    const COLUMNS: &[Column] =
        &[Column("PATH", 20, 2), Column("UPDATED", 8, 0), Column("FINGERPRINT", 24, 3)];
    const SPLIT: (u16, u16) = (45, 0);

    fn title(&self, _: &PagedList) -> String {
        "SSH keys".into()
    }

    fn when_empty(&self) -> &'static str {
        "No SSH keys yet. The daemon signs with one for an agent, which never holds it. Press n to generate one, or i to import one."
    }

    fn id(key: &SshKeyInfo) -> String {
        key.path.to_string()
    }

    fn searchable(key: &SshKeyInfo) -> Option<String> {
        Some(format!("{} {}", key.path, key.fingerprint))
    }

    fn cells(&self, key: &SshKeyInfo, cx: &Context) -> Vec<Cell> {
        vec![plain(&key.path), plain(cx.times.age(key.updated_at)), faint(&key.fingerprint)]
    }

    fn describe(&self, key: &SshKeyInfo, doc: &mut Document, _: &Context) {
        match key.broker_only {
            true => doc.toned_field("private", "never leaves the daemon", Tone::Good),
            false => doc.toned_field(
                "private",
                "can be read under a grant; o on the Secrets screen makes it broker-only",
                Tone::Warn,
            ),
        }
        doc.field("public", &key.public_key);
        doc.field("fingerprint", &key.fingerprint);
        doc.heading("An agent uses it with");
        doc.paragraph(&format!("bursar run --ssh {} -- COMMAND", key.path), Tone::Plain);
    }

    fn offers(&self, action: Action, item: Option<&SshKeyInfo>, _: &Context) -> bool {
        matches!(action, Action::Generate | Action::Import) || item.is_some()
    }

    fn act(screen: &mut ListScreen<Self>, action: Action, cx: &mut Context) {
        match (action, &screen.selected) {
            (Action::ShowAudit, Some(key)) => cx.show_audit(None, format!("path:{}", key.path)),
            (Action::ShowPublicKey, Some(key)) => {
                let note = "One line for authorized_keys. `bursar ssh public` prints it unbroken.";
                cx.popup = Some(Popup::to_copy(key.path.to_string(), note, &key.public_key));
            }
            (Action::Import, _) => cx.open_form(import_form()),
            _ => cx.open_form(generate_form()),
        }
    }
}

fn generate_form() -> Form {
    Form::new("Generate an SSH key", |form, cx| {
        let key = SshGenerate {
            path: form.parse("path")?,
            kind: Some(form.parse("kind")?),
            overwrite: false,
        };
        let done = format!("generated {}", key.path);
        cx.create(key.clone(), key.path, done);
        Ok(())
    })
    .text("path", "")
    .choice("kind", SshKind::ALL, 0)
}

fn import_form() -> Form {
    Form::new("Import an SSH key", |form, cx| {
        let file = form.regular_file("file", "name the private key's file")?;
        let key = SshImport {
            path: form.parse("path")?,
            private_key: ssh_key::read(&file).map_err(|error| error.in_words())?,
            passphrase: Some(form.secret("passphrase")),
            overwrite: false,
        };
        let done = format!("imported {}; its file can now be deleted", key.path);
        cx.create(key.clone(), key.path, done);
        Ok(())
    })
    .paragraph(
        "An Ed25519 or ECDSA key in OpenSSH's format. Leave the passphrase empty if it has none.",
    )
    .text("path", "")
    .text("file", "")
    .password("passphrase")
}
