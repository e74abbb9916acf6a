//! What the APIs demand of a server, and recc never asks for.

use std::fs;

use bstd_nested::SocketOptions;
use bstd_remote::ErrorDetails;
use bstd_store::Digest;
use bstd_store::proto::content_addressable_storage_client::ContentAddressableStorageClient as CasClient;
use bstd_store::proto::google::bytestream::byte_stream_client::ByteStreamClient;
use bstd_store::proto::google::bytestream::{QueryWriteStatusRequest, WriteRequest};
use bstd_store::proto::{self, ActionResult, Message};
use tonic::Code;

use crate::fixture::{Fixture, code, digest};

/// The number of directories on each page, and its token.
fn pages(fixture: &Fixture, root: Digest, page_size: i32, token: &str) -> Result<Vec<(usize, String)>, Code> {
    let (root_digest, page_token) = (Some(root.into()), token.to_owned());
    let request = proto::GetTreeRequest { root_digest, page_size, page_token, ..Default::default() };
    let pages = fixture.drain(fixture.call(CasClient::new(fixture.channel.clone()).get_tree(request))?);
    Ok(pages.into_iter().map(|page| (page.directories.len(), page.next_page_token)).collect())
}

fn with_command(fixture: &Fixture, script: &str, change: impl FnOnce(&mut proto::Command)) -> proto::Action {
    let action = fixture.action(script, &[]);
    let mut command =
        Message::decode(&*fixture.store.read(&digest(&action.command_digest)).unwrap()).unwrap();
    change(&mut command);
    proto::Action { command_digest: fixture.put(&command), ..action }
}

pub fn only_the_last_page_of_a_tree_has_no_token() {
    let fixture = Fixture::new();
    let root = fixture.tree(&[("a/b/c/d/file", b"")]).digest();
    let all = pages(&fixture, root, 2, "").unwrap();
    let outline: Vec<_> = all.iter().map(|(count, token)| (*count, token.is_empty())).collect();
    assert_eq!(outline, [(2, false), (2, false), (1, true)]);
    assert_eq!(pages(&fixture, root, 2, &all[0].1).unwrap(), all[1..]);
    assert_eq!(pages(&fixture, root, 0, "other"), Err(Code::InvalidArgument));
}

pub fn a_tree_is_listed_without_its_missing_parts() {
    let fixture = Fixture::new();
    let tree = fixture.tree(&[("a/one", b""), ("b/two", b"")]);
    fs::remove_file(fixture.store.blob_path(&tree.directory("a").unwrap().digest())).unwrap();
    assert_eq!(pages(&fixture, tree.digest(), 0, "").unwrap(), [(2, String::new())]);
    assert_eq!(pages(&fixture, Digest::of(b"absent"), 0, ""), Err(Code::NotFound));
}

pub fn another_digest_function_is_refused() {
    let fixture = Fixture::new();
    let digest_function = proto::digest_function::Value::Blake3.into();
    let request = proto::FindMissingBlobsRequest { digest_function, ..Default::default() };
    let answer = fixture.call(CasClient::new(fixture.channel.clone()).find_missing_blobs(request));
    assert_eq!(answer, Err(Code::InvalidArgument));
}

pub fn a_write_keeps_its_name_and_ends_early_for_a_known_blob() {
    let fixture = Fixture::new();
    let client = || ByteStreamClient::new(fixture.channel.clone());
    let name = format!("uploads/1/blobs/{}", Digest::of(b"ab"));
    let chunk = |name: &str, offset: usize| WriteRequest {
        resource_name: name.to_owned(),
        write_offset: offset as i64,
        finish_write: offset == 1,
        data: vec![b"ab"[offset]],
    };
    let write = |chunks: Vec<_>| {
        fixture.call(client().write(futures_util::stream::iter(chunks))).map(|it| it.committed_size)
    };
    let query = || {
        let request = QueryWriteStatusRequest { resource_name: name.clone() };
        fixture.call(client().query_write_status(request)).map(|it| (it.committed_size, it.complete))
    };
    assert_eq!(write(vec![chunk(&name, 0), chunk("other", 1)]), Err(Code::InvalidArgument));
    assert_eq!(query(), Err(Code::NotFound));
    assert_eq!(write(vec![chunk(&name, 0), chunk("", 1)]), Ok(2));
    assert_eq!(write(vec![chunk(&name, 0)]), Ok(2));
    assert_eq!(query(), Ok((2, true)));
}

pub fn missing_inputs_are_named() {
    let fixture = Fixture::new();
    let missing = |action: proto::Action| {
        let status = fixture.execute(&action, false).status;
        assert_eq!(code(&status), Code::FailedPrecondition);
        ErrorDetails::from_details(&status.unwrap().details).missing
    };
    let (action, absent) = (fixture.action("true", &[]), Digest::of(b"absent"));
    assert_eq!(missing(proto::Action { command_digest: Some(absent.into()), ..action.clone() }), [absent]);

    let tree = fixture.tree(&[("a/one", b"kept"), ("b/two", b"lost"), ("c/three", b"")]);
    let mut lost = [Digest::of(b"lost"), tree.directory("c").unwrap().digest()];
    lost.sort();
    lost.iter().for_each(|blob| fs::remove_file(fixture.store.blob_path(blob)).unwrap());
    fixture.store.refresh();
    assert_eq!(missing(proto::Action { input_root_digest: Some(tree.digest().into()), ..action }), lost);
}

#[expect(deprecated)]
pub fn outputs_of_the_first_api_version_keep_their_types() {
    let fixture = Fixture::new();
    let run = |files: &[&str], folders: &[&str]| {
        let action = with_command(&fixture, "mkdir d; : >f; ln -s d to-d; ln -s f to-f", |command| {
            command.output_files = files.iter().map(|it| it.to_string()).collect();
            command.output_directories = folders.iter().map(|it| it.to_string()).collect();
        });
        fixture.execute(&action, false)
    };
    let result = run(&["f", "f", "to-f"], &["to-d"]).result.unwrap();
    assert_eq!((result.output_files.len(), result.output_symlinks.len()), (1, 0));
    assert_eq!(
        [&result.output_file_symlinks[0].target, &result.output_directory_symlinks[0].target],
        ["f", "d"]
    );
    for response in [run(&["d"], &[]), run(&[], &["to-f"])] {
        assert_eq!(code(&response.status), Code::FailedPrecondition);
    }
}

pub fn outputs_have_the_properties_that_were_asked_for() {
    let fixture = Fixture::new();
    let run = |properties: &[&str]| {
        let action = with_command(&fixture, "touch -d @1000 file; chmod +x file", |command| {
            command.output_paths = vec!["file".into()];
            command.output_node_properties = properties.iter().map(|it| it.to_string()).collect();
        });
        fixture.execute(&action, false)
    };
    let found = run(&["mtime", "unix_mode"]).result.unwrap().output_files.remove(0).node_properties.unwrap();
    assert_eq!((found.mtime.unwrap().seconds, found.unix_mode.unwrap().value), (1000, 0o755));
    assert_eq!(code(&run(&["colour"]).status), Code::InvalidArgument);
}

pub fn a_shared_result_comes_with_its_action() {
    let shared = Fixture::with(true, SocketOptions { caches_results: true, ..SocketOptions::default() });
    let fixture = shared.downstream(true, true, false);
    let action = fixture.action("true", &[]);
    fixture.execute(&action, false);
    assert!(
        [fixture.put(&action), action.command_digest].iter().all(|it| shared.store.has_blob(&digest(it)))
    );
}

pub fn an_update_respects_the_action_and_unset_digests() {
    let fixture = Fixture::with(true, SocketOptions { caches_results: true, ..SocketOptions::default() });
    let result = ActionResult { stdout_digest: Some(proto::Digest::default()), ..Default::default() };
    for do_not_cache in [false, true] {
        let action = proto::Action { do_not_cache, ..Default::default() };
        fixture.update(&action, &result).unwrap();
        assert_eq!(fixture.cached(&action).is_err(), do_not_cache);
    }
}
