//! One HTTP request, repeated if the server asks for a password or cannot resume.

use std::io::{self, BufReader, Read, Write};

use base64::prelude::{BASE64_STANDARD, Engine};
use url::Url;

use super::address::Address;
use super::netrc::Credentials;
use super::response::Head;
use super::socket::Stream;
use super::tls;
use super::transfer::{Authentication, Body, Received, Reply, Transfer};

/// Servers that sort clients by name should treat us as they treat BuildStream.
const USER_AGENT: &str = "BuildStream/2";

type Connection = BufReader<Box<dyn Stream>>;
type Header = (&'static str, Option<String>);

/// Asks for the file, or for the rest of it if a part is `received`.
pub fn get(
    transfer: &Transfer,
    address: &Address,
    proxy: Option<&Url>,
    login: Authentication,
    received: Option<&Received>,
) -> io::Result<Reply> {
    let send = |authorization| {
        let headers = vec![
            ("Authorization", authorization),
            ("If-None-Match", transfer.etag.clone()),
            ("Range", received.map(|received| format!("bytes={}-", received.bytes))),
            ("If-Range", received.and_then(|received| received.validator.clone())),
        ];
        send(transfer, address, proxy, headers)
    };
    let mut response = send(match login {
        Authentication::Bearer(token) => Some(format!("Bearer {token}")),
        _ => Credentials::in_url(&address.url).as_ref().map(basic),
    })?;
    if let Authentication::Password(credentials) = login
        && asks_for_password(&response.0)
    {
        drop(response);
        response = send(Some(basic(credentials)))?;
    }

    let (head, connection) = response;
    let etag = head.text("ETag").map(str::to_owned);
    let location = head.values("Location").chain(head.values("URI")).next();
    match (head.status, received, location) {
        (206 | 416, Some(received), _) => match continuation(&head, connection, received)? {
            Some(body) => Ok(Reply::Body(body)),
            None => get(transfer, address, proxy, login, None),
        },
        // Not all servers heed If-None-Match.
        (200..=299, ..) if etag.is_some() && etag == transfer.etag => Ok(Reply::NotModified),
        (200..=299, ..) => {
            let validator = validator(&head).map(str::to_owned);
            let can_resume = validator.is_some() || transfer.has_checksum;
            let (reader, length) = (head.body(connection), head.length());
            Ok(Reply::Body(Body { reader, offset: 0, length, etag, validator, can_resume }))
        }
        (304, ..) if transfer.etag.is_some() => Ok(Reply::NotModified),
        (301..=303 | 307 | 308, _, Some(location)) => address.join(location).map(Reply::Redirect),
        _ => Err(io::Error::other(head.failure())),
    }
}

/// What identifies this version of the file in `If-Range`, where a weak ETag is not allowed.
fn validator(head: &Head) -> Option<&str> {
    head.text("ETag").filter(|etag| !etag.starts_with("W/")).or_else(|| head.text("Last-Modified"))
}

/// The body from where `received` ends. `None` if the response is not a further part of the same file.
fn continuation(head: &Head, connection: Connection, received: &Received) -> io::Result<Option<Body>> {
    let Some((start, total)) = content_range(head) else { return Ok(None) };
    let length = total.or(received.length);
    // Not all servers heed If-Range.
    let is_same_file = received.length.is_none_or(|known| Some(known) == length)
        && validator(head).is_none_or(|validator| Some(validator) == received.validator.as_deref());
    if !is_same_file || start > received.bytes || length.is_none_or(|length| length < received.bytes) {
        return Ok(None);
    }
    let mut reader = head.body(connection);
    io::copy(&mut reader.by_ref().take(received.bytes - start), &mut io::sink())?;
    let (etag, validator) = (head.text("ETag").map(str::to_owned), received.validator.clone());
    Ok(Some(Body { reader, offset: received.bytes, length, etag, validator, can_resume: true }))
}

/// The first position, and the size of the whole file, in `Content-Range: bytes FIRST-LAST/SIZE`.
fn content_range(head: &Head) -> Option<(u64, Option<u64>)> {
    let range = head.text("Content-Range").filter(|_| head.status == 206)?.strip_prefix("bytes")?;
    let (range, total) = range.trim_start_matches([' ', '=']).split_once('/')?;
    Some((range.split_once('-')?.0.parse().ok()?, total.parse().ok()))
}

/// Sends a GET request on a new connection. A proxy tunnels HTTPS, and is asked for any other URL whole,
/// because most proxies tunnel to port 443 alone.
fn send(
    transfer: &Transfer,
    address: &Address,
    proxy: Option<&Url>,
    mut headers: Vec<Header>,
) -> io::Result<(Head, Connection)> {
    let (url, authority) = (&address.url, address.authority());
    let mut stream = connect(transfer, proxy.unwrap_or(url))?;
    let mut target = address.target.clone();
    if let Some(proxy) = proxy {
        let login = ("Proxy-Authorization", Credentials::in_url(proxy).as_ref().map(basic));
        if url.scheme() == "https" {
            stream = tls::connect(tunnel(stream, url, login)?, url, &transfer.environment)?;
        } else {
            target = format!("{}://{authority}{target}", url.scheme());
            headers.push(login);
        }
    }
    let fixed = [("Accept", "*/*"), ("Accept-Encoding", "identity"), ("Connection", "close")];
    headers.extend(fixed.map(|(name, value)| (name, Some(value.to_owned()))));
    exchange(stream, &format!("GET {target}"), authority, &headers)
}

fn connect(transfer: &Transfer, url: &Url) -> io::Result<Box<dyn Stream>> {
    let socket = Box::new(transfer.sockets.connect(&url.socket_addrs(|| None)?)?);
    if url.scheme() == "https" { tls::connect(socket, url, &transfer.environment) } else { Ok(socket) }
}

fn tunnel(proxy: Box<dyn Stream>, url: &Url, login: Header) -> io::Result<Box<dyn Stream>> {
    let server = format!("{}:{}", url.host_str().unwrap_or_default(), url.port().unwrap_or(443));
    let (head, connection) = exchange(proxy, &format!("CONNECT {server}"), &server, &[login])?;
    match head.status {
        // In TLS the client speaks first, so the buffer holds nothing of the server's.
        200..=299 => Ok(connection.into_inner()),
        _ => Err(io::Error::other(format!("The proxy refused to connect: {}", head.failure()))),
    }
}

/// Writes a request with those headers that have a value, and reads the head of the response.
fn exchange(
    mut stream: Box<dyn Stream>,
    method_and_target: &str,
    host: &str,
    headers: &[Header],
) -> io::Result<(Head, Connection)> {
    let mut request = format!("{method_and_target} HTTP/1.1\r\nHost: {host}\r\nUser-Agent: {USER_AGENT}\r\n");
    for (name, value) in headers {
        let Some(value) = value else { continue };
        if value.contains(['\r', '\n']) {
            return Err(io::Error::other(format!("The {name} header cannot hold a line break")));
        }
        request += &format!("{name}: {value}\r\n");
    }
    stream.write_all((request + "\r\n").as_bytes())?;
    let mut connection = BufReader::with_capacity(64 << 10, stream);
    Ok((Head::read(&mut connection)?, connection))
}

fn asks_for_password(head: &Head) -> bool {
    let mut words =
        head.values("WWW-Authenticate").flat_map(|text| text.split(|byte| b", \t".contains(byte)));
    head.status == 401 && words.any(|word| word.eq_ignore_ascii_case(b"basic"))
}

fn basic(Credentials { login, password }: &Credentials) -> String {
    format!("Basic {}", BASE64_STANDARD.encode(format!("{login}:{password}")))
}
