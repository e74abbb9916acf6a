//! `<cachedir>/bstd`, the folder that BuildStream does not read, and its format version.

use std::fs;
use std::io::Write;
use std::path::PathBuf;

use crate::StoreError;
use crate::error::{At, Result, is_absent};

const FORMAT_VERSION: u32 = 1;
const VERSION_FILE: &str = "version";

pub(super) struct PrivateFolder {
    path: PathBuf,
}

impl PrivateFolder {
    pub(super) fn open(path: PathBuf) -> Result<Self> {
        let folder = Self { path };
        folder.is_versioned()?;
        Ok(folder)
    }

    pub(super) fn create(&self) -> Result<PathBuf> {
        if !self.is_versioned()? {
            fs::create_dir_all(&self.path).at(&self.path)?;
            // One write, so that the file is empty or whole.
            let file = fs::File::options()
                .write(true)
                .create(true)
                .truncate(false)
                .open(self.path.join(VERSION_FILE));
            file.and_then(|mut file| file.write_all(format!("{FORMAT_VERSION}\n").as_bytes()))
                .at(&self.path)?;
        }
        Ok(self.path.clone())
    }

    /// Whether there is a version file. A version other than ours is an error.
    fn is_versioned(&self) -> Result<bool> {
        let path = self.path.join(VERSION_FILE);
        let text = match fs::read_to_string(&path) {
            Err(error) if is_absent(&error) => return Ok(false),
            result => result.at(&path)?,
        };
        match text.trim() {
            // What a crash leaves of a new file.
            "" => Ok(false),
            found if found.parse() == Ok(FORMAT_VERSION) => Ok(true),
            found => Err(StoreError::UnsupportedFormat {
                path: self.path.clone(),
                found: found.to_owned(),
                supported: FORMAT_VERSION,
            }),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Store;
    use crate::testing::store;

    #[test]
    fn a_newer_format_is_refused() {
        let (_folder, store) = store();
        let version = store.private_dir().unwrap().join(VERSION_FILE);
        assert_eq!(fs::read_to_string(&version).unwrap(), "1\n");
        fs::write(version, "2\n").unwrap();
        assert!(matches!(store.private_dir(), Err(StoreError::UnsupportedFormat { .. })));
        assert!(Store::open(store.root()).unwrap_err().to_string().contains("upgrade bstd"));
    }
}
