use bstd_store::Entry;
use tar::{Builder, EntryType, Header};

use super::*;
use crate::ExceededLimit;

fn append(builder: &mut Builder<Vec<u8>>, kind: EntryType, name: &str, link: &str, data: &[u8]) {
    let mut header = Header::new_gnu();
    let path = name.trim_end_matches('*');
    header.as_old_mut().name[..path.len()].copy_from_slice(path.as_bytes());
    header.set_link_name_literal(link).unwrap();
    header.set_entry_type(kind);
    header.set_mode(if name.ends_with('*') { 0o700 } else { 0o055 });
    header.set_size(data.len() as u64);
    header.set_cksum();
    builder.append(&header, data).unwrap();
}

/// An archive of `file=content`, `executable*=content`, `symlink->target`, `hardlink=>target`,
/// `folder/` and `pipe|`.
fn archive(lines: &[&str]) -> Vec<u8> {
    let mut builder = Builder::new(Vec::new());
    for line in lines {
        if let Some((name, target)) = line.split_once("->") {
            append(&mut builder, EntryType::Symlink, name, target, b"");
        } else if let Some((name, target)) = line.split_once("=>") {
            append(&mut builder, EntryType::Link, name, target, b"");
        } else if let Some((name, content)) = line.split_once('=') {
            append(&mut builder, EntryType::Regular, name, "", content.as_bytes());
        } else {
            let kind = if line.ends_with('|') { EntryType::Fifo } else { EntryType::Directory };
            append(&mut builder, kind, line, "", b"");
        }
    }
    builder.into_inner().unwrap()
}

/// The files and symlinks of an unpacked archive, in the notation of [`archive`].
fn unpack_within(
    bytes: &[u8],
    base_dir: &str,
    limits: ArchiveLimits,
    cancelled: bool,
) -> Result<Vec<String>, FetchError> {
    let folder = tempfile::tempdir().unwrap();
    let (store, path) = (Store::open(folder.path()).unwrap(), folder.path().join("archive"));
    std::fs::write(&path, bytes).unwrap();
    let tree = unpack_tar(&store, &path, base_dir, limits, &|| cancelled)?;
    assert!(store.has_tree(&tree.digest()));
    let describe = |path: String| match tree.get(&path)? {
        Entry::File(file) => {
            let content = store.read(&file.digest).unwrap();
            Some(format!(
                "{path}{}={}",
                if file.executable { "*" } else { "" },
                String::from_utf8_lossy(&content)
            ))
        }
        Entry::Symlink(target) => Some(format!("{path}->{target}")),
        Entry::Directory(_) => None,
    };
    Ok(tree.paths().into_iter().filter_map(describe).collect())
}

fn unpack_until(bytes: &[u8], base_dir: &str, cancelled: bool) -> Result<Vec<String>, FetchError> {
    unpack_within(bytes, base_dir, ArchiveLimits::default(), cancelled)
}

fn unpack(lines: &[&str], base_dir: &str) -> Result<Vec<String>, FetchError> {
    unpack_until(&archive(lines), base_dir, false)
}

#[test]
fn the_first_matching_folder_is_the_base() {
    let lines = ["README=0", "./b/f=1", "a/x/f*=2", "a/pipe|"];
    assert_eq!(unpack(&lines, "*").unwrap(), ["x/f*=2"]);
    assert_eq!(unpack(&lines, "**/x").unwrap(), ["f*=2"]);
    assert_eq!(unpack(&lines, "b").unwrap(), ["f=1"]);
    assert_eq!(unpack(&lines, "").unwrap(), ["README=0", "a/x/f*=2", "b/f=1"]);
    assert!(matches!(unpack(&lines, "README"), Err(FetchError::NoBaseDirectory(_))));
    assert_eq!(unpack(&["./", "./a/", "./a/f=1"], "*").unwrap(), ["a/f=1"]);
}

#[test]
fn hard_links_share_later_writes_and_may_leave_the_base() {
    assert_eq!(unpack(&["p/a=1", "p/b=>p/a", "p/a*=2"], "*").unwrap(), ["a*=2", "b*=2"]);
    assert_eq!(unpack(&["z/a=1", "z/b=>z/a", "p/c=>z/b"], "p").unwrap(), ["c=1"]);
    assert_eq!(unpack(&["a=1", "a=>a"], "").unwrap(), ["a=1"]);
    assert!(matches!(unpack(&["a=>b", "b=1"], ""), Err(FetchError::BadMember { .. })));
}

#[test]
fn writes_follow_symlinks() {
    let lines = ["usr/lib/", "lib->usr/lib", "lib/", "lib/x/f=1", "l->usr/new", "l=2", "abs->/etc"];
    assert_eq!(
        unpack(&lines, "").unwrap(),
        ["abs->/etc", "l->usr/new", "lib->usr/lib", "usr/new=2", "usr/lib/x/f=1"]
    );
    for lines in [["l->l", "l/f=1"], ["l->x", "l/f=1"], ["f=1", "f/"], ["d/", "d=1"]] {
        assert!(matches!(unpack(&lines, ""), Err(FetchError::BadMember { .. })), "{lines:?}");
    }
}

#[test]
fn absolute_names_count_from_the_top_of_the_tree() {
    let lines = ["/", "/opt/", "//opt/a=1", "/opt/h=>opt/a", "/opt/l->/etc"];
    assert_eq!(unpack(&lines, "").unwrap(), ["opt/a=1", "opt/h=1", "opt/l->/etc"]);
    assert_eq!(unpack(&["p//f=1"], "p").unwrap(), ["f=1"]);
    assert!(matches!(unpack(&["/a=1", "/b=>/a"], ""), Err(FetchError::HardLinkOutside { .. })));
}

#[test]
fn nothing_lands_outside() {
    let cases: [&[&str]; 6] =
        [&["../f=1"], &["/../f=1"], &["a/../../f=1"], &["l->..", "l/f=1"], &["l->/f", "l=1"], &["f=>../g"]];
    for lines in cases {
        assert!(unpack(lines, "").unwrap_err().to_string().contains("outside the staging area"), "{lines:?}");
    }
}

/// One file, with the records of a PAX header before it.
fn extended(records: &[(&str, &str)], data: &str) -> Vec<u8> {
    let mut builder = Builder::new(Vec::new());
    builder.append_pax_extensions(records.iter().map(|(key, value)| (*key, value.as_bytes()))).unwrap();
    append(&mut builder, EntryType::Regular, "short", "", data.as_bytes());
    builder.get_ref().clone()
}

/// The file `old`: an `a` between two holes, mapped by a header and by `blocks` more that add nothing.
fn old_sparse_file(blocks: usize) -> Vec<u8> {
    let mut header = Header::new_gnu();
    header.set_path("old").unwrap();
    header.set_entry_type(EntryType::GNUSparse);
    header.set_size(1);
    let gnu = header.as_gnu_mut().unwrap();
    gnu.sparse[0].set_offset(1);
    gnu.sparse[0].set_length(1);
    gnu.set_real_size(3);
    gnu.set_is_extended(true);
    header.set_cksum();
    let mut continued = [0; 512];
    continued[504] = 1;
    [header.as_bytes(), &continued.repeat(blocks - 1)[..], &[0; 512], &[b'a'; 512]].concat()
}

#[test]
fn long_names_and_sparse_files() {
    let long = "n".repeat(150);
    let mut builder = Builder::new(Vec::new());
    append(&mut builder, EntryType::XGlobalHeader, "global", "", b"13 comment=x\n");
    append(&mut builder, EntryType::GNULongName, "././@LongLink", "", format!("{long}\0").as_bytes());
    append(&mut builder, EntryType::Regular, "short", "", b"gnu");
    let leading_map = format!("{:\0<512}abc", "2\n1\n2\n4\n1\n");
    let members: [(&[(&str, &str)], &str); 4] = [
        (&[("path", "a\nb")], "pax"),
        (
            &[
                ("path", "v0"),
                ("GNU.sparse.size", "3"),
                ("GNU.sparse.offset", "1"),
                ("GNU.sparse.numbytes", "1"),
            ],
            "a",
        ),
        (&[("GNU.sparse.name", "v0.1"), ("GNU.sparse.size", "3"), ("GNU.sparse.map", "0,1,2,1")], "ab"),
        (&[("GNU.sparse.name", "v1"), ("GNU.sparse.major", "1"), ("GNU.sparse.realsize", "6")], &leading_map),
    ];
    let parts = members.map(|(records, data)| extended(records, data));
    let files =
        unpack_until(&[builder.get_ref().clone(), old_sparse_file(2), parts.concat()].concat(), "", false);
    let gnu = format!("{long}=gnu");
    assert_eq!(files.unwrap(), ["a\nb=pax", &gnu, "old=\0a\0", "v0=\0a\0", "v0.1=a\0b", "v1=\0ab\0c\0"]);
}

#[test]
fn sizes_and_entries_add_up_to_their_limits() {
    let limits = ArchiveLimits { size: 4096, entries: 3, ..ArchiveLimits::default() };
    let exceeded = |bytes: Vec<u8>| match unpack_within(&bytes, "", limits, false) {
        Err(FetchError::OverLimit(exceeded)) => Some(exceeded),
        outcome => outcome.map(|_| None).unwrap(),
    };
    let half = format!("f={}", "x".repeat(2048 - 512));
    assert_eq!(exceeded(archive(&[&half, &half])), None);
    assert_eq!(exceeded(archive(&["a/b/c=1"])), None);
    for bytes in [
        archive(&[&half, &half, "d/"]),
        extended(&[("GNU.sparse.size", "18446744073709551615")], ""),
        extended(&[("GNU.sparse.size", "0"), ("size", "5000")], ""),
        extended(&[("comment", &"x".repeat(4000))], ""),
    ] {
        assert_eq!(exceeded(bytes), Some(ExceededLimit::Size(4096)));
    }
    for bytes in [archive(&["d/"; 4]), archive(&["a/b/c/d=1"]), extended(&[("path", &"n".repeat(800))], "")] {
        assert_eq!(exceeded(bytes), Some(ExceededLimit::Entries(3)));
    }
}

#[test]
fn headers_are_bounded() {
    let repeated = |kind| {
        let mut builder = Builder::new(Vec::new());
        append(&mut builder, kind, "header", "", &[b' '; 1 << 16]);
        builder.get_ref().repeat(200)
    };
    let version_one = [("GNU.sparse.major", "1"), ("GNU.sparse.realsize", "1")];
    for (bytes, problem) in [
        (repeated(EntryType::XHeader), "8 MiB of headers"),
        (repeated(EntryType::XGlobalHeader), "8 MiB of headers"),
        (repeated(EntryType::GNULongName), "8 MiB of headers"),
        (extended(&[("path", &"n".repeat(4097))], ""), "4096 bytes"),
        (extended(&[("linkpath", &"n".repeat(4097))], ""), "4096 bytes"),
        (extended(&version_one, &format!("{:\0<512}", "9999999\n")), "1048576 extents"),
        (old_sparse_file(50_000), "1048576 extents"),
    ] {
        let error = unpack_until(&bytes, "", false).unwrap_err().to_string();
        assert!(error.ends_with(problem), "{error}");
    }
}

#[test]
fn a_long_chain_of_hard_links_is_followed_once() {
    let lines = [&["f=1"][..], &["f=>f"; 20_000]].concat();
    assert_eq!(unpack(&lines, "").unwrap(), ["f=1"]);
}

#[test]
fn large_files_stream_and_truncation_is_an_error() {
    let line = format!("BZh={}", "0123456789".repeat(300_000));
    let bytes = archive(&[&line]);
    assert!(unpack_until(&bytes, "", false).unwrap() == [line]);
    for length in [0, 100, 2_500_000] {
        assert!(
            matches!(unpack_until(&bytes[..length], "", false), Err(FetchError::BadArchive(_))),
            "{length}"
        );
    }
    assert!(matches!(unpack_until(&bytes, "", true), Err(FetchError::Cancelled)));
}

#[test]
fn a_failing_store_ends_the_unpacking() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("cas");
    std::fs::write(&path, archive(&["f=1"; 200])).unwrap();
    let result =
        unpack_tar(&Store::open(folder.path()).unwrap(), &path, "", ArchiveLimits::default(), &|| false);
    assert!(matches!(result, Err(FetchError::Store(_))));
}

#[test]
fn random_archives_never_panic() {
    let mut random = fastrand::Rng::with_seed(3);
    for _ in bstd_mutation::rounds(300) {
        let mut pick = |choices: &[&'static str]| choices[random.usize(..choices.len())];
        let paths = ["a", "b", "a/b", "b/a", "a/..", ".", "./a/b/c", "../a"];
        let lines = [(); 4].map(|()| [pick(&paths), pick(&["=", "->", "=>", "/"]), pick(&paths)].concat());
        let mut bytes = archive(&lines.each_ref().map(String::as_str));
        let damaged = random.usize(..bytes.len());
        bytes[damaged] = random.u8(..);
        let _ = unpack_until(&bytes, ["", "*"][random.usize(..2)], false);
    }
}

/// Otherwise damage to a header would only ever end the archive.
fn with_checksums_mended(bytes: &[u8]) -> Vec<u8> {
    let mut bytes = bytes.to_vec();
    for block in bytes.chunks_exact_mut(512).filter(|block| block[257..].starts_with(b"ustar")) {
        block[148..156].fill(b' ');
        let sum: u32 = block.iter().copied().map(u32::from).sum();
        block[148..155].copy_from_slice(format!("{sum:06o}\0").as_bytes());
    }
    bytes
}

#[test]
fn damaged_members_are_as_long_as_they_say_and_stay_inside() {
    let samples = [
        archive(&["p/a*=1", "p/l->d/..", "p/d/", "p/l/h=>p/a"])[..2560].to_vec(),
        extended(&[("path", "p/x"), ("GNU.sparse.size", "30"), ("GNU.sparse.map", "0,1,20,1")], "ab"),
        extended(&[("GNU.sparse.size", "3"), ("GNU.sparse.offset", "1"), ("GNU.sparse.numbytes", "1")], "a"),
        extended(
            &[("GNU.sparse.major", "1"), ("GNU.sparse.realsize", "6")],
            &format!("{:\0<512}a", "1\n1\n1\n"),
        ),
        old_sparse_file(1),
    ];
    let limits = ArchiveLimits { size: 1 << 20, ..ArchiveLimits::default() };
    bstd_mutation::check_bytes(&samples, 5000, |bytes| {
        let bytes = with_checksums_mended(bytes);
        let mut reader = reader::TarReader::new(&bytes[..], limits);
        let (mut members, mut digests) = (Vec::new(), contents::Digests::new());
        while let Ok(Some(member)) = reader.next_member() {
            if member.kind == MemberKind::File {
                let Ok(digest) = bstd_store::Digest::of_reader(&mut reader) else { break };
                assert!(digest.size() == reader.size() && digest.size() <= limits.size);
                digests.insert(members.len(), digest);
            }
            members.push(member);
        }
        let chosen = base_dir::select(&mut members, "*").unwrap_or_else(|_| (0..members.len()).collect());
        for path in extract::extract(&members, &digests, &chosen, limits).unwrap_or_default().paths() {
            assert!(
                path.split('/').all(|name| !matches!(name, "" | "." | "..") && !name.contains('\0')),
                "{path}"
            );
        }
    });
}
