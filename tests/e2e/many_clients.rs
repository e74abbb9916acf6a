//! Many clients at once, and clients that do not read.

use std::io::{ErrorKind, Read, Write};
use std::os::unix::net::UnixStream;
use std::thread;
use std::time::Duration;

use fastrand::Rng;
use serde_json::{Value, json};

use crate::harness::{Project, Rpc, setting, wait_until};

const CLIENTS: u64 = 50;
const PARTS: usize = 6;
const MEBIBYTE: usize = 1 << 20;

fn request(id: impl Into<Value>, method: &str, params: Value) -> String {
    json!({"jsonrpc": "2.0", "id": id.into(), "method": method, "params": params}).to_string() + "\n"
}

fn memory(project: &Project) -> usize {
    project.status()["memory_bytes"].as_u64().unwrap() as usize
}

/// `all.bst` comes out as a copy of `expected`, and `loud.bst` prints 80 MB.
fn project() -> Project {
    let project = Project::with_base(
        "
        //- loud.bst
        kind: manual
        build-depends: [base.bst]
        config: {build-commands: ['head -c 80000000 /dev/zero | tr -c x x | fold -w 1000']}
        //- held.bst
        {kind: manual, build-depends: [base.bst], config: {build-commands: [gate held]}}
        ",
    );
    for number in 0..PARTS {
        let url = format!("file://{}", project.path(&format!("expected/{number}")).display());
        project.write(&format!(
            "
            //- expected/{number}
            {number}
            //- part{number}.bst
            kind: manual
            build-depends: [base.bst]
            config: {{install-commands: ['echo {number} > %{{install-root}}/{number}']}}
            //- tracked{number}.bst
            kind: import
            sources:
            - kind: remote
              url: {url}
            "
        ));
    }
    let parts: Vec<_> = (0..PARTS).map(|number| format!("part{number}.bst")).collect();
    project.write(&format!("//- all.bst\n{{kind: stack, depends: [{}]}}", parts.join(", ")));
    project
}

fn make_random_call(project: &Project, client: &mut Rpc, random: &mut Rng, key: &str) {
    let number = random.usize(..PARTS);
    let response = match random.u8(..5) {
        0 => {
            let mut params = project.params("all.bst");
            (params["deps"], params["format"]) = ("none".into(), "%{full-key}".into());
            return assert_eq!(client.call("show", params)["result"]["elements"][0]["key"], key);
        }
        1 => client.call("build", project.params(&format!("part{number}.bst"))),
        2 => client.call("source.track", project.params(&format!("tracked{number}.bst"))),
        choice => {
            let target = if choice == 3 { "held.bst".to_owned() } else { format!("part{number}.bst") };
            let build = client.begin("build", project.params(&target));
            (0..random.u8(..3)).for_each(|_| drop(client.call("daemon.status", json!({}))));
            client.call("cancel", json!({ "request": build }));
            let response = client.response(build);
            if choice == 3 || response.get("error").is_some() {
                return assert_eq!(response["error"]["code"], 2, "{response}");
            }
            response
        }
    };
    assert_eq!(response.get("error"), None);
}

#[test]
fn fifty_clients_are_served_although_one_never_reads() {
    let seed = setting("BSTD_TEST_SEED", 1);
    let project = project();
    let key = project.show("all.bst", "full-key");
    let mut never_reads = project.rpc();
    for target in ["loud.bst", "all.bst"] {
        let mut params = project.params(target);
        params["invocation"]["stream_output"] = true.into();
        never_reads.begin("build", params);
    }
    thread::scope(|scope| {
        for number in 1..CLIENTS {
            let (project, key) = (&project, &key);
            scope.spawn(move || {
                let (mut client, mut random) = (project.rpc(), Rng::with_seed(seed * CLIENTS + number));
                (0..5).for_each(|_| make_random_call(project, &mut client, &mut random, key));
            });
        }
    });
    project.ok("build loud.bst");
    assert!(memory(&project) < 400 * MEBIBYTE);
    project.ok("source track tracked*.bst");
    project.verified_states("tracked*.bst held.bst");
    project.assert_builds_to("all.bst", "expected");

    let lines = std::iter::from_fn(|| never_reads.receive_line());
    let mut answers = 0;
    let kept = lines.take_while(|line| {
        answers += usize::from(line.starts_with(r#"{"jsonrpc":"2.0","id":"#));
        answers < 2
    });
    assert!(kept.map(|line| line.len()).sum::<usize>() < 48 * MEBIBYTE);
}

#[test]
fn requests_wait_while_their_answers_are_not_read() {
    let project = Project::new("");
    project.ok("daemon start");
    let before = memory(&project);
    let mut never_reads = UnixStream::connect(project.socket()).unwrap();
    never_reads.set_write_timeout(Some(Duration::from_millis(200))).unwrap();
    let line = request("x".repeat(MEBIBYTE / 16), "absent", json!({}));
    let mut sent = 0;
    loop {
        match never_reads.write(&line.as_bytes()[sent % line.len()..]) {
            Err(error) if error.kind() == ErrorKind::WouldBlock && sent > 47 * MEBIBYTE => break,
            // A write with a timeout is never restarted, and other tests' children send signals.
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            Err(error) => assert_eq!(error.kind(), ErrorKind::WouldBlock),
            Ok(count) => sent += count,
        }
        assert!(sent < 64 * MEBIBYTE, "the daemon goes on reading");
    }
    assert!(memory(&project) < before + 100 * MEBIBYTE);

    never_reads.shutdown(std::net::Shutdown::Write).unwrap();
    let mut answers = String::new();
    never_reads.read_to_string(&mut answers).unwrap();
    assert_eq!(answers.matches("-32601").count(), (sent + 1) / line.len());
}

#[test]
fn a_client_that_lets_events_pile_up_is_dropped() {
    let project = Project::new("//- app.bst\nkind: stack");
    project.ok("daemon start");
    let mut never_reads = UnixStream::connect(project.socket()).unwrap();
    // Each event carries the id.
    let line = request("x".repeat(8 * MEBIBYTE), "watch.elements", project.params("app.bst"));
    never_reads.write_all(line.as_bytes()).unwrap();
    let (mut client, mut edits) = (project.rpc(), 0);
    wait_until("the daemon to hang up", || {
        edits += 1;
        project.save("app.bst", &format!("{{kind: stack, public: {{edit: {{number: {edits}}}}}}}"));
        project.ok("show app.bst");
        let status = client.call("daemon.status", json!({}))["result"].take();
        assert!(status["memory_bytes"].as_u64().unwrap() < 400 * MEBIBYTE as u64);
        status["clients"] == 1
    });
}

#[test]
fn hundreds_of_endless_calls_hold_up_nobody() {
    let project = Project::new("//- app.bst\nkind: stack");
    let mut watchers: Vec<_> = (0..5).map(|_| project.rpc()).collect();
    for watcher in &mut watchers {
        for _ in 0..110 {
            watcher.begin("watch.elements", project.params("app.bst"));
            watcher.wait_for_event(|it| it["type"] == "elements");
            watcher.notifications.clear();
        }
    }
    project.ok("show app.bst");
    assert_eq!(watchers[0].call("cancel", json!({"request": 1}))["result"]["cancelled"], true);
}

#[test]
fn calls_beyond_a_connections_limit_wait_their_turn() {
    let project = Project::new("//- app.bst\nkind: stack");
    let mut client = project.rpc();
    let calls: Vec<_> = (0..300).map(|_| client.begin("show", project.params("app.bst"))).collect();
    calls.into_iter().for_each(|call| assert_eq!(client.response(call).get("error"), None));

    (0..130).for_each(|_| _ = client.begin("watch.elements", project.params("app.bst")));
    drop(client);
    wait_until("the daemon to see the client go", || project.status()["clients"] == 1);
}
