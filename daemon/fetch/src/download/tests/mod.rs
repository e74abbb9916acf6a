mod certificates;
mod resuming;

use std::fs;
use std::io::{BufRead, BufReader};
use std::net::TcpListener;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::JoinHandle;

use tempfile::TempDir;

use super::*;

const OK: &str = "200 OK\r\nETag: \"1\"\r\nContent-Encoding: gzip\r\nContent-Length: 3\r\n\r\nabc";
const CHALLENGE: &str =
    "401 Unauthorized\r\nWWW-Authenticate: Basic realm=\"r\"\r\nContent-Length: 0\r\n\r\n";
const NETRC: &str = "machine 127.0.0.1 login user password secret";

fn listen() -> (TcpListener, String) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap().to_string();
    (listener, address)
}

/// Gives each response once. Returns its URL, and in the end the requests in lower case.
fn http_server(responses: &[&str]) -> (String, JoinHandle<Vec<String>>) {
    let (listener, address) = listen();
    let responses: Vec<_> = responses.iter().map(|response| format!("HTTP/1.1 {response}")).collect();
    let answer = move |response: String| {
        let (mut stream, _) = listener.accept().unwrap();
        let lines = BufReader::new(&stream).lines().map(Result::unwrap).take_while(|line| !line.is_empty());
        let request = lines.collect::<Vec<_>>().join("\n").to_lowercase();
        stream.write_all(response.as_bytes()).unwrap();
        request
    };
    (format!("http://{address}"), thread::spawn(move || responses.into_iter().map(answer).collect()))
}

fn redirect(location: &str) -> String {
    format!("302 Found\r\nLocation: {location}\r\nContent-Length: 0\r\n\r\n")
}

struct Client {
    home: TempDir,
    environment: Environment,
    etag: Option<&'static str>,
    bearer_auth: bool,
    has_checksum: bool,
    stall_timeout: Duration,
}

impl Client {
    fn new(netrc: &str) -> Self {
        let home = TempDir::new().unwrap();
        fs::write(home.path().join(".netrc"), netrc).unwrap();
        fs::set_permissions(home.path().join(".netrc"), Permissions::from_mode(0o600)).unwrap();
        let environment = Environment::from([("HOME".into(), home.path().to_str().unwrap().into())]);
        Self {
            home,
            environment,
            etag: None,
            bearer_auth: false,
            has_checksum: false,
            stall_timeout: DEFAULT_STALL_TIMEOUT,
        }
    }

    fn download(&self, url: &str, cancelled: &(dyn Fn() -> bool + Sync)) -> Result<Downloaded, FetchError> {
        let request = Download {
            url,
            etag: self.etag,
            bearer_auth: self.bearer_auth,
            has_checksum: self.has_checksum,
            stall_timeout: self.stall_timeout,
            environment: &self.environment,
            on_progress: &drop,
        };
        download(&request, &self.home.path().join("downloads"), cancelled)
    }

    /// The contents, or what happened instead.
    fn get(&self, url: &str) -> String {
        match self.download(url, &|| false) {
            Ok(Downloaded::File { file, sha256, .. }) => {
                assert_eq!(sha256, bstd_store::Digest::of_file(file.path()).unwrap().hex());
                fs::read_to_string(file.path()).unwrap()
            }
            Ok(Downloaded::NotModified) => "not modified".to_owned(),
            Err(error) => {
                assert!(error.is_temporary());
                error.to_string()
            }
        }
    }
}

#[test]
fn local_files() {
    let client = Client::new("");
    fs::write(client.home.path().join("a b"), "abc").unwrap();
    let folder = client.home.path().display();
    assert_eq!(client.get(&format!("file://{folder}/a%20b")), "abc");
    assert!(client.get(&format!("file://{folder}/missing")).contains("missing"));
    assert!(client.get("alias:file").contains("Unsupported URL scheme"));
}

#[test]
fn etags_and_failures() {
    let short = "200 OK\r\nContent-Length: 9\r\n\r\nabc";
    let to_file = redirect("file:///nonexistent");
    let (url, server) = http_server(&[
        OK,
        short,
        "404 Not Found\r\n\r\n<html>\n<p>Sorry",
        &to_file,
        "304 Not Modified\r\n\r\n",
        OK,
    ]);
    let mut client = Client::new("");
    assert_eq!(client.get(&url), "abc");
    assert!(client.get(&url).starts_with("Partial file, 3 of 9"));
    assert_eq!(client.get(&url), "HTTP Error 404: Not Found");
    assert_eq!(client.get(&url), "Unsupported URL scheme 'file'");
    client.etag = Some("\"1\"");
    assert_eq!([client.get(&url), client.get(&url)], ["not modified"; 2]);
    assert!(server.join().unwrap()[4].contains("if-none-match: \"1\""));
    assert_eq!(fs::read_dir(client.home.path().join("downloads")).unwrap().count(), 0);
}

#[test]
fn passwords_are_sent_only_when_asked_for() {
    let (url, server) = http_server(&[CHALLENGE, &redirect("../next"), OK]);
    assert_eq!(Client::new(NETRC).get(&format!("{url}/a/b/c")), "abc");
    let requests = server.join().unwrap();
    assert!(requests[1].contains("authorization: basic dxnlcjpzzwnyzxq="));
    assert!(requests[2].starts_with("get /a/next "));
    assert!(!requests[0].contains("authorization") && !requests[2].contains("authorization"));
}

#[test]
fn paths_and_queries_are_sent_as_written() {
    let (url, server) = http_server(&[&redirect("/{b} c?n=utf-8''a"), OK]);
    assert_eq!(Client::new("").get(&format!("{url}/x/../`a`?'#top")), "abc");
    let requests = server.join().unwrap();
    assert!(
        requests[0].starts_with("get /x/../`a`?' ") && requests[1].starts_with("get /{b}%20c?n=utf-8''a ")
    );
}

#[test]
fn silence_ends_a_download() {
    let (_silent, address) = listen();
    let client = Client { stall_timeout: Duration::from_millis(20), ..Client::new("") };
    for scheme in ["http", "https", "ftp"] {
        assert!(client.get(&format!("{scheme}://{address}/f")).contains("silent for 0.02 s"), "{scheme}");
    }
}

#[test]
fn tokens_stay_with_their_server() {
    let (elsewhere, other) = http_server(&[OK]);
    let (url, server) = http_server(&[&redirect("/next"), &redirect(&elsewhere)]);
    assert_eq!(Client { bearer_auth: true, ..Client::new(NETRC) }.get(&url), "abc");
    assert!(server.join().unwrap().iter().all(|request| request.contains("authorization: bearer secret")));
    assert!(!other.join().unwrap()[0].contains("secret"));
}

#[test]
fn a_bad_netrc_only_warns() {
    let (url, _server) = http_server(&[OK]);
    let client = Client::new("nonsense");
    assert!(netrc_warning(&client.environment).unwrap().contains("line 1"));
    assert_eq!(client.get(&url), "abc");

    let client = Client::new(NETRC);
    assert_eq!(netrc_warning(&client.environment), None);
    fs::set_permissions(client.home.path().join(".netrc"), Permissions::from_mode(0o644)).unwrap();
    assert!(netrc_warning(&client.environment).unwrap().contains("chmod"));
}

#[test]
fn proxies_forward_http_and_tunnel_https() {
    let (proxy, server) = http_server(&[OK, "403 Forbidden\r\n\r\n"]);
    let (_silent, target) = listen();
    let mut client = Client::new("");
    for name in ["http_proxy", "https_proxy"] {
        client.environment.insert(name.into(), proxy.replace("//", "//user:secret@"));
    }
    assert_eq!(client.get(&format!("http://{target}/f?q")), "abc");
    assert!(client.get(&format!("https://{target}/f")).contains("403"));
    let requests = server.join().unwrap();
    assert!(requests[0].starts_with(&format!("get http://{target}/f?q http/1.1")));
    assert!(requests[0].contains(&format!("host: {target}")));
    assert!(requests[1].starts_with(&format!("connect {target} ")));
    assert!(requests.iter().all(|request| request.contains("proxy-authorization: basic dxnlcjpzzwnyzxq=")));
}

#[test]
fn cancelling_hangs_up_on_a_silent_server() {
    for scheme in ["http", "ftp"] {
        let (listener, address) = listen();
        let connected = AtomicBool::new(false);
        thread::scope(|scope| {
            let server = scope.spawn(|| (listener.accept(), connected.store(true, Ordering::Relaxed)));
            let result = Client::new("")
                .download(&format!("{scheme}://{address}/f"), &|| connected.load(Ordering::Relaxed));
            assert!(matches!(result, Err(FetchError::Cancelled)));
            let (mut connection, _) = server.join().unwrap().0.unwrap();
            io::copy(&mut connection, &mut io::sink()).unwrap();
        });
    }
}

/// Serves "abc" once, and then says `verdict`. Returns its address, and in the end the commands.
fn ftp_server(verdict: &'static str) -> (String, JoinHandle<Vec<String>>) {
    let ((listener, address), (data, _)) = (listen(), listen());
    let serve = move || {
        let control = listener.accept().unwrap().0;
        let say = |reply: &str| write!(&control, "{reply}\r\n").unwrap();
        say("220-Hello\r\n100 files here\r\n220 Ready");
        let [high, low] = data.local_addr().unwrap().port().to_be_bytes();
        let obey = |command: &String| match &command[..4] {
            "USER" => say("331 Password, please"),
            "SIZE" => say("502 Unknown command"),
            "PASV" => say(&format!("227 Passive (127,0,0,1,{high},{low})")),
            "RETR" => {
                say("150 Here it comes");
                data.accept().unwrap().0.write_all(b"abc").unwrap();
                say(verdict);
            }
            _ => say("200 Fine"),
        };
        BufReader::new(&control).lines().map_while(Result::ok).inspect(obey).collect()
    };
    (address, thread::spawn(serve))
}

#[test]
fn ftp_logs_in_and_waits_for_the_verdict() {
    let client = Client::new(NETRC);
    let (address, server) = ftp_server("226 Done");
    assert_eq!(client.get(&format!("ftp://{address}/a/b/c%20d")), "abc");
    assert_eq!(
        server.join().unwrap(),
        ["USER user", "PASS secret", "CWD a/b", "TYPE I", "SIZE c d", "PASV", "RETR c d"]
    );

    let (address, server) = ftp_server("426 Aborted");
    assert_eq!(client.get(&format!("ftp://other@{address}/f")), "FTP Error 426: Aborted");
    assert_eq!(server.join().unwrap()[..2], ["USER other", "PASS"]);

    let (address, _server) = ftp_server("226 Done");
    assert!(client.get(&format!("ftp://{address}/f%0D%0ANOOP")).contains("line breaks"));
}
