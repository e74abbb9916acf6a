//! Downloading a file into a source's folder, where it is kept under its checksum.

use std::fs;
use std::path::{Path, PathBuf};

use bstd_base::{Domain, Error, Progress, Result};
use bstd_fetch::{DEFAULT_STALL_TIMEOUT, Download, DownloadProgress, Downloaded};

use crate::SourceJob;

/// One file to download into a source's folder.
pub(crate) struct DownloadRequest<'a> {
    pub url: &'a str,
    pub bearer_auth: bool,
    pub folder: &'a Path,
    /// The checksum of an earlier download, which the server may say is still current.
    pub known: Option<&'a str>,
    /// A file with any other checksum is not kept.
    pub expected: Option<&'a str>,
}

/// The path of the download with this checksum. `None` for a ref that is no plain name, since it could escape
/// the folder.
pub(super) fn downloaded_file(folder: &Path, sha256: &str) -> Option<PathBuf> {
    sha256.chars().all(|c| c.is_ascii_alphanumeric()).then(|| folder.join(sha256))
}

impl DownloadRequest<'_> {
    /// Downloads the file, and returns its checksum.
    pub fn download(&self, job: &SourceJob) -> Result<String> {
        let Self { url, bearer_auth, folder, .. } = *self;
        let failed = |cause: &dyn std::fmt::Display| {
            Error::new(Domain::Source, format!("Error mirroring {url}: {cause}"))
        };
        let etag_file = |sha256: &str| folder.join(format!("{sha256}.etag"));
        let known =
            self.known.filter(|sha256| downloaded_file(folder, sha256).is_some_and(|file| file.is_file()));
        let etag = known.and_then(|sha256| fs::read_to_string(etag_file(sha256)).ok());
        bstd_fetch::netrc_warning(job.environment).inspect(|warning| job.reporter.warn(warning));

        let staging =
            job.store.scratch_in(folder.parent().unwrap_or(folder)).map_err(|error| failed(&error))?;
        let on_progress = &|DownloadProgress { bytes, total_bytes, elapsed }| {
            job.reporter.sink().progress(Progress::after(elapsed, bytes, total_bytes.unwrap_or(0)));
        };
        let request = Download {
            url,
            etag: etag.as_deref(),
            bearer_auth,
            has_checksum: self.expected.is_some(),
            stall_timeout: job.python.fetch_timeout.unwrap_or(DEFAULT_STALL_TIMEOUT),
            environment: job.environment,
            on_progress,
        };
        let outcome = bstd_fetch::download(&request, staging.path(), &|| job.cancel.is_cancelled());
        job.cancel.check()?;
        match outcome.map_err(|error| failed(&error).temporary(error.is_temporary()))? {
            Downloaded::NotModified => {
                known.map(str::to_owned).ok_or_else(|| failed(&"the server sent no file"))
            }
            Downloaded::File { file, sha256, etag } => {
                if let Some(expected) = self.expected.filter(|expected| *expected != sha256) {
                    let message =
                        format!("File downloaded from {url} has sha256sum '{sha256}', not '{expected}'");
                    return Err(Error::new(Domain::Source, message));
                }
                fs::create_dir_all(folder).map_err(|error| failed(&error))?;
                // Sync before the rename, because the name is later trusted as the checksum of the contents.
                file.as_file().sync_data().map_err(|error| failed(&error))?;
                file.persist(folder.join(&sha256)).map_err(|error| failed(&error))?;
                if let Some(etag) = etag {
                    fs::write(etag_file(&sha256), etag).map_err(|error| failed(&error))?;
                }
                Ok(sha256)
            }
        }
    }
}
