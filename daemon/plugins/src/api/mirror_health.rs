//! Which mirrors keep failing. The record is the daemon's, so all sources and commands share it.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

/// The number of failures in a row after which a mirror is tried last.
const MAX_FAILURES: u32 = 3;
/// How long a mirror is tried last, from its latest failure.
const TRIED_LAST_FOR: Duration = Duration::from_secs(5 * 60);
const FORGOTTEN_AFTER: Duration = Duration::from_secs(60 * 60);

static FAILURES: Mutex<Failures> = Mutex::new(Failures(BTreeMap::new()));

/// The names under which a mirror's failures are counted: one for a single alias, and one for all its aliases
/// on one host. There are none for what is never moved: an alias's own URL, and a mirror on this machine's disk.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct MirrorId(Vec<String>);

impl MirrorId {
    pub fn of_prefix(mirror: &str, prefix: &str) -> Self {
        let host = match prefix.split_once("://") {
            Some(("file", _)) => None,
            Some((_, rest)) => rest.split('/').next(),
            // The short form of SSH, `user@host:path`.
            None => prefix.split_once(':').map(|(host, _)| host),
        };
        Self(host.map_or_else(Vec::new, |host| vec![prefix.to_owned(), format!("{mirror} {host}")]))
    }

    pub fn of_plugin(mirror: &str, alias_url: &str) -> Self {
        Self(vec![format!("{mirror} {alias_url}"), mirror.to_owned()])
    }

    /// Zero for a mirror that keeps its place. The higher it is, the later the mirror is tried.
    pub fn penalty(&self) -> usize {
        FAILURES.lock().penalty(self, Instant::now())
    }

    pub fn record_success(&self) {
        FAILURES.lock().0.retain(|name, _| !self.0.contains(name));
    }

    /// Counts a temporary error, unless it says that the mirror only lacks the file.
    pub fn record_failure(&self, message: &str) {
        if !is_about_one_file(message) {
            FAILURES.lock().add(self, Instant::now());
        }
    }
}

/// For each name, the number of failures in a row and the time of the latest.
struct Failures(BTreeMap<String, (u32, Instant)>);

impl Failures {
    fn add(&mut self, mirror: &MirrorId, now: Instant) {
        self.0.retain(|_, (_, latest)| now - *latest < FORGOTTEN_AFTER);
        for name in &mirror.0 {
            let (count, latest) = self.0.entry(name.clone()).or_insert((0, now));
            (*count, *latest) = (count.saturating_add(1), now);
        }
    }

    fn penalty(&self, mirror: &MirrorId, now: Instant) -> usize {
        let records = mirror.0.iter().filter_map(|name| self.0.get(name));
        records.filter(|(count, latest)| *count >= MAX_FAILURES && now - *latest < TRIED_LAST_FOR).count()
    }
}

/// Whether an error holds a server's answer that it lacks or withholds a file. It goes by the text, which is
/// all that a Python plugin passes on: that of our downloads, of `urllib` or of `requests`.
fn is_about_one_file(message: &str) -> bool {
    let has_status = |code| {
        message.contains(&format!("HTTP Error {code}")) || message.contains(&format!("{code} Client Error"))
    };
    // Object stores answer 403 for what they lack.
    [403, 404, 410].into_iter().any(has_status)
        || ["FTP Error 550", "No such file"].iter().any(|it| message.contains(it))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_failing_mirror_comes_back_after_a_time_and_leaves_at_its_next_failure() {
        let (mut failures, start) = (Failures(BTreeMap::new()), Instant::now());
        let mirror = MirrorId::of_prefix("office", "https://mirror.example/gnu/");
        for _ in 0..MAX_FAILURES {
            assert_eq!(failures.penalty(&mirror, start), 0);
            failures.add(&mirror, start);
        }
        assert_eq!(failures.penalty(&mirror, start), 2);
        assert_eq!(failures.penalty(&MirrorId::of_prefix("office", "https://mirror.example/kde/"), start), 1);
        let later = start + TRIED_LAST_FOR;
        assert_eq!(failures.penalty(&mirror, later), 0);
        failures.add(&mirror, later);
        assert_eq!(failures.penalty(&mirror, later), 2);
    }
}
