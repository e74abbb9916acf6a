//! The real recc in a build, with the settings of gnome-build-meta's `include/recc.yml`.

use std::process::Command;

use crate::harness::{Project, assert_contains, real_servers_wanted, sid_root, tool};

const FILES: &str = "
    //- project.conf
    name: test
    min-version: 2.0
    environment:
      RECC_SERVER: unix:/tmp/casd.sock
      RECC_DEPS_GLOBAL_PATHS: true
      RECC_NO_PATH_REWRITE: true
      RECC_INVALID_INPUT_PATHS_REGEX: .*/conftest.*
      RECC_USE_LOCALCAS: true
    //- base.bst
    kind: import
    sources: [{kind: local, path: sid}]
    //- src/main.c
    #include <stdio.h>
    int main(void) { return puts(WORD) < 0; }
    //- src/compile +x
    #!/bin/sh -e
    mkdir objects
    recc /usr/bin/gcc -DWORD=\\\"$1\\\" -MD -MF objects/main.d -c main.c -o objects/main.o
    test -s objects/main.d
    gcc objects/main.o -o program
    ./program
";

/// What `compile WORD` prints in an element called `name`.
fn compile(project: &Project, name: &str, word: &str, environment: &str) -> String {
    let may_update = environment.contains("UPLOAD_LOCAL_BUILD");
    project.write(&format!(
        "
        //- {name}.bst
        kind: manual
        build-depends:
        - {{filename: base.bst, config: {{digest-environment: RECC_REMOTE_PLATFORM_chrootRootDigest}}}}
        sources: [{{kind: local, path: src}}]
        variables: {{build-root: /build}}
        environment: {{{environment}}}
        sandbox: {{remote-apis-socket: {{path: /tmp/casd.sock, action-cache-enable-update: {may_update}}}}}
        config: {{install-commands: ['./compile {word} > %{{install-root}}/{name} 2>&1']}}
        "
    ));
    project.build_and_check_out(&format!("{name}.bst"));
    project.read(&format!("../out/{name}"))
}

#[test]
fn recc_compiles_silently_and_then_finds_the_result() {
    if !real_servers_wanted() {
        return;
    }
    let project = Project::new(FILES);
    tool(Command::new("cp").arg("-a").arg(sid_root()).arg(project.path("sid")));
    for (mode, settings) in [
        ("remote-execution", ""),
        ("jobserver", "RECC_USE_JOBSERVER: true,"),
        ("upload-local-build", "RECC_CACHE_ONLY: true, RECC_CACHE_UPLOAD_LOCAL_BUILD: true,"),
    ] {
        let output = format!("{mode}\n");
        assert_eq!(compile(&project, &format!("{mode}-first"), mode, settings), output);
        assert_eq!(compile(&project, &format!("{mode}-second"), mode, settings), output);
        let verbose = "RECC_CACHE_ONLY: true, RECC_LOG_LEVEL: info";
        assert_contains(&compile(&project, &format!("{mode}-verbose"), mode, verbose), "Action Cache hit");
    }
}
