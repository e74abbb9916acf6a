//! Downloads of "abcdef" that break off.

use super::*;

const START: &str = "200 OK\r\nETag: \"1\"\r\nContent-Length: 6\r\n\r\nab";
const OTHER_FILE: &str = "200 OK\r\nETag: \"2\"\r\nContent-Length: 1\r\n\r\nx";

fn part(range: &str, data: &str) -> String {
    format!("206 Partial Content\r\nContent-Range: bytes {range}\r\n\r\n{data}")
}

#[test]
fn a_download_goes_on_where_it_stopped() {
    let (url, server) =
        http_server(&[START, &part("2-5/6", "c"), &part("1-3/*", "bcd"), &part("4-5/6", "ef")]);
    assert_eq!(Client::new("").get(&url), "abcdef");
    for (request, offset) in server.join().unwrap()[1..].iter().zip(2..) {
        assert!(request.contains(&format!("\nrange: bytes={offset}-\nif-range: \"1\"")), "{request}");
    }
}

#[test]
fn a_date_or_a_checksum_stands_in_for_a_strong_etag() {
    let chunked =
        "200 OK\r\nETag: W/\"1\"\r\nLast-Modified: May\r\nTransfer-Encoding: chunked\r\n\r\n6\r\nab";
    let (plain, rest) = ("200 OK\r\nContent-Length: 6\r\n\r\nab", part("2-5/6", "cdef"));
    let (url, server) = http_server(&[chunked, &rest, plain, &rest]);
    assert_eq!(Client::new("").get(&url), "abcdef");
    assert_eq!(Client { has_checksum: true, ..Client::new("") }.get(&url), "abcdef");
    assert!(server.join().unwrap()[1].contains("if-range: may"));
}

#[test]
fn anything_but_the_rest_of_the_same_file_starts_it_again() {
    let (url, _server) = http_server(&[START, OTHER_FILE]);
    assert_eq!(Client::new("").get(&url), "x");
    let changed = part("2-5/6\r\nETag: \"2\"", "CDEF");
    for wrong in [&part("3-5/6", "def"), &part("2-4/5", "cde"), &changed, "416 No\r\n\r\n"] {
        let (url, server) = http_server(&[START, wrong, OTHER_FILE]);
        assert_eq!(Client::new("").get(&url), "x", "{wrong}");
        assert!(!server.join().unwrap()[2].contains("range"));
    }
}

#[test]
fn an_attempt_that_gets_no_further_is_the_last() {
    for second in [START, &part("2-5/6", "")] {
        let (url, _server) = http_server(&[START, second]);
        assert_eq!(Client::new("").get(&url), "Partial file, 2 of 6 bytes");
    }
}

#[test]
fn ftp_resumes_too() {
    let ((listener, address), (data, _)) = (listen(), listen());
    thread::spawn(move || {
        let [high, low] = data.local_addr().unwrap().port().to_be_bytes();
        for control in listener.incoming().take(2).map(Result::unwrap) {
            let say = |reply: &str| write!(&control, "{reply}\r\n").unwrap();
            say("220 Ready");
            let mut offset = 0;
            for command in BufReader::new(&control).lines().map_while(Result::ok) {
                match &command[..4] {
                    "SIZE" => say("213 6"),
                    "PASV" => say(&format!("227 Passive (127,0,0,1,{high},{low})")),
                    "REST" => {
                        offset = command[5..].parse().unwrap();
                        say("350 Go on");
                    }
                    "RETR" => {
                        say("150 Here it comes");
                        data.accept().unwrap().0.write_all(&b"abcdef"[offset..offset + 3]).unwrap();
                        say(if offset == 0 { "426 Aborted" } else { "226 Done" });
                    }
                    _ => say("200 Fine"),
                }
            }
        }
    });
    assert_eq!(Client { has_checksum: true, ..Client::new("") }.get(&format!("ftp://{address}/f")), "abcdef");
}
