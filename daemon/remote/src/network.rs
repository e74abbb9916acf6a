//! What a client's surroundings say about reaching servers.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;

use bstd_base::Environment;

/// One client's way to servers. Its variables choose the proxy and the trusted certificates.
#[derive(Clone, Debug, Default)]
pub struct Network {
    pub environment: Arc<Environment>,
    /// Where relative paths in the variables start, and where credential helpers run.
    pub working_directory: PathBuf,
    pub credential_helpers: CredentialHelpers,
}

impl Network {
    /// The value of the first of these variables that is set.
    pub(crate) fn variable(&self, names: &[&str]) -> Option<&str> {
        names.iter().find_map(|name| self.environment.get(*name)).map(String::as_str)
    }
}

/// Programs by the hosts that they are for: a name, `*.DOMAIN` or `*`.
#[derive(Clone, Debug, Default)]
pub struct CredentialHelpers(pub BTreeMap<String, PathBuf>);

impl CredentialHelpers {
    /// The program with the most exact pattern. `*.DOMAIN` covers the domain itself too.
    pub(crate) fn for_host(&self, host: &str) -> Option<&PathBuf> {
        let host = host.to_ascii_lowercase();
        let domains = std::iter::successors(Some(&*host), |domain| Some(domain.split_once('.')?.1));
        let patterns = [host.clone()].into_iter().chain(domains.map(|domain| format!("*.{domain}")));
        patterns.chain(["*".to_owned()]).find_map(|pattern| self.0.get(&pattern))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_most_exact_pattern_chooses_the_helper() {
        let patterns = ["*", "*.example.org", "*.eu.example.org", "a.eu.example.org"];
        let helpers = CredentialHelpers(patterns.map(|it| (it.into(), it.into())).into());
        for (host, expected) in [
            ("example.com", 0),
            ("badexample.org", 0),
            ("example.org", 1),
            ("b.eu.example.org", 2),
            ("A.eu.example.org", 3),
        ] {
            assert_eq!(helpers.for_host(host).unwrap(), &PathBuf::from(patterns[expected]), "{host}");
        }
    }
}
