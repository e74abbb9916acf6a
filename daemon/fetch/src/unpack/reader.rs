//! Reads the members of a tar stream.
//!
//! The tar crate is no use here: it knows nothing of PAX sparse files, and it refuses or misreads
//! oddities that BuildStream accepts, such as signed checksums, links with a size, and junk in place
//! of the end marker.

use std::io::{self, Read, Take};

use super::header::{BLOCK_SIZE, Header, PaxRecords, decimal, pax_records, record, until_nul};
use super::sparse::SparseLayout;
use super::{Member, MemberKind};
use crate::ArchiveLimits;
use crate::limits::LimitTracker;

/// The most bytes in all the extension headers before one member.
const MAX_EXTENSION_SIZE: u64 = 8 << 20;
/// The longest path that Linux accepts.
const MAX_NAME_SIZE: usize = 4096;
/// The records of a global header that mean anything here.
const GLOBAL_KEYWORDS: [&str; 4] = ["GNU.sparse.name", "path", "linkpath", "size"];

/// Yields members one by one, and reads as the contents of the latest.
pub struct TarReader<R> {
    /// Limited to what is left of the current member's data.
    input: Take<R>,
    padding: u64,
    layout: SparseLayout,
    global: PaxRecords,
    has_started: bool,
    usage: LimitTracker,
}

impl<R: Read> TarReader<R> {
    pub fn new(input: R, limits: ArchiveLimits) -> Self {
        Self {
            input: input.take(0),
            padding: 0,
            layout: SparseLayout::default(),
            global: Vec::new(),
            has_started: false,
            usage: LimitTracker::new(limits),
        }
    }

    /// The size of the current member's contents.
    pub fn size(&self) -> u64 {
        self.layout.size()
    }

    pub fn next_member(&mut self) -> io::Result<Option<Member>> {
        let mut extensions: Vec<PaxRecords> = Vec::new();
        let mut allowance = MAX_EXTENSION_SIZE;
        while let Some(header) = self.next_header()? {
            let mut extension = || self.extension(&header, &mut allowance);
            match header.flag {
                b'L' => extensions.push(vec![("path".to_owned(), until_nul(&extension()?).to_vec())]),
                b'K' => extensions.push(vec![("linkpath".to_owned(), until_nul(&extension()?).to_vec())]),
                b'x' | b'X' => extensions.push(pax_records(&extension()?)),
                b'g' => {
                    let records = pax_records(&extension()?);
                    self.set_globals(records);
                }
                _ => {
                    // Of several extension headers that say the same thing, the first counts.
                    let local = extensions.into_iter().rev().flatten().collect();
                    return self.begin_member(&header, &local).map(Some);
                }
            }
        }
        if extensions.iter().all(Vec::is_empty) { Ok(None) } else { Err(io::ErrorKind::UnexpectedEof.into()) }
    }

    fn set_globals(&mut self, records: PaxRecords) {
        for (keyword, value) in
            records.into_iter().filter(|(keyword, _)| GLOBAL_KEYWORDS.contains(&&**keyword))
        {
            self.global.retain(|(earlier, _)| *earlier != keyword);
            self.global.push((keyword, value));
        }
    }

    /// Skips to the next header. Once the archive has begun, anything but a header ends it.
    fn next_header(&mut self) -> io::Result<Option<Header>> {
        self.input.set_limit(self.input.limit().saturating_add(self.padding));
        io::copy(&mut self.input, &mut io::sink())?;
        if self.input.limit() > 0 {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        self.expect_data(BLOCK_SIZE as u64);
        let mut bytes = Vec::with_capacity(BLOCK_SIZE);
        self.input.read_to_end(&mut bytes)?;
        let header = bytes.first_chunk().copied().and_then(Header::parse);
        if header.is_none() && !self.has_started && bytes != [0; BLOCK_SIZE] {
            return Err(io::Error::new(io::ErrorKind::InvalidData, "it is not a tar file"));
        }
        self.has_started = true;
        Ok(header)
    }

    fn expect_data(&mut self, size: u64) {
        self.input.set_limit(size);
        self.padding = size.wrapping_neg() % BLOCK_SIZE as u64;
    }

    fn extension(&mut self, header: &Header, allowance: &mut u64) -> io::Result<Vec<u8>> {
        let size = header.size.saturating_add(BLOCK_SIZE as u64);
        *allowance = allowance.checked_sub(size).ok_or_else(|| {
            io::Error::other(format!("a member has more than {} MiB of headers", MAX_EXTENSION_SIZE >> 20))
        })?;
        self.usage.add_bytes(size)?;
        self.expect_data(header.size);
        let mut bytes = Vec::new();
        self.input.read_to_end(&mut bytes)?;
        Ok(bytes)
    }

    fn begin_member(&mut self, header: &Header, local: &PaxRecords) -> io::Result<Member> {
        let extended = |keyword| record(local, keyword).or_else(|| record(&self.global, keyword));
        let name = extended("GNU.sparse.name").or(extended("path")).unwrap_or(&header.name);
        let link = extended("linkpath").unwrap_or(&header.link);
        let size = extended("size").map_or(Ok(header.size), decimal)?;
        if name.len().max(link.len()) > MAX_NAME_SIZE {
            return Err(io::Error::other(format!("a member has a path of more than {MAX_NAME_SIZE} bytes")));
        }
        self.usage.add_entry(name.len() + link.len())?;

        let text = |bytes| String::from_utf8_lossy(bytes).into_owned();
        let kind = match header.flag {
            b'1' => MemberKind::HardLink(text(link)),
            b'2' => MemberKind::Symlink(text(link)),
            b'3' | b'4' | b'6' => MemberKind::Special,
            b'5' => MemberKind::Directory,
            0 if name.ends_with(b"/") => MemberKind::Directory,
            _ => MemberKind::File,
        };
        let is_link = matches!(kind, MemberKind::HardLink(_) | MemberKind::Symlink(_));
        let is_utf8 = str::from_utf8(name).is_ok() && (!is_link || str::from_utf8(link).is_ok());
        let mut name = text(name);
        if kind == MemberKind::Directory {
            name.truncate(name.trim_end_matches('/').len());
        }

        let size = if kind == MemberKind::File { size } else { 0 };
        self.expect_data(size);
        self.layout = match header.flag {
            b'S' => SparseLayout::from_gnu_header(&header.block, self.input.get_mut())?,
            _ => SparseLayout::from_pax(local, &mut self.input)?.unwrap_or_else(|| SparseLayout::dense(size)),
        };
        // By what it declares, so that a large file is refused before any of it is read.
        self.usage.add_bytes(size.max(self.layout.size()).saturating_add(BLOCK_SIZE as u64))?;
        Ok(Member { name, kind, executable: header.mode & 0o100 != 0, is_utf8 })
    }
}

impl<R: Read> Read for TarReader<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.layout.read(&mut self.input, buffer)
    }
}
