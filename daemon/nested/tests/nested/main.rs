mod fixture;
mod protocol;

use std::fs;

use bstd_nested::SocketOptions;
use bstd_store::Digest;
use bstd_store::proto::content_addressable_storage_client::ContentAddressableStorageClient as CasClient;
use bstd_store::proto::google::bytestream::byte_stream_client::ByteStreamClient;
use bstd_store::proto::google::bytestream::{ReadRequest, WriteRequest};
use bstd_store::proto::{self, ActionResult, Message, google};
use fixture::{Fixture, code, digest};
use libtest_mimic::{Arguments, Trial};
use protocol::*;
use tonic::Code;

macro_rules! trials {
    ($($test:ident,)*) => { vec![$(Trial::test(stringify!($test), || { $test(); Ok(()) })),*] };
}

fn main() {
    bstd_executor::run_helper_if_requested();
    let trials = trials![
        batches_are_verified_and_bounded,
        streams_are_verified,
        a_tree_lists_each_directory_once,
        an_action_runs_over_its_chroot,
        only_whole_successes_are_reused,
        bad_actions_are_refused,
        an_action_runs_out_of_time,
        actions_end_with_the_socket,
        updates_need_permission,
        an_incremental_build_leaves_no_results,
        results_are_shared_only_with_push,
        a_cluster_runs_all_but_the_actions_of_an_incremental_build,
        only_the_last_page_of_a_tree_has_no_token,
        a_tree_is_listed_without_its_missing_parts,
        another_digest_function_is_refused,
        a_write_keeps_its_name_and_ends_early_for_a_known_blob,
        missing_inputs_are_named,
        outputs_of_the_first_api_version_keep_their_types,
        outputs_have_the_properties_that_were_asked_for,
        a_shared_result_comes_with_its_action,
        an_update_respects_the_action_and_unset_digests,
    ];
    libtest_mimic::run(&Arguments::from_args(), trials).exit();
}

fn batches_are_verified_and_bounded() {
    let fixture = Fixture::new();
    let mut cas = CasClient::new(fixture.channel.clone());
    let blobs = [&b"good"[..], b"claimed", b""].map(|data| proto::Digest::from(Digest::of(data)));
    let upload = |(digest, data): (&proto::Digest, &str)| proto::batch_update_blobs_request::Request {
        digest: Some(digest.clone()),
        data: data.into(),
        compressor: 0,
    };
    let requests = blobs.iter().zip(["good", "forgery"]).map(upload).collect();
    let request = proto::BatchUpdateBlobsRequest { requests, ..Default::default() };
    let stored = fixture.call(cas.batch_update_blobs(request)).unwrap().responses;
    assert_eq!([code(&stored[0].status), code(&stored[1].status)], [Code::Ok, Code::InvalidArgument]);

    let request = proto::FindMissingBlobsRequest { blob_digests: blobs.to_vec(), ..Default::default() };
    assert_eq!(fixture.call(cas.find_missing_blobs(request)).unwrap().missing_blob_digests, blobs[1..2]);

    let mut read = |digests| {
        fixture.call(cas.batch_read_blobs(proto::BatchReadBlobsRequest { digests, ..Default::default() }))
    };
    let found = read(blobs.to_vec()).unwrap().responses;
    assert_eq!((&*found[0].data, code(&found[1].status)), (&b"good"[..], Code::NotFound));
    assert_eq!(
        read(vec![proto::Digest { size_bytes: i64::MAX, ..blobs[0].clone() }]),
        Err(Code::InvalidArgument)
    );
    let found =
        read(vec![proto::Digest { hash: "../name".into(), size_bytes: 4 }, blobs[0].clone()]).unwrap();
    let codes: Vec<_> = found.responses.iter().map(|it| code(&it.status)).collect();
    assert_eq!(codes, [Code::InvalidArgument, Code::Ok]);
}

fn streams_are_verified() {
    let fixture = Fixture::new();
    let mut client = ByteStreamClient::new(fixture.channel.clone());
    let data: Vec<u8> = (0..5 << 20).map(|index| (index % 251) as u8).collect();
    let blob = Digest::of(&data);
    let mut write = |data: &[u8]| {
        let chunks = data.chunks(1 << 20).zip(0..).map(|(chunk, index)| WriteRequest {
            resource_name: format!("main/uploads/1/blobs/{blob}"),
            write_offset: index << 20,
            finish_write: index == 4,
            data: chunk.to_vec(),
        });
        fixture.call(client.write(futures_util::stream::iter(chunks.collect::<Vec<_>>())))
    };
    assert_eq!(write(&vec![0; data.len()]), Err(Code::InvalidArgument));
    assert_eq!(write(&data[..9]), Err(Code::InvalidArgument));
    assert!(!fixture.store.has_blob(&blob));
    assert_eq!(write(&data).unwrap().committed_size, 5 << 20);

    let request = ReadRequest { resource_name: format!("blobs/{blob}"), read_offset: 7, read_limit: 0 };
    let chunks = fixture.drain(fixture.call(client.read(request)).unwrap());
    assert!(chunks.into_iter().flat_map(|chunk| chunk.data).eq(data[7..].iter().copied()));
}

fn a_tree_lists_each_directory_once() {
    let fixture = Fixture::new();
    let tree = fixture.tree(&[("a/same", b""), ("b/same", b"")]);
    let request = proto::GetTreeRequest { root_digest: Some(tree.digest().into()), ..Default::default() };
    let pages =
        fixture.drain(fixture.call(CasClient::new(fixture.channel.clone()).get_tree(request)).unwrap());
    let found: Vec<_> = pages.iter().flat_map(|page| &page.directories).map(Message::encode_to_vec).collect();
    assert_eq!(found, [tree.encode(), tree.directory("a").unwrap().encode()]);
}

fn an_action_runs_over_its_chroot() {
    let fixture = Fixture::new();
    let script = "cp /usr/lib/input deep/file; mkdir -p ../folder/sub; echo x >../folder/sub/x; ln -s to link
        pwd; grep -o '[a-z0-9]*:' /proc/net/dev >&2";
    let action = fixture.action(script, &["../folder", "absent", "deep/file", "link"]);
    let response = fixture.execute(&action, false);
    let result = response.result.unwrap_or_else(|| panic!("{:?}", response.status));
    assert_eq!(
        [fixture.text(&result.stdout_digest), fixture.text(&result.stderr_digest)],
        ["/work\n", "lo:\n"]
    );
    let [file] = &result.output_files[..] else { panic!("{result:?}") };
    assert_eq!((&*file.path, &*fixture.text(&file.digest)), ("deep/file", "upper"));
    assert_eq!(result.output_symlinks[0].target, "to");
    let folder = fixture.store.read(&digest(&result.output_directories[0].tree_digest)).unwrap();
    assert_eq!(proto::Tree::decode(&*folder).unwrap().children[0].files[0].name, "x");
}

fn only_whole_successes_are_reused() {
    let fixture = Fixture::new();
    let action = fixture.action("echo made >out", &["out"]);
    let reused = [false, false, true].map(|skip| fixture.execute(&action, skip).cached_result);
    assert_eq!(reused, [false, true, false]);
    let output = digest(&fixture.cached(&action).unwrap().output_files[0].digest);
    fs::remove_file(fixture.store.blob_path(&output)).unwrap();
    assert_eq!(fixture.cached(&action), Err(Code::NotFound));

    let private = proto::Action { do_not_cache: true, ..action };
    for (action, exit_code) in [(private, 0), (fixture.action("exit 3", &[]), 3)] {
        assert_eq!(fixture.execute(&action, false).result.unwrap().exit_code, exit_code);
        assert_eq!(fixture.cached(&action), Err(Code::NotFound));
    }
}

fn bad_actions_are_refused() {
    let fixture = Fixture::new();
    let input_root_digest = Some(Digest::of(b"absent").into());
    for (action, expected) in [
        (fixture.action("true", &["../../outside"]), Code::InvalidArgument),
        (proto::Action { platform: None, ..fixture.action("true", &[]) }, Code::InvalidArgument),
        (proto::Action { input_root_digest, ..fixture.action("true", &[]) }, Code::FailedPrecondition),
    ] {
        assert_eq!(code(&fixture.execute(&action, false).status), expected);
    }
}

fn an_action_runs_out_of_time() {
    let fixture = Fixture::new();
    let timeout = Some(google::protobuf::Duration { seconds: 0, nanos: 1 });
    let action = proto::Action { timeout, ..fixture.action("kill -STOP $$", &[]) };
    assert_eq!(code(&fixture.execute(&action, false).status), Code::DeadlineExceeded);
    assert_eq!(fixture.cached(&action), Err(Code::NotFound));
}

fn actions_end_with_the_socket() {
    let mut fixture = Fixture::new();
    let script = format!("kill -STOP $$ # {}", std::process::id());
    let is_running = || {
        let commands = fs::read_dir("/proc").unwrap().flatten().map(|it| fs::read(it.path().join("cmdline")));
        commands.flatten().any(|command| command.ends_with(format!("{script}\0").as_bytes()))
    };
    let _operation = fixture.start(&fixture.action(&script, &[]), false);
    while !is_running() {
        std::thread::yield_now();
    }
    let path = fixture.socket.take().unwrap().mount().host_path;
    assert!(!is_running() && !path.exists());
}

fn updates_need_permission() {
    let (action, result) = (proto::Action::default(), ActionResult::default());
    assert_eq!(Fixture::new().update(&action, &result), Err(Code::PermissionDenied));

    let fixture = Fixture::with(true, SocketOptions { caches_results: true, ..SocketOptions::default() });
    let partial = ActionResult { stdout_digest: Some(Digest::of(b"absent").into()), ..Default::default() };
    assert_eq!(fixture.update(&action, &partial), Err(Code::FailedPrecondition));
    fixture.update(&action, &result).unwrap();
    assert_eq!(fixture.cached(&action), Ok(result));
}

fn an_incremental_build_leaves_no_results() {
    let fixture = Fixture::with(true, SocketOptions::default());
    let action = fixture.action("true", &[]);
    let result = fixture.execute(&action, false).result.unwrap();
    fixture.update(&action, &result).unwrap();
    assert_eq!(fixture.cached(&action), Err(Code::NotFound));
}

fn results_are_shared_only_with_push() {
    let shared = Fixture::with(true, SocketOptions { caches_results: true, ..SocketOptions::default() });
    for (push, reused) in [(false, false), (true, false), (false, true)] {
        let fixture = shared.downstream(true, push, false);
        let response = fixture.execute(&fixture.action("mkdir d; echo made >d/f", &["d"]), false);
        assert_eq!((code(&response.status), response.cached_result), (Code::Ok, reused));
        assert!(fixture.store.has_blob(&Digest::of(b"made\n")));
    }
}

fn a_cluster_runs_all_but_the_actions_of_an_incremental_build() {
    let cluster = Fixture::new();
    for caches_results in [false, true] {
        let fixture = cluster.downstream(caches_results, false, true);
        let action = fixture.action("echo made", &[]);
        assert_eq!(fixture.text(&fixture.execute(&action, false).result.unwrap().stdout_digest), "made\n");
        assert_eq!(cluster.cached(&action).is_ok(), caches_results);
    }
}
