//! Whether an agent's grants cover a request. No I/O; the time is passed in.

use std::{collections::BTreeSet, sync::Arc};

use bursar_shared::{names::SecretPath, time::Time};

use crate::grant::Grant;

#[derive(Debug)]
pub enum Cover {
    /// Every path is in one of these live grants.
    Granted(Vec<Arc<Grant>>),
    /// A path was refused a short while ago.
    RecentlyDenied(Arc<Grant>),
    /// Every path that is not granted has been asked for; this is the newest such request.
    Pending(Arc<Grant>),
    /// These paths have yet to be asked for.
    NotRequested { paths: BTreeSet<SecretPath>, granted: BTreeSet<SecretPath> },
}

/// `grants` must all have the same agent. Those that are live or pending must also have the same
/// project and `via`, but a refusal holds whatever it was for.
pub fn cover(grants: &[Arc<Grant>], wanted: &BTreeSet<SecretPath>, now: Time) -> Cover {
    let grants = || grants.iter();
    let mut open: BTreeSet<_> = wanted.iter().collect();
    let mut takes_some = |grant: &&Arc<Grant>| {
        let before = open.len();
        open.retain(|path| !grant.paths.contains(*path));
        open.len() < before
    };
    // A one-use grant is used only for paths that no reusable grant covers.
    let live = |once: bool| grants().filter(move |grant| grant.is_live(now) && grant.once == once);
    let used: Vec<_> = live(false).chain(live(true)).filter(&mut takes_some).cloned().collect();
    if open.is_empty() {
        return Cover::Granted(used);
    }

    let names_open = |grant: &&Arc<Grant>| open.iter().any(|path| grant.paths.contains(*path));
    if let Some(grant) = grants().filter(|grant| grant.blocks_new_request(now)).find(names_open) {
        return Cover::RecentlyDenied(grant.clone());
    }
    let pending: Vec<_> =
        grants().filter(|grant| grant.is_pending(now)).filter(names_open).collect();
    let is_asked = |path: &SecretPath| pending.iter().any(|grant| grant.paths.contains(path));
    let paths: BTreeSet<_> = open.iter().copied().filter(|path| !is_asked(path)).cloned().collect();
    match pending.into_iter().max_by_key(|grant| grant.serial) {
        Some(grant) if paths.is_empty() => Cover::Pending(grant.clone()),
        _ => Cover::NotRequested {
            paths,
            granted: wanted.iter().filter(|path| !open.contains(path)).cloned().collect(),
        },
    }
}

/// As [`cover`], for a host. `grant` is the one that decides about it, if there is one.
pub fn cover_of_host(grant: Option<Arc<Grant>>, now: Time) -> Cover {
    match grant {
        Some(grant) if grant.is_live(now) => Cover::Granted(vec![grant]),
        Some(grant) if grant.blocks_new_request(now) => Cover::RecentlyDenied(grant),
        Some(grant) if grant.is_pending(now) => Cover::Pending(grant),
        _ => Cover::NotRequested { paths: BTreeSet::new(), granted: BTreeSet::new() },
    }
}

#[cfg(test)]
mod tests {
    use bursar_shared::{
        api::{GrantStatus::*, *},
        names,
    };

    use super::*;

    fn paths(text: &str) -> BTreeSet<SecretPath> {
        text.split(' ').map(|path| path.parse().unwrap()).collect()
    }

    fn grant(serial: i64, status: GrantStatus, named: &str, expires_at: i64, once: bool) -> Grant {
        let id = format!("g{serial}").parse().unwrap();
        Grant {
            serial,
            status,
            paths: paths(named),
            once,
            expires_at: Time::from_millis(expires_at),
            decided_at: Some(Time::default()),
            ..Grant::pending(id, "a".parse().unwrap(), "p".parse().unwrap(), Time::default())
        }
    }

    #[test]
    fn table() {
        let grants = [
            grant(1, Approved, "b once", 100, true),
            grant(2, Approved, "a b", 100, false),
            grant(3, Pending, "c", 200, false),
            grant(4, Pending, "d", 200, false),
            grant(5, Denied, "e", 50, false),
            grant(6, Revoked, "f", 0, false),
        ]
        .map(Arc::new);
        let cases = [
            ("b", 99, "granted g2"),
            ("a once", 99, "granted g2 g1"),
            ("a", 100, "ask a"),
            ("a c", 10, "wait g3"),
            ("c d", 10, "wait g4"),
            ("a c x", 10, "ask x"),
            ("c", 200, "ask c"),
            ("a c e", 49, "barred g5"),
            ("e", 50, "ask e"),
            ("f", 10, "ask f"),
            ("f", -10, "ask f"),
        ];
        for (wanted, now, expected) in cases {
            let found = match cover(&grants, &paths(wanted), Time::from_millis(now)) {
                Cover::Granted(used) => {
                    format!("granted {}", names::join(used.iter().map(|grant| &grant.id), " "))
                }
                Cover::RecentlyDenied(grant) => format!("barred {}", grant.id),
                Cover::Pending(grant) => format!("wait {}", grant.id),
                Cover::NotRequested { paths, .. } => format!("ask {}", names::join(paths, " ")),
            };
            assert_eq!(found, expected, "{wanted} at {now}");
        }
    }
}
