//! Writes a tree from the CAS as a tar archive.

use std::io::{self, Read, Write};

use tar::{Builder, EntryType, Header};

use crate::error::Result;
use crate::{Entry, STAGED_MTIME, Store, StoreError, Tree};

impl Store {
    /// Writes a whole archive whose members are named `./...`, owned by root and dated
    /// [`STAGED_MTIME`]. A failure of the writer is a [`StoreError::Stream`].
    pub fn export_tar(&self, tree: &Tree, writer: impl Write) -> Result<()> {
        self.export_tar_under(tree, ".", STAGED_MTIME.seconds.unsigned_abs(), writer)
    }

    /// Like [`Store::export_tar`], with another folder name (or none) and date.
    pub fn export_tar_under(&self, tree: &Tree, folder: &str, mtime: u64, writer: impl Write) -> Result<()> {
        let mut archive = Archive { builder: Builder::new(writer), mtime };
        let separator = if folder.is_empty() || folder.ends_with('/') { "" } else { "/" };
        let mut open = vec![(format!("{folder}{separator}"), tree.entries())];
        while let Some((prefix, entries)) = open.last_mut() {
            let Some((name, entry)) = entries.next() else {
                open.pop();
                continue;
            };
            let path = format!("{prefix}{name}");
            let written = match entry {
                Entry::File(file) => {
                    let mode = if file.executable { 0o755 } else { 0o644 };
                    let header = archive.header(EntryType::Regular, mode, file.digest.size());
                    archive.append(header, &path, "", self.open_blob(&file.digest)?)
                }
                Entry::Symlink(target) => {
                    archive.append(archive.header(EntryType::Symlink, 0o777, 0), &path, target, io::empty())
                }
                Entry::Directory(child) => {
                    let path = path + "/";
                    open.push((path.clone(), child.entries()));
                    archive.append(archive.header(EntryType::Directory, 0o755, 0), &path, "", io::empty())
                }
            };
            written.map_err(StoreError::Stream)?;
        }
        archive.builder.into_inner().and_then(|mut writer| writer.flush()).map_err(StoreError::Stream)
    }
}

struct Archive<W: Write> {
    builder: Builder<W>,
    mtime: u64,
}

impl<W: Write> Archive<W> {
    fn header(&self, kind: EntryType, mode: u32, size: u64) -> Header {
        let mut header = Header::new_ustar();
        header.set_entry_type(kind);
        header.set_mode(mode);
        header.set_size(size);
        header.set_mtime(self.mtime);
        header.set_uid(0);
        header.set_gid(0);
        header
    }

    /// Fills in the names by hand, because the tar crate would normalise them.
    fn append(&mut self, mut header: Header, path: &str, target: &str, data: impl Read) -> io::Result<()> {
        let fields = header.as_old_mut();
        let mut extensions = Vec::new();
        for (key, text, field) in
            [("path", path, &mut fields.name), ("linkpath", target, &mut fields.linkname)]
        {
            let length = text.len().min(field.len());
            field[..length].copy_from_slice(&text.as_bytes()[..length]);
            if length < text.len() || !text.is_ascii() {
                extensions.push((key, text.as_bytes()));
            }
        }
        header.set_cksum();
        self.builder.append_pax_extensions(extensions)?;
        self.builder.append(&header, data)
    }
}

#[cfg(test)]
mod tests {
    use crate::testing::{saved, store};

    #[test]
    fn members_are_sorted_and_keep_their_names() {
        let (_folder, store) = store();
        let long = "é".repeat(80);
        let tree = saved(&store, &["b/tool*=1", "a=22", &format!("{long}->.//{long}")]);
        let mut bytes = Vec::new();
        store.export_tar(&tree, &mut bytes).unwrap();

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
