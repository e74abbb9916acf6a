//! Links that break or go silent, proxies, and gateways.

use std::thread;
use std::time::Duration;

use bstd_remote::Endpoint;
use bstd_store::Digest;

use crate::fixtures::{Client, blob, network, noise};
use crate::mock::{Mock, Options, Resuming};
use crate::relay::{Link, Relay};

const HUGE: usize = 3_000_000;

/// A link that breaks more often than the one retry of the endpoint would allow.
fn breaking(mock: &Mock) -> (Relay, Client) {
    let relay = Relay::start(mock, Link { breaks_after: Some(HUGE as u64 / 4), ..Link::default() });
    let client = Client::new(&Endpoint { retry_limit: Some(2), ..relay.endpoint() });
    (relay, client)
}

#[test]
fn a_download_resumes_where_it_stopped() {
    for zstd in [false, true] {
        let mock = Mock::start(Options { zstd, ..Options::default() });
        let ((relay, client), digest) = (breaking(&mock), mock.put(noise(HUGE)));
        client.download(&blob(digest)).unwrap();
        assert!(client.store.read(&digest).unwrap() == noise(HUGE));
        assert!(relay.link().connections > 4 && relay.link().bytes < 2 * HUGE as u64);
    }
}

#[test]
fn an_upload_resumes_where_the_server_says() {
    for zstd in [false, true] {
        let mock = Mock::start(Options { zstd, ..Options::default() });
        let (relay, client) = breaking(&mock);
        let digest = client.store.put_bytes(&noise(HUGE)).unwrap();
        client.upload(&blob(digest)).unwrap();
        assert!(mock.state().blobs.contains_key(&digest));
        assert!(relay.link().connections > 4 && relay.link().bytes < 2 * HUGE as u64);
    }
}

#[test]
fn a_server_that_cannot_resume_gets_and_gives_the_whole_blob_again() {
    for resuming in [Resuming::Refused, Resuming::Ignored] {
        let mut mock = Mock::start(Options { resuming, ..Options::default() });
        let [sender, receiver] = [(); 2].map(|()| Client::new(&mock.endpoint()));
        let content = blob(sender.store.put_bytes(&noise(HUGE)).unwrap());
        mock.interrupt(|| sender.upload(&content)).unwrap();
        mock.interrupt(|| receiver.download(&content)).unwrap();
        assert!(receiver.store.read(&content.blobs[0]).unwrap() == noise(HUGE));
    }
}

#[test]
fn many_small_blobs_get_through_a_link_that_keeps_breaking() {
    let mock = Mock::start(Options { limit: Some(100_000), ..Options::default() });
    let ((_up, sender), (_down, receiver)) = (breaking(&mock), breaking(&mock));
    let content = sender.tree(&Vec::from_iter((12_000..12_300).map(noise)));
    assert_eq!(sender.upload(&content).unwrap(), receiver.download(&content).unwrap());
    assert!(receiver.store.has_tree(&content.trees[0]));
}

#[test]
fn a_check_is_tried_again_after_a_reset() {
    let mock = Mock::start(Options::default());
    for (retry_limit, refusals, is_usable) in [(None, 2, true), (Some(9), 9, true), (Some(0), 9, false)] {
        let relay = Relay::start(&mock, Link { refusals, ..Link::default() });
        let outcome = Client::new(&Endpoint { retry_limit, ..relay.endpoint() }).check(false);
        assert_eq!(outcome.is_ok(), is_usable, "{retry_limit:?} {outcome:?}");
    }
}

#[test]
fn a_silent_operation_is_kept_alive_by_calls_which_also_notice_a_dead_link() {
    let mock = Mock::start(Options::default());
    let relay = Relay::start(&mock, Link::default());
    let [keepalive, request_timeout] = [1, 500].map(|it| Some(Duration::from_millis(it)));
    let client = Client::new(&Endpoint { keepalive, request_timeout, ..relay.endpoint() });
    let hung = mock.hang_next_stream();
    thread::scope(|scope| {
        let execution = scope.spawn(|| client.server.execute(&client.transfer, Digest::of(b"action"), false));
        hung.recv().unwrap();
        while mock.state().calls < 10 {
            thread::yield_now();
        }
        let mut link = relay.link();
        link.dead = link.connections;
        drop(link);
        execution.join().unwrap().unwrap();
    });
    assert!(relay.link().connections > 1);
}

#[test]
fn a_proxy_is_asked_for_a_tunnel() {
    let mock = Mock::start(Options::default());
    let proxy = Relay::start(&mock, Link { http_answer: Some("HTTP/1.0 200 OK\r\n\r\n"), ..Link::default() });
    let url = proxy.endpoint().url.replace("//", "//me:p%40ss@");
    let endpoint = Endpoint { url: "http://localhost:1".into(), ..mock.endpoint() };
    let check = || Client::on(network(&[("https_proxy", &url)]), &endpoint).check(false);
    check().unwrap();
    let request = proxy.link().requests[0].clone();
    assert!(
        request.starts_with("CONNECT localhost:1 ") && request.contains("Basic bWU6cEBzcw==\r"),
        "{request}"
    );

    proxy.link().http_answer = Some("HTTP/1.1 407 No\r\n\r\n<html>");
    let error = check().unwrap_err();
    assert!(
        error.ends_with("HTTP 407 Proxy Authentication Required") && !error.contains("p%40ss"),
        "{error}"
    );
}

#[test]
fn an_error_page_gives_one_line_with_its_status() {
    let mock = Mock::start(Options::default());
    let http1 =
        Relay::start(&mock, Link { http_answer: Some("HTTP/1.1 503 x\r\n\r\n<html>"), ..Link::default() });
    let error = Client::new(&http1.endpoint()).check(false).unwrap_err();
    assert!(
        error.ends_with("the server answered HTTP 503 Service Unavailable, and not with gRPC"),
        "{error}"
    );

    for (status, expected) in
        [(502, "UNAVAILABLE: the server answered HTTP 502 Bad Gateway"), (200, "HTTP 200 OK")]
    {
        let gateway = Mock::start(Options { page: Some(status), ..Options::default() });
        let error = Client::new(&gateway.endpoint()).check(false).unwrap_err();
        assert!(error.contains(expected) && !error.contains(['<', '\n']), "{error}");
    }
}
