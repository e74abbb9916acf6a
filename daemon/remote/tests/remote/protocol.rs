//! Answers that the APIs allow, and that buildbox-casd never gives.

use std::time::Duration;

use bstd_remote::{Asset, Cluster, ErrorDetails, RemoteError};
use bstd_store::Digest;
use bstd_store::proto::command::EnvironmentVariable;
use bstd_store::proto::digest_function::Value::Blake3;
use bstd_store::proto::google::rpc;
use bstd_store::proto::{Action, Command, ExecuteResponse, Message};
use tonic::{Code, Status};

use crate::fixtures::{Client, LARGE, blob, noise};
use crate::mock::{Mock, Options};

fn start() -> (Mock, Client) {
    let mock = Mock::start(Options { has_index: true, ..Options::default() });
    let client = Client::new(&mock.endpoint());
    (mock, client)
}

fn status(code: Code, details: ErrorDetails) -> Option<rpc::Status> {
    Some(rpc::Status { code: code.into(), message: String::new(), details: details.to_messages() })
}

fn soon() -> ErrorDetails {
    ErrorDetails { retry_after: Some(Duration::from_nanos(1)), ..ErrorDetails::default() }
}

#[test]
fn a_quota_is_waited_out_only_if_the_server_says_so() {
    let (mock, client) = start();
    let content = blob(mock.put(noise(10)));
    mock.state().refusals.push_back(Status::resource_exhausted("full"));
    assert!(matches!(client.download(&content), Err(RemoteError::Full(_))));
    mock.state().refusals.push_back(soon().status(Code::ResourceExhausted, "busy"));
    assert_eq!(client.download(&content).unwrap(), 10);
}

#[test]
fn a_write_may_end_early_only_if_the_blob_is_there() {
    for zstd in [false, true] {
        let early = if zstd { -1 } else { LARGE as i64 };
        for (committed, is_there) in [(early, true), (7, true), (7, false)] {
            let mock = Mock::start(Options { zstd, ..Options::default() });
            let client = Client::new(&mock.endpoint());
            mock.state().early_end = Some((committed, is_there.then(|| noise(LARGE))));
            let outcome = client.upload(&blob(client.store.put_bytes(&noise(LARGE)).unwrap()));
            assert_eq!(outcome.is_ok(), is_there, "{zstd} {committed} {outcome:?}");
        }
    }
}

#[test]
fn each_blob_of_a_batch_must_be_confirmed() {
    let (mock, client) = start();
    mock.state().confirms = Some(Digest::of(b"another"));
    let error = client.upload(&blob(client.store.put_bytes(b"one").unwrap())).unwrap_err();
    assert!(error.to_string().contains("did not confirm"), "{error}");
}

#[test]
fn another_digest_function_is_refused() {
    let (mock, client) = start();
    let digest = mock.put(noise(10));
    mock.state().digest_functions = vec![Blake3.into()];
    assert!(matches!(client.download(&blob(digest)), Err(RemoteError::UnsupportedDigestFunction)));

    mock.state().asset.blob_digest = Some(digest.into());
    let fetch = || client.server.fetch_blob(&client.transfer, &Asset::default());
    assert_eq!(fetch().unwrap().unwrap().digest, digest);
    mock.state().asset.digest_function = Blake3.into();
    assert!(matches!(fetch(), Err(RemoteError::UnsupportedDigestFunction)));
}

#[test]
fn an_origin_that_failed_is_asked_once() {
    let (mock, client) = start();
    for code in [Code::Aborted, Code::DeadlineExceeded] {
        mock.state().asset.status = status(code, ErrorDetails::default());
        assert!(client.server.fetch_blob(&client.transfer, &Asset::default()).is_err());
    }
    assert_eq!(mock.state().calls, 2);
}

/// Runs an action whose command is not in canonical order. Also returns the commands that were run.
fn run(
    mock: &Mock,
    client: &Client,
    failures: &[ExecuteResponse],
) -> (Result<(), RemoteError>, Vec<Command>) {
    let variable = |name: &str| EnvironmentVariable { name: name.into(), value: String::new() };
    let command = Command {
        environment_variables: ["B", "A"].map(variable).into(),
        output_paths: ["z", "y", "z"].map(String::from).into(),
        ..Default::default()
    };
    let action = Action {
        command_digest: Some(client.store.put_bytes(&command.encode_to_vec()).unwrap().into()),
        input_root_digest: Some(client.tree(&[noise(10)]).trees[0].into()),
        ..Default::default()
    };
    let action = client.store.put_bytes(&action.encode_to_vec()).unwrap();
    mock.state().responses = failures.iter().cloned().collect();
    let cluster =
        Cluster { execution: client.server.clone(), storage: client.server.clone(), action_cache: None };
    let outcome = cluster.run(&client.transfer, action, &[], false).map(drop);

    let mut state = mock.state();
    let executed = std::mem::take(&mut state.executed);
    let command = |action: &Digest| {
        let digest = Action::decode(&*state.blobs[action]).unwrap().command_digest.unwrap();
        Command::decode(&*state.blobs[&Digest::try_from(&digest).unwrap()]).unwrap()
    };
    (outcome, executed.iter().map(command).collect())
}

fn failure(code: Code, details: ErrorDetails) -> ExecuteResponse {
    ExecuteResponse {
        status: status(code, details),
        message: "see the dashboard".into(),
        ..Default::default()
    }
}

#[test]
fn a_cluster_that_has_answered_is_waited_for_beyond_the_retries() {
    let (mock, client) = start();
    run(&mock, &client, &[]).0.unwrap();
    for (refusals, succeeds) in [(7, true), (50, true), (1000, false)] {
        mock.state().refusals = vec![Status::unavailable("starting"); refusals].into();
        assert_eq!(run(&mock, &client, &[]).0.is_ok(), succeeds, "{refusals}");
    }
    mock.state().calls = 0;
    run(&mock, &Client::new(&mock.endpoint()), &[]).0.unwrap_err();
    assert_eq!(mock.state().calls, 5, "a cluster that stayed away is not waited for again");
}

#[test]
fn an_action_that_could_not_start_is_sent_again() {
    let (mock, client) = start();
    let busy =
        [failure(Code::Unavailable, ErrorDetails::default()), failure(Code::ResourceExhausted, soon())];
    let (outcome, commands) = run(&mock, &client, &busy);
    assert_eq!((outcome.is_ok(), commands.len()), (true, 3));
    assert!(run(&mock, &client, &vec![busy[0].clone(); 20]).0.is_err());

    let (outcome, commands) =
        run(&mock, &client, &[failure(Code::DeadlineExceeded, ErrorDetails::default())]);
    assert!(outcome.unwrap_err().to_string().contains("see the dashboard"));
    assert_eq!(commands.len(), 1);
}

#[test]
fn inputs_that_the_cluster_misses_are_sent_although_the_storage_has_them() {
    let (mock, client) = start();
    let (input, unrelated) = (mock.put(noise(10)), client.store.put_bytes(b"unrelated").unwrap());
    let details = ErrorDetails { missing: vec![input, unrelated], ..ErrorDetails::default() };
    let (outcome, commands) = run(&mock, &client, &[failure(Code::FailedPrecondition, details)]);
    assert!(outcome.is_ok() && commands[0] == commands[1]);
    let moved = mock.state().moved.clone();
    assert!(moved.contains(&input) && !moved.contains(&unrelated));
}

#[test]
fn a_refused_command_is_sent_again_in_canonical_order() {
    let (mock, client) = start();
    for code in [Code::InvalidArgument, Code::FailedPrecondition] {
        let (outcome, commands) = run(&mock, &client, &[failure(code, ErrorDetails::default())]);
        outcome.unwrap();
        assert_eq!(
            commands.iter().map(|it| &it.environment_variables[0].name).collect::<Vec<_>>(),
            ["B", "A"]
        );
        assert_eq!(commands[1].output_paths, ["y", "z"]);
        assert!(run(&mock, &client, &vec![failure(code, ErrorDetails::default()); 3]).0.is_err());
    }
}
