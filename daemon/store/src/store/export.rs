//! Writes a tree from the CAS as a tar archive.
//!
//! The bytes are those of Python's `tarfile` in its PAX format, as BuildStream's are: projects publish the
//! checksums of these archives.

use std::io::{self, Read, Write};

use crate::error::Result;
use crate::{Entry, STAGED_MTIME, Store, StoreError, Tree};

const BLOCK_BYTES: u64 = 512;
/// An archive's length is a multiple of this.
const RECORD_BYTES: u64 = 20 * BLOCK_BYTES;
const NAME_BYTES: usize = 100;
/// The largest size that fits a header's eleven octal digits.
const MAX_HEADER_SIZE: u64 = (1 << 33) - 1;

impl Store {
    /// Writes a whole archive whose members' names start with `prefix`. They are owned by root and dated
    /// [`STAGED_MTIME`]. A failure of the writer is a [`StoreError::Stream`].
    pub fn export_tar(&self, tree: &Tree, prefix: &str, writer: impl Write) -> Result<()> {
        let mut archive = Archive { writer, length: 0 };
        let mut open = vec![(prefix.to_owned(), tree.entries())];
        while let Some((prefix, entries)) = open.last_mut() {
            let Some((name, entry)) = entries.next() else {
                open.pop();
                continue;
            };
            let path = format!("{prefix}{name}");
            let mtime = STAGED_MTIME.seconds.unsigned_abs();
            let header = Header { kind: b'0', path: &path, target: "", mode: 0o755, size: 0, mtime };
            let written = match entry {
                Entry::File(file) => {
                    let mode = if file.executable { 0o755 } else { 0o644 };
                    let header = Header { mode, size: file.digest.size(), ..header };
                    archive.append(&header, self.open_blob(&file.digest)?)
                }
                Entry::Symlink(target) => {
                    archive.append(&Header { kind: b'2', target, mode: 0o777, ..header }, io::empty())
                }
                Entry::Directory(child) => {
                    let path = format!("{path}/");
                    open.push((path.clone(), child.entries()));
                    archive.append(&Header { kind: b'5', path: &path, ..header }, io::empty())
                }
            };
            written.map_err(StoreError::Stream)?;
        }
        archive.finish().map_err(StoreError::Stream)
    }
}

struct Header<'a> {
    /// The type flag: `0` for a file, `2` for a symlink, `5` for a folder, `x` for PAX records.
    kind: u8,
    path: &'a str,
    target: &'a str,
    mode: u32,
    size: u64,
    mtime: u64,
}

impl Header<'_> {
    /// The PAX records for the fields that [`Self::block`] cannot hold.
    fn records(&self) -> String {
        let mut records = String::new();
        for (key, text) in [("path", self.path), ("linkpath", self.target)] {
            if text.len() > NAME_BYTES || !text.is_ascii() {
                records += &record(key, text);
            }
        }
        if self.size > MAX_HEADER_SIZE {
            records += &record("size", &self.size.to_string());
        }
        records
    }

    fn block(&self) -> [u8; BLOCK_BYTES as usize] {
        let ascii = |text: &str| -> String {
            text.chars().map(|it| if it.is_ascii() { it } else { '?' }).take(NAME_BYTES).collect()
        };
        let size = if self.size > MAX_HEADER_SIZE { 0 } else { self.size };
        let fields = [
            (0, ascii(self.path)),
            (100, format!("{:07o}\0{:07o}\0{:07o}\0{size:011o}\0{:011o}", self.mode, 0, 0, self.mtime)),
            // The checksum counts as spaces while it is worked out.
            (148, " ".repeat(8)),
            (156, char::from(self.kind).to_string()),
            (157, ascii(self.target)),
            (257, "ustar\x0000".to_owned()),
        ];
        let mut block = [0; BLOCK_BYTES as usize];
        for (offset, text) in fields {
            block[offset..offset + text.len()].copy_from_slice(text.as_bytes());
        }
        let checksum: u32 = block.iter().copied().map(u32::from).sum();
        block[148..155].copy_from_slice(format!("{checksum:06o}\0").as_bytes());
        block
    }
}

/// One PAX record. It starts with its length, which counts its own digits.
fn record(key: &str, value: &str) -> String {
    let rest = format!(" {key}={value}\n");
    let with_digits_of = |length: usize| rest.len() + length.to_string().len();
    format!("{}{rest}", with_digits_of(with_digits_of(rest.len())))
}

struct Archive<W: Write> {
    writer: W,
    length: u64,
}

impl<W: Write> Archive<W> {
    fn append(&mut self, header: &Header, data: impl Read) -> io::Result<()> {
        let records = header.records();
        if !records.is_empty() {
            let size = records.len() as u64;
            let extension =
                Header { kind: b'x', path: "././@PaxHeader", target: "", mode: 0, size, mtime: 0 };
            self.write_blocks(extension.block().as_slice().chain(records.as_bytes()))?;
        }
        self.write_blocks(header.block().as_slice().chain(data))
    }

    fn write_blocks(&mut self, mut data: impl Read) -> io::Result<()> {
        self.length += io::copy(&mut data, &mut self.writer)?;
        self.pad_to(self.length.next_multiple_of(BLOCK_BYTES))
    }

    fn pad_to(&mut self, length: u64) -> io::Result<()> {
        self.length += io::copy(&mut io::repeat(0).take(length - self.length), &mut self.writer)?;
        Ok(())
    }

    /// Ends the archive with at least two empty blocks.
    fn finish(mut self) -> io::Result<()> {
        self.pad_to((self.length + 2 * BLOCK_BYTES).next_multiple_of(RECORD_BYTES))?;
        self.writer.flush()
    }
}

#[cfg(test)]
mod tests {
    use crate::testing::{saved, store};

    #[test]
    fn a_record_counts_the_digits_of_its_length() {
        for length in 0..1100 {
            let record = super::record("path", &"a".repeat(length));
            assert!(record.starts_with(&format!("{} ", record.len())));
        }
    }

    #[test]
    fn members_are_sorted_and_keep_their_names() {
        let (_folder, store) = store();
        let long = "é".repeat(80);
        let tree = saved(&store, &["b/tool*=1", "a=22", &format!("{long}->.//{long}")]);
        let mut bytes = Vec::new();
        store.export_tar(&tree, "./", &mut bytes).unwrap();

        let describe = |member: tar::Entry<_>| {
            let text = |bytes: &[u8]| String::from_utf8(bytes.to_vec()).unwrap();
            let target = text(&member.link_name_bytes().unwrap_or_default());
            format!(
                "{} {:o} {} {target}",
                text(&member.path_bytes()),
                member.header().mode().unwrap(),
                member.size()
            )
        };
        let members: Vec<_> = tar::Archive::new(&*bytes).entries().unwrap().flatten().map(describe).collect();
        assert_eq!(
            members,
            ["./a 644 2 ", "./b/ 755 0 ", "./b/tool 755 1 ", &format!("./{long} 777 0 .//{long}")]
        );
    }
}
