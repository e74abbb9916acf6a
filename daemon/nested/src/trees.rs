//! Walking a tree of which parts may be missing.

use std::collections::{HashSet, VecDeque};

use bstd_remote::{Content, ErrorDetails};
use bstd_store::Digest;
use bstd_store::proto::{Directory, GetTreeResponse, Message};
use tonic::Code;

use crate::session::Session;
use crate::status::{Result, digest, invalid};

const PAGE_BYTES: usize = 1 << 20;
/// The most missing blobs that an error lists, so that it fits in a response.
const MAX_NAMED_BLOBS: usize = 10_000;

/// Visits each directory that is there once, the roots first.
struct TreeWalk {
    pending: VecDeque<Digest>,
    seen: HashSet<Digest>,
    missing: Vec<Digest>,
}

impl TreeWalk {
    fn new(roots: &[Digest]) -> Self {
        let (pending, seen) = (roots.iter().copied().collect(), roots.iter().copied().collect());
        Self { pending, seen, missing: Vec::new() }
    }

    fn next(&mut self, session: &Session) -> Result<Option<Directory>> {
        while let Some(next) = self.pending.pop_front() {
            let directory: Directory = match session.message(next) {
                Err(status) if status.code() == Code::NotFound => {
                    self.missing.push(next);
                    continue;
                }
                directory => directory?,
            };
            for child in &directory.directories {
                let child = digest(child.digest.as_ref())?;
                self.pending.extend(self.seen.insert(child).then_some(child));
            }
            return Ok(Some(directory));
        }
        Ok(None)
    }
}

/// The answers to `GetTree`. A page's token is the number of directories before it.
pub(crate) struct TreePages {
    walk: TreeWalk,
    size: usize,
    position: usize,
    upcoming: Option<Directory>,
}

impl TreePages {
    pub fn new(session: &Session, root: Digest, size: i32, token: &str) -> Result<Self> {
        let position = if token.is_empty() { Ok(0) } else { token.parse() };
        let position = position.map_err(|_| invalid(format!("{token:?} is no page token")))?;
        session.read(root)?;
        let mut walk = TreeWalk::new(&[root]);
        let mut directories = std::iter::from_fn(|| walk.next(session).transpose());
        let upcoming = directories.nth(position).transpose()?;
        let size = usize::try_from(size).ok().filter(|size| *size > 0).unwrap_or(usize::MAX);
        Ok(Self { walk, size, position, upcoming })
    }

    pub fn next(&mut self, session: &Session) -> Result<Option<GetTreeResponse>> {
        let (mut directories, mut bytes) = (Vec::new(), 0);
        while directories.len() < self.size
            && let Some(directory) =
                self.upcoming.take_if(|it| bytes == 0 || bytes + it.encoded_len() <= PAGE_BYTES)
        {
            bytes += directory.encoded_len();
            directories.push(directory);
            self.upcoming = self.walk.next(session)?;
        }
        self.position += directories.len();
        let next_page_token = self.upcoming.as_ref().map(|_| self.position.to_string()).unwrap_or_default();
        Ok((!directories.is_empty()).then_some(GetTreeResponse { directories, next_page_token }))
    }
}

impl Session {
    /// Fails with the blobs of an action's `inputs` that the client has yet to upload.
    pub(crate) fn require(&self, inputs: &Content) -> Result<()> {
        self.fetch(inputs)?;
        if self.has(inputs) {
            return Ok(());
        }
        let (mut walk, mut missing) = (TreeWalk::new(&inputs.trees), inputs.blobs.clone());
        while let Some(directory) = walk.next(self)? {
            for file in &directory.files {
                missing.push(digest(file.digest.as_ref())?);
            }
        }
        missing.extend(walk.missing);
        missing.sort_unstable();
        missing.dedup();
        missing.retain(|blob| !self.store.reuse_blob(blob));
        missing.truncate(MAX_NAMED_BLOBS);
        let Some(first) = missing.first() else { return Err(invalid("An input is not a valid tree")) };
        let message = format!("The input {first} is not in the CAS");
        Err(ErrorDetails { missing, ..ErrorDetails::default() }.status(Code::FailedPrecondition, &message))
    }
}
