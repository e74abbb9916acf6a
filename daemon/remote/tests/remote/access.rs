//! Tokens, and what a server permits.

use std::fs;
use std::process::Command;

use bstd_remote::{CredentialHelpers, Endpoint, Network, Service};
use tempfile::TempDir;

use crate::fixtures::{Client, blob, network, noise};
use crate::mock::{Mock, Options};

#[test]
fn the_access_token_follows_its_file() {
    let mock = Mock::start(Options::default());
    let file = tempfile::NamedTempFile::new().unwrap();
    let client = Client::new(&Endpoint { access_token: Some(file.path().into()), ..mock.endpoint() });
    fs::write(&file, "old\n").unwrap();
    mock.state().token = Some("old");
    client.download(&blob(mock.put(noise(10)))).unwrap();
    mock.state().token = Some("newer");
    assert!(client.check(false).unwrap_err().contains("UNAUTHENTICATED"));
    fs::write(&file, "newer\n").unwrap();
    client.check(false).unwrap();
}

#[test]
fn a_check_tells_what_a_server_is_good_for() {
    let mock = Mock::start(Options { read_only: true, ..Options::default() });
    let client = Client::new(&mock.endpoint());
    assert_eq!(client.check(false), Ok(()));
    assert_eq!(mock.state().calls, 1);
    assert!(client.check(true).unwrap_err().contains("PERMISSION_DENIED"));
    let index = client.server.check(&client.transfer, Service::Index, false).unwrap_err();
    assert!(index.to_string().ends_with("no Remote Asset Fetch service"), "{index}");
    assert_eq!(client.download(&blob(mock.put(noise(10)))).unwrap(), 10);
}

/// A client whose credential helper notes its input in `asked`, and prints the file `answer`.
fn with_helper(mock: &Mock) -> (TempDir, Client) {
    let folder = TempDir::new().unwrap();
    fs::write(folder.path().join("script"), "#!/bin/sh\necho \"$1 $WHO $(cat)\" >> asked\ncat answer\n")
        .unwrap();
    // Another test's child could inherit a descriptor of ours to the program, which then could not be run.
    assert!(
        Command::new("install").args(["script", "helper"]).current_dir(&folder).status().unwrap().success()
    );
    let network = Network {
        working_directory: folder.path().into(),
        credential_helpers: CredentialHelpers([("127.0.0.1".into(), folder.path().join("helper"))].into()),
        ..network(&[("WHO", "me"), ("PATH", &std::env::var("PATH").unwrap())])
    };
    (folder, Client::on(network, &mock.endpoint()))
}

#[test]
fn a_helper_is_asked_again_when_its_token_expires_or_is_refused() {
    let mock = Mock::start(Options::default());
    let (folder, client) = with_helper(&mock);
    let questions_after_two_calls = |token: &'static str, year: u32| {
        let headers = format!(r#"{{"Authorization": ["Bearer {token}"]}}"#);
        let answer = format!(r#"{{"headers": {headers}, "expires": "{year}-01-01T00:00:00Z"}}"#);
        fs::write(folder.path().join("answer"), answer).unwrap();
        mock.state().token = Some(token);
        assert_eq!([client.check(false), client.check(false)], [Ok(()), Ok(())]);
        fs::read_to_string(folder.path().join("asked")).unwrap()
    };
    assert_eq!(
        questions_after_two_calls("first", 9000),
        format!("get me {{\"uri\":\"{}/\"}}\n", mock.endpoint().url)
    );
    assert_eq!(questions_after_two_calls("second", 9000).lines().count(), 2);
    assert_eq!(questions_after_two_calls("expired", 2000).lines().count(), 4);

    mock.state().token = Some("one that the helper lacks");
    assert!(client.check(false).unwrap_err().contains("UNAUTHENTICATED"));
}

#[test]
fn a_helper_that_fails_is_named_and_its_answer_is_not_shown() {
    let mock = Mock::start(Options::default());
    let (folder, client) = with_helper(&mock);
    let error = client.check(false).unwrap_err();
    assert!(error.contains("/helper failed: exit status: 1: cat: answer"), "{error}");
    fs::write(folder.path().join("answer"), r#"{"headers": "secret"}"#).unwrap();
    let error = client.check(false).unwrap_err();
    assert!(error.contains("expected JSON") && !error.contains("secret"), "{error}");
}
