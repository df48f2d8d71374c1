//! Records what the clients saw, and checks it against the rule for releases. It knows nothing of
//! how the daemon decides.

use std::ops::Range;

/// When a call was sent and when its reply came, on one counter that all clients share.
pub type Span = Range<u64>;

#[derive(Debug)]
pub struct Release {
    pub span: Span,
    pub holder: (String, String),
    pub paths: Vec<String>,
    /// The daemon's clock had reached this time before the call was sent.
    pub not_before: i64,
    /// The grants that its audit row names.
    pub grants: Vec<String>,
}

#[derive(Debug)]
pub struct Approval {
    pub span: Span,
    pub id: String,
    /// The agent and the project.
    pub holder: (String, String),
    pub paths: Vec<String>,
    /// The grant has expired by this time at the latest.
    pub expired_by: i64,
    pub once: bool,
}

#[derive(Default)]
pub struct History {
    pub releases: Vec<Release>,
    pub approvals: Vec<Approval>,
    /// A grant's id, and when its revocation was acknowledged.
    pub revocations: Vec<(String, u64)>,
    /// Each span runs from a seal's reply until the first share was sent.
    pub sealed: Vec<Span>,
}

impl History {
    /// Calls that overlap may have taken effect in either order, so only a violation that is
    /// certain counts.
    pub fn violation(&self, release: &Release) -> Option<&'static str> {
        let Range { start, end } = release.span;
        if self.sealed.iter().any(|sealed| sealed.start < start && end < sealed.end) {
            return Some("the vault was sealed");
        }
        let mut covered = Vec::new();
        for id in &release.grants {
            let approval = self.approvals.iter().find(|approval| approval.id == *id);
            let Some(approval) = approval.filter(|approval| approval.span.start < end) else {
                return Some("its grant was not approved");
            };
            let uses = self.releases.iter().filter(|other| other.grants.contains(id));
            match () {
                () if approval.holder != release.holder => return Some("the grant is another's"),
                () if approval.expired_by <= release.not_before => return Some("it had expired"),
                () if approval.once && uses.count() > 1 => return Some("it was for one use"),
                () if self.revocations.iter().any(|(revoked, at)| revoked == id && *at < start) => {
                    return Some("it had been revoked");
                }
                () => covered.extend(&approval.paths),
            }
        }
        release
            .paths
            .iter()
            .any(|path| !covered.contains(&path))
            .then_some("a path was not granted")
    }
}

#[test]
fn the_model_finds_each_kind_of_violation() {
    let judge = |change: fn(&mut History)| {
        let (holder, id) = (("ci".to_owned(), "app".to_owned()), "g".to_owned());
        let release = |span| Release {
            span,
            holder: holder.clone(),
            paths: vec!["a".into()],
            not_before: 99,
            grants: vec![id.clone()],
        };
        let (releases, paths) = (vec![release(10..12), release(20..22)], vec!["a".into()]);
        let approvals =
            vec![Approval { span: 11..13, id, holder, paths, expired_by: 100, once: false }];
        let mut history = History { releases, approvals, ..History::default() };
        change(&mut history);
        history.violation(&history.releases[0])
    };
    assert_eq!(judge(|history| history.revocations.push(("g".into(), 11))), None);
    let violations: [fn(&mut History); 7] = [
        |history| history.sealed.push(9..13),
        |history| history.revocations.push(("g".into(), 9)),
        |history| history.approvals[0].span = 13..14,
        |history| history.approvals[0].holder.1.push('2'),
        |history| history.approvals[0].expired_by = 99,
        |history| history.approvals[0].once = true,
        |history| history.approvals[0].paths.clear(),
    ];
    assert!(violations.map(judge).iter().all(Option::is_some));
}
