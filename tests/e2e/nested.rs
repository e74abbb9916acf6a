//! The Remote Execution socket in a sandbox. The client in the build is this very program.

use std::io::{Read, Write};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::process::Command;
use std::{env, fs};

use crate::harness::{Project, assert_contains, sha256, tool};

const FILES: &str = "
    //- app.bst
    kind: manual
    build-depends: [base.bst]
    sandbox: {remote-apis-socket: {path: /buildstream-install/run/socket}}
    environment: {NESTED_SOCKET: /buildstream-install/run/socket}
    config:
      install-commands:
      - cat /proc/sys/kernel/random/uuid > %{install-root}/made
      - /client --exact nested::a_build_names_its_own_files_and_no_others
    //- outside
    not for the build
";

#[test]
fn a_build_names_its_own_files_and_no_others() {
    if let Ok(socket) = env::var("NESTED_SOCKET") {
        let made = "/buildstream-install/made";
        assert_contains(&capture(&socket, made), &sha256(made.as_ref()));
        assert_contains(&capture(&socket, &fs::read_to_string("/host-path").unwrap()), "No such file");
        assert_contains(&capture(&socket, "/proc/version"), "permission denied");

        let (blob, copy) = (Path::new(made), "/buildstream-install/new/copy");
        export(&socket, blob, copy);
        assert_eq!(fs::read(copy).unwrap(), fs::read(made).unwrap());
        assert_contains(&export(&socket, blob, "/client"), "Read-only file system");
        fs::write("/tmp/unknown", "in no CAS").unwrap();
        let unknown = Path::new("/tmp/unknown");
        assert_contains(&export(&socket, unknown, "/tmp/absent"), &sha256(unknown));
        return;
    }
    let project = Project::with_base(FILES);
    let program = env::current_exe().unwrap();
    fs::copy(&program, project.path("base/client")).unwrap();
    for library in tool(Command::new("ldd").arg(&program)).split_whitespace().filter(|it| it.starts_with('/'))
    {
        let copy = project.path(&format!("base{library}"));
        fs::create_dir_all(copy.parent().unwrap()).unwrap();
        fs::copy(library, copy).unwrap();
    }
    fs::write(project.path("base/host-path"), project.path("outside").to_str().unwrap()).unwrap();

    let project = project.for_ordinary_user();
    assert_eq!(project.build_and_check_out("app.bst"), ["made", "new/copy"]);
    assert_contains(&project.ok("artifact log app.bst"), "1 passed");
    project.ok("shell --build app.bst -- test -S /buildstream-install/run/socket");
}

fn capture(socket: &str, path: &str) -> String {
    call(socket, "CaptureFiles", &field(2, path.as_bytes()))
}

/// Asks for the blob that equals the small file `original` to be written to `path`.
fn export(socket: &str, original: &Path, path: &str) -> String {
    let size = fs::metadata(original).unwrap().len() as u8;
    let digest = [field(1, sha256(original).as_bytes()), vec![2 << 3, size]].concat();
    let file = [field(1, &path.as_bytes()[1..]), field(2, &digest)].concat();
    call(socket, "ExportFiles", &[field(2, b"/"), field(3, &file)].concat())
}

/// A protobuf field of fewer than 128 bytes.
fn field(number: u8, value: &[u8]) -> Vec<u8> {
    [&[(number << 3) | 2, value.len() as u8], value].concat()
}

/// Calls LocalCAS with the headers that recc's gRPC library sends, and returns the response.
fn call(socket: &str, method: &str, request: &[u8]) -> String {
    const DATA: u8 = 0;
    let counted = |text: &str| [&[text.len() as u8], text.as_bytes()].concat();
    let frame = |kind, flags, stream, payload: &[u8]| {
        [&(payload.len() as u32).to_be_bytes()[1..], &[kind, flags, 0, 0, 0, stream], payload].concat()
    };
    let headers = [
        (":path", &*format!("/build.buildgrid.LocalContentAddressableStorage/{method}")),
        (":authority", "run%2Fsocket"),
        (":method", "POST"),
        (":scheme", "http"),
        ("content-type", "application/grpc"),
    ]
    .map(|(name, value)| [vec![b'@'], counted(name), counted(value)].concat());
    let message = [&[0, 0, 0, 0, request.len() as u8], request].concat();

    let mut stream = UnixStream::connect(socket).unwrap();
    stream.write_all(b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n").unwrap();
    let frames = [frame(4, 0, 0, &[]), frame(1, 4, 1, &headers.concat()), frame(DATA, 1, 1, &message)];
    stream.write_all(&frames.concat()).unwrap();
    loop {
        let mut header = [0; 9];
        stream.read_exact(&mut header).unwrap();
        let [high, middle, low, kind, flags, .., number] = header;
        let mut payload = vec![0; u32::from_be_bytes([0, high, middle, low]) as usize];
        stream.read_exact(&mut payload).unwrap();
        // All but the response's opening headers either is the message or ends the call.
        if number == 1 && (kind, flags) != (1, 4) {
            return String::from_utf8_lossy(&payload).into_owned();
        }
    }
}
