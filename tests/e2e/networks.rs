//! What a command's connections depend on. The tests of `daemon/remote` have links that break, and certificates.

use std::fs;
use std::net::{TcpListener, TcpStream};
use std::os::unix::fs::PermissionsExt;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::{io, thread};

use sha2::{Digest, Sha256};

use crate::harness::{Casd, Project, wait_until};

/// A project of `count` imports and their stack `all.bst`, which have been pushed and are no longer cached.
fn pushed(server: &Casd, count: usize) -> Project {
    let project = Project::new("");
    let names: Vec<_> = (0..count).map(|number| format!("e{number}.bst")).collect();
    for (number, name) in names.iter().enumerate() {
        let element =
            format!("kind: import\nsources: [{{kind: local, path: f{number}}}]\nconfig: {{target: /usr}}");
        project.write(&format!("//- {name}\n{element}\n//- f{number}/{number}\ncontent-{number}"));
    }
    project.write(&format!("//- all.bst\nkind: stack\ndepends: [{}]", names.join(", ")));
    project.ok(&format!("build --artifact-remote {} all.bst", server.url()));
    fs::remove_dir_all(project.path("../cache")).unwrap();
    project
}

/// Relays up to ten connections to `server`, and counts those that are open.
fn counting_relay(server: &Casd) -> (String, Arc<AtomicUsize>) {
    let (listener, open) = (TcpListener::bind("127.0.0.1:0").unwrap(), Arc::new(AtomicUsize::new(0)));
    let (url, counter) = (format!("http://{}", listener.local_addr().unwrap()), open.clone());
    let target = server.url().replace("http://", "");
    thread::spawn(move || {
        for mut near in listener.incoming().take(10).flatten() {
            counter.fetch_add(1, SeqCst);
            let (mut far, counter) = (TcpStream::connect(&target).unwrap(), counter.clone());
            let mut back = (far.try_clone().unwrap(), near.try_clone().unwrap());
            thread::spawn(move || io::copy(&mut back.0, &mut back.1));
            thread::spawn(move || (io::copy(&mut near, &mut far), counter.fetch_sub(1, SeqCst)));
        }
    });
    (url, open)
}

#[test]
fn no_connection_outlives_its_command() {
    let server = Casd::start();
    let (project, (url, open)) = (pushed(&server, 1), counting_relay(&server));
    project.run(&format!("artifact pull --artifact-remote {url} e0.bst")).ok().says("Pulled artifact");
    wait_until("the end of the connection", || open.load(SeqCst) == 0);
}

#[test]
fn each_client_has_its_own_proxy() {
    let server = Casd::start();
    let project = pushed(&server, 1);
    let line = format!("artifact pull --artifact-remote {} e0.bst", server.url());
    let closed = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    let mut behind_proxy = project.client(&line);
    behind_proxy.env("grpc_proxy", format!("http://{closed}")).env("no_grpc_proxy", "");
    project.start(behind_proxy).finish().exits(255).says(&format!("cannot use the proxy {closed}"));
    project.run(&line).ok().says("Pulled artifact");
}

#[test]
fn only_the_user_may_name_a_credential_helper() {
    let server = Casd::start();
    let project = pushed(&server, 1);
    let (line, setting) = (
        format!("artifact pull --artifact-remote {} e0.bst", server.url()),
        "credential-helpers: {127.0.0.1: ./helper}",
    );
    project.write(&format!(
        "//- ../config/bstd.yaml\n{setting}\n//- ../config/helper\n#!/bin/sh\ncat > asked; echo {{}}"
    ));
    fs::set_permissions(project.path("../config/helper"), fs::Permissions::from_mode(0o755)).unwrap();
    project.run(&line).ok().says("Pulled artifact");
    assert_eq!(project.read("asked"), format!(r#"{{"uri":"{}/"}}"#, server.url()));

    project.write(&format!("//- bstd.yaml\n{setting}"));
    project.run(&line).exits(255).says("belongs in the user's bstd.yaml").says("line 1");
}

#[test]
fn a_lost_file_spoils_only_its_own_artifact_among_many_that_are_pulled_together() {
    let server = Casd::start();
    let project = pushed(&server, 30);
    let lost = hex::encode(Sha256::digest("content-20\n"));
    fs::remove_file(server.directory().join("cas/objects").join(&lost[..2]).join(&lost[2..])).unwrap();
    let output = project
        .run(&format!("--fetchers 2 artifact pull --deps all --artifact-remote {} all.bst", server.url()));
    assert_eq!(output.ok().stderr.matches("Pulled artifact").count(), 30);
    let states = project.ok("show --format %{name}:%{state} all.bst");
    assert_eq!(
        Vec::from_iter(states.lines().filter(|line| !line.ends_with(":cached"))),
        ["e20.bst:buildable"]
    );
}
