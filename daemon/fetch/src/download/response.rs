//! Reads an HTTP/1 response. It accepts what Python's `http.client` does, which is more than HTTP libraries
//! for Rust do.

use std::io::{self, BufRead, Read};

/// The most bytes in the status line and headers, those of interim responses included.
const MAX_HEAD_SIZE: u64 = 8 << 20;
const MAX_CHUNK_LINE_SIZE: u64 = 64 << 10;
const MAX_REASON_LENGTH: usize = 80;

/// The status line and the headers.
pub struct Head {
    pub status: u16,
    reason: String,
    headers: Vec<(Vec<u8>, Vec<u8>)>,
}

impl Head {
    /// Reads the head of the final response, past interim ones such as `100 Continue`.
    pub fn read(input: impl BufRead) -> io::Result<Self> {
        let mut input = input.take(MAX_HEAD_SIZE);
        loop {
            let mut head = Self::from_status_line(&read_line(&mut input)?)
                .ok_or_else(|| io::Error::other("The server's answer is not HTTP"))?;
            loop {
                match &read_line(&mut input)?[..] {
                    [] => break,
                    line => head.add_line(line),
                }
            }
            if head.status >= 200 {
                return Ok(head);
            }
        }
    }

    fn from_status_line(line: &[u8]) -> Option<Self> {
        let line = String::from_utf8_lossy(line);
        let mut words = line.split_whitespace();
        words.next().filter(|version| version.starts_with("HTTP/"))?;
        let status = words.next()?.parse().ok().filter(|status| (100..1000).contains(status))?;
        let reason = words.collect::<Vec<_>>().join(" ");
        let reason = reason.chars().filter(|c| !c.is_control()).take(MAX_REASON_LENGTH).collect();
        Some(Self { status, reason, headers: Vec::new() })
    }

    /// Adds a header, or continues a folded one. Any other line is ignored.
    fn add_line(&mut self, line: &[u8]) {
        if let [b' ' | b'\t', ..] = line {
            if let Some((_, value)) = self.headers.last_mut() {
                value.push(b' ');
                value.extend(line.trim_ascii());
            }
        } else if let Some(colon) = line.iter().position(|&byte| byte == b':') {
            self.headers.push((line[..colon].to_vec(), line[colon + 1..].to_vec()));
        }
    }

    /// The values of all headers with this name.
    pub fn values(&self, name: &str) -> impl Iterator<Item = &[u8]> {
        let named = self.headers.iter().filter(move |(key, _)| key.eq_ignore_ascii_case(name.as_bytes()));
        named.map(|(_, value)| value.trim_ascii())
    }

    /// The value of the first header with this name, if it is text that can be sent back.
    pub fn text(&self, name: &str) -> Option<&str> {
        let value = str::from_utf8(self.values(name).next()?).ok()?;
        (!value.is_empty() && !value.contains(char::is_control)).then_some(value)
    }

    /// The status in one short line. The body, often a page of HTML, is left out.
    pub fn failure(&self) -> String {
        let separator = if self.reason.is_empty() { "" } else { ": " };
        format!("HTTP Error {}{separator}{}", self.status, self.reason)
    }

    /// The announced length of the body.
    pub fn length(&self) -> Option<u64> {
        match self.status {
            204 => Some(0),
            _ if self.is_chunked() => None,
            _ => self.text("Content-Length")?.parse().ok(),
        }
    }

    /// The body, given what follows the head. The caller checks that it has the announced length.
    pub fn body(&self, input: impl BufRead + 'static) -> Box<dyn Read> {
        match self.length() {
            Some(length) => Box::new(input.take(length)),
            None if self.is_chunked() => Box::new(ChunkedBody { input, state: ChunkState::BeforeSize }),
            None => Box::new(input),
        }
    }

    fn is_chunked(&self) -> bool {
        self.text("Transfer-Encoding").is_some_and(|coding| coding.eq_ignore_ascii_case("chunked"))
    }
}

/// Reads a line that ends in LF or CRLF, and returns it without that.
fn read_line<R: BufRead>(input: &mut io::Take<R>) -> io::Result<Vec<u8>> {
    let mut line = Vec::new();
    input.read_until(b'\n', &mut line)?;
    if line.pop() != Some(b'\n') {
        return Err(match input.limit() {
            0 => io::Error::other("The server's headers are too long"),
            _ => closed_early(),
        });
    }
    line.pop_if(|byte| *byte == b'\r');
    Ok(line)
}

fn closed_early() -> io::Error {
    io::Error::new(io::ErrorKind::UnexpectedEof, "The server closed the connection too early")
}

struct ChunkedBody<R> {
    input: R,
    state: ChunkState,
}

enum ChunkState {
    BeforeSize,
    InData { left: u64 },
    Ended,
}

impl<R: BufRead> ChunkedBody<R> {
    fn line(&mut self) -> io::Result<String> {
        let line = read_line(&mut self.input.by_ref().take(MAX_CHUNK_LINE_SIZE))?;
        Ok(String::from_utf8_lossy(&line).into_owned())
    }
}

impl<R: BufRead> Read for ChunkedBody<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let malformed = || io::Error::other("The server sent a malformed chunk");
        loop {
            self.state = match self.state {
                ChunkState::BeforeSize => {
                    let line = self.line()?.to_ascii_lowercase();
                    let size = line.split(';').next().unwrap_or_default().trim();
                    match u64::from_str_radix(size.strip_prefix("0x").unwrap_or(size), 16) {
                        // Trailers are of no use, and the connection is not reused.
                        Ok(0) => ChunkState::Ended,
                        Ok(left) => ChunkState::InData { left },
                        Err(_) => return Err(malformed()),
                    }
                }
                ChunkState::InData { left: 0 } => {
                    self.line()?.is_empty().then_some(ChunkState::BeforeSize).ok_or_else(malformed)?
                }
                ChunkState::InData { left } => {
                    let length = self.input.by_ref().take(left).read(buffer)?;
                    self.state = ChunkState::InData { left: left - length as u64 };
                    return if length == 0 && !buffer.is_empty() { Err(closed_early()) } else { Ok(length) };
                }
                ChunkState::Ended => return Ok(0),
            };
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const UNUSUAL: [&[u8]; 9] = [
        b"HTTP/1.0 200\nContent-Length:3\n\nabcdef",
        b"HTTP/1.1  200  Tr\xe8s bien\r\nX: \xff\0\x01\r\nno colon\r\nA b: c\r\n: d\r\n\r\nabc",
        b"HTTP/1.1 200 OK\r\n first\r\nX: a\r\n\tContent-Length: 1\r\nContent-Length:\r\n 3\r\n\r\nabcd",
        b"HTTP/1.1 200 OK\r\nContent-Length: 3\r\nContent-Length: 4\r\n\r\nabcd",
        b"HTTP/1.1 200 OK\r\nContent-Length: 3, 3\r\n\r\nabc",
        b"HTTP/1.1 200 OK\r\nContent-Length: -1\r\nTransfer-Encoding: identity\r\n\r\nabc",
        b"HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 103 Hints\r\nLink: a\r\n\r\nHTTP/1.1 200 OK\r\n\r\nabc",
        b"HTTP/1.0 200 OK\r\nTransfer-Encoding: Chunked\r\n\r\n1 ;a=b\r\na\r\n0x02\nbc\r\n0\r\n",
        b"HTTP/1.1 200 OK\r\nContent-Length: 1\r\nTransfer-Encoding: chunked\r\n\r\n3\r\nabc\r\n0\r\nA: b\r\n\r\n",
    ];

    fn body(response: &[u8]) -> io::Result<String> {
        let mut input = io::Cursor::new(response.to_vec());
        io::read_to_string(Head::read(&mut input)?.body(input))
    }

    #[test]
    fn unusual_responses_are_read() {
        for response in UNUSUAL {
            assert_eq!(body(response).unwrap(), "abc", "{}", response.escape_ascii());
        }
    }

    #[test]
    fn a_response_that_is_cut_short_or_endless_is_an_error() {
        let chunked = UNUSUAL[7];
        assert!((0..chunked.len()).all(|length| body(&chunked[..length]).is_err()));
        assert!(Head::read(io::BufReader::new(io::repeat(b'x'))).is_err());
        assert!(body(b"<html>\n\n").is_err());
    }

    #[test]
    fn damaged_responses_do_not_panic() {
        bstd_mutation::check_bytes(&UNUSUAL, 5000, |bytes| drop(body(bytes)));
    }
}
