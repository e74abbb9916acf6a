//! The store's errors as BuildStream would class them.

use bstd_base::{Domain, Error, Reason};

use crate::{StoreError, TreeError};

impl From<TreeError> for Error {
    fn from(cause: TreeError) -> Self {
        let error = Error::new(Domain::VirtualFs, cause.to_string());
        match cause.reason() {
            Some(reason) => error.reason(reason),
            None => error,
        }
    }
}

impl From<StoreError> for Error {
    fn from(cause: StoreError) -> Self {
        let error = Error::new(Domain::Cas, cause.to_string());
        match cause {
            StoreError::Tree(cause) => cause.into(),
            StoreError::Changed(_) => error.reason(Reason::SourceChanged),
            StoreError::Missing(_) => {
                error.hint("If the cache lost it in the meantime, run the command again.")
            }
            _ if cause.is_disk_full() => error.reason(Reason::CacheTooFull),
            _ => error,
        }
    }
}
