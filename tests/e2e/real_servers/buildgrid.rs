//! Builds on BuildGrid, with PostgreSQL and a `buildbox-worker`.

use super::remote_execution;
use crate::example::hello;
use crate::harness::{BuildGrid, Project, gates_below, real_servers_wanted, wait_for};

const REMOTE: &str = "Waiting for the remote build";
const DIGESTS: &str = "show --format '%{name} %{artifact-cas-digest}' app.bst";

const PAUSING: &str = "
    //- library.bst
    kind: manual
    build-depends: [base.bst]
    config:
      install-commands:
      - seq 1000000 > %{install-root}/large
      - gate library
      - ln -s large %{install-root}/link
    //- app.bst
    kind: manual
    build-depends: [base.bst, library.bst]
    config:
      install-commands:
      - mkdir %{install-root}/empty
      - sha256sum /link > %{install-root}/sum
      - chmod +x %{install-root}/sum
";

/// Sends the project's builds to the cluster, and gives it an empty cache called `cache`.
fn join(project: &Project, grid: &BuildGrid, cache: &str) {
    let server = format!("{{url: '{}'}}", grid.url());
    let cache = project.path(&format!("../{cache}"));
    project.configure(&format!("cachedir: {}\n{}", cache.display(), remote_execution(&server)));
}

#[test]
fn the_example_builds_to_the_same_digests_as_locally() {
    if !real_servers_wanted() {
        return;
    }
    let (grid, project) = (BuildGrid::start(), hello());
    project.ok("build app.bst");
    let local = project.ok(DIGESTS);

    join(&project, &grid, "built");
    project.run("build app.bst").ok().says(REMOTE);
    assert_eq!(project.ok(DIGESTS), local);

    join(&project, &grid, "reused");
    project.run("build app.bst").ok().says("Action result found in action cache");
    assert_eq!(project.ok(DIGESTS), local);

    project.write(
        "
        //- elements/broken.bst
        kind: manual
        build-depends: [base.bst]
        config: {build-commands: ['echo said-$((1 + 1)); false']}
        ",
    );
    project.run("build broken.bst").job_fails("sandbox", "command-failed").says("said-2");
}

#[test]
fn a_build_outlives_a_restart_of_the_server() {
    builds_as_locally_despite(BuildGrid::restart_server);
}

#[test]
fn a_build_outlives_a_restart_of_the_worker() {
    builds_as_locally_despite(BuildGrid::restart_worker);
}

fn builds_as_locally_despite(restart: fn(&mut BuildGrid)) {
    if !real_servers_wanted() {
        return;
    }
    let (mut grid, project) = (BuildGrid::start(), Project::with_base(PAUSING));
    let build = project.spawn("build app.bst");
    project.gate("library").open();
    build.finish().ok();
    let local = project.ok(DIGESTS);

    join(&project, &grid, "remote");
    let mut build = project.spawn("build app.bst");
    wait_for("the remote command to start", || {
        assert!(!build.has_ended(), "{}", build.stderr());
        gates_below(grid.worker_pid()).pop()
    });
    restart(&mut grid);
    // The cluster may let the command go on, or run it again.
    wait_for("the build to end", || {
        for gate in gates_below(grid.worker_pid()) {
            gate.open();
        }
        build.has_ended().then_some(())
    });
    build.finish().ok().says(REMOTE);
    assert_eq!(project.ok(DIGESTS), local);
}
