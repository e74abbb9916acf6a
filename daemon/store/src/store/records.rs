//! Records: small JSON files of bstd's own, each named by a kind and further names.

use std::fs;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::refs::read_ref;
use crate::error::{At, Result, is_absent};
use crate::file_system::list_folder;
use crate::{Store, StoreError};

pub(super) const RECORDS: &str = "bstd/records";

impl Store {
    /// Reads a record. One that cannot be read counts as absent.
    pub fn record<T: DeserializeOwned>(&self, names: &[&str]) -> Option<T> {
        serde_json::from_slice(&read_ref(&self.ref_path(RECORDS, names).ok()?).ok()??).ok()
    }

    /// Writes a record. The blobs that it names must have been stored.
    pub fn put_record(&self, names: &[&str], record: &impl Serialize) -> Result<()> {
        let bytes = serde_json::to_vec(record).map_err(|error| StoreError::Stream(error.into()))?;
        self.write_ref(&self.ref_path(RECORDS, names)?, &bytes)
    }

    /// The names of all records of a kind, the kind included.
    pub fn record_names(&self, kind: &str) -> Result<Vec<Vec<String>>> {
        self.record_names_below(&[kind])
    }

    /// The names of all records whose names start with these.
    pub fn record_names_below(&self, first: &[&str]) -> Result<Vec<Vec<String>>> {
        let mut found = Vec::new();
        let mut folders =
            vec![(Vec::from_iter(first.iter().map(|it| it.to_string())), self.ref_path(RECORDS, first)?)];
        while let Some((names, folder)) = folders.pop() {
            for (name, path) in list_folder(&folder)? {
                let names = [&names[..], &[name]].concat();
                if path.is_dir() { folders.push((names, path)) } else { found.push(names) }
            }
        }
        Ok(found)
    }

    /// Removes a record, or all whose names start with these.
    pub fn remove_records(&self, names: &[&str]) -> Result<()> {
        let path = self.ref_path(RECORDS, names)?;
        match if path.is_dir() { fs::remove_dir_all(&path) } else { fs::remove_file(&path) } {
            Err(error) if is_absent(&error) => Ok(()),
            result => result.at(&path),
        }
    }
}
