//! What a client's surroundings say about reaching servers.

use std::path::PathBuf;
use std::sync::Arc;

use bstd_base::Environment;

use crate::CredentialHelpers;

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
