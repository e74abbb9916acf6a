//! Servers that lie, die or say nothing.

use std::thread;
use std::time::Duration;

use bstd_remote::{Endpoint, RemoteError, Service};
use bstd_store::Digest;

use crate::fixtures::{Client, LARGE, blob, noise};
use crate::mock::{Mock, Options};

#[test]
fn a_corrupt_blob_never_enters_the_store() {
    for zstd in [false, true] {
        let mock = Mock::start(Options { zstd, ..Options::default() });
        let client = Client::new(&mock.endpoint());
        for size in [100, LARGE] {
            let digest = Digest::of(&noise(size));
            for wrong in [vec![0; size], noise(size)[1..].to_vec(), [noise(size), vec![0; 1000]].concat()] {
                mock.state().blobs.insert(digest, wrong);
                let result = client.download(&blob(digest));
                assert!(matches!(result, Err(RemoteError::Corrupt(_))), "{result:?}");
                assert!(!client.store.blob_path(&digest).exists());
            }
        }
    }
}

#[test]
fn transfers_outlive_a_server_that_is_killed_and_comes_back() {
    let mut mock = Mock::start(Options::default());
    let [sender, receiver] = [(); 2].map(|()| Client::new(&mock.endpoint()));
    let digest = sender.store.put_bytes(&noise(LARGE)).unwrap();
    assert_eq!(mock.interrupt(|| sender.upload(&blob(digest))).unwrap(), digest.size());
    assert_eq!(mock.interrupt(|| receiver.download(&blob(digest))).unwrap(), digest.size());
    assert_eq!(receiver.store.read(&digest).unwrap(), noise(LARGE));
}

#[test]
fn a_killed_server_leaves_no_partial_blob() {
    let mut mock = Mock::start(Options::default());
    let client = Client::new(&Endpoint { retry_limit: Some(0), ..mock.endpoint() });
    let digest = mock.put(noise(LARGE));
    let error = mock.interrupt(|| client.download(&blob(digest))).unwrap_err();
    assert!(error.is_temporary(), "{error}");
    assert!(!client.store.blob_path(&digest).exists());
}

#[test]
fn a_stalled_stream_is_tried_again() {
    let mock = Mock::start(Options::default());
    let request_timeout = Some(Duration::from_millis(300));
    let client = Client::new(&Endpoint { request_timeout, retry_limit: Some(100), ..mock.endpoint() });
    let (digest, hung) = (mock.put(noise(LARGE)), mock.hang_next_stream());
    client.download(&blob(digest)).unwrap();
    assert!(hung.try_recv().is_ok() && client.store.has_blob(&digest));
}

#[test]
fn a_server_that_never_answers_times_out() {
    let mock = Mock::silent(Options::default());
    let client =
        Client::new(&Endpoint { request_timeout: Some(Duration::from_millis(20)), ..mock.endpoint() });
    let check = client.server.check(&client.transfer, Service::Index, false).unwrap_err();
    for error in [check, client.download(&blob(Digest::of(b"a"))).unwrap_err()] {
        assert!(error.to_string().contains("DEADLINE_EXCEEDED: the server has not responded"), "{error}");
    }
}

#[test]
fn cancelling_does_not_wait_for_the_server() {
    let mock = Mock::silent(Options::default());
    let client = Client::new(&Endpoint { request_timeout: Some(Duration::MAX), ..mock.endpoint() });
    let download = || client.download(&blob(Digest::of(b"a")));
    thread::scope(|scope| {
        let waiting = scope.spawn(download);
        let _open = mock.accept();
        client.transfer.cancel();
        assert!(matches!(waiting.join().unwrap(), Err(RemoteError::Cancelled)));
    });
    assert!(matches!(download(), Err(RemoteError::Cancelled)));
}

#[test]
fn an_unreachable_server_is_reported_with_the_cause() {
    let folder = tempfile::tempdir().unwrap();
    let client = Client::new(&Endpoint {
        url: format!("unix:{}/absent", folder.path().display()),
        ..Default::default()
    });
    let error = client.server.check(&client.transfer, Service::Storage, false).unwrap_err().to_string();
    assert!(
        error.starts_with("Remote initialisation failed with status UNAVAILABLE: No such file"),
        "{error}"
    );
}
