//! Rewrites the `:authority` header of incoming calls.
//!
//! gRPC's C library, and so recc, gives a socket's path there, in the form `tmp%2Fsocket`. The HTTP/2 server
//! refuses a `%` in it, so each is replaced as it arrives.

const PREFACE_BYTES: usize = 24;
const FRAME_HEADER_BYTES: usize = 9;
const HEADERS: u8 = 1;
const CONTINUATION: u8 = 9;
/// The header's name as that library sends it: after its length, and uncompressed like the value.
const NAME: &[u8] = b"\x0a:authority";
/// A length of this or more goes on in the next byte.
const LONG_LENGTH: u8 = 0x7f;

/// Follows the frames of one connection. No length changes, so header compression stays in step.
pub(crate) struct AuthorityRewriter {
    frame_header: Vec<u8>,
    payload_left: usize,
    in_headers: bool,
    state: ParserState,
}

#[derive(Clone, Copy)]
enum ParserState {
    Name { matched: usize },
    Length,
    LongLength,
    Value { left: usize },
}

impl AuthorityRewriter {
    pub fn new() -> Self {
        let state = ParserState::Name { matched: 0 };
        Self { frame_header: Vec::new(), payload_left: PREFACE_BYTES, in_headers: false, state }
    }

    pub fn rewrite(&mut self, mut bytes: &mut [u8]) {
        while !bytes.is_empty() {
            let in_payload = self.payload_left > 0;
            let wanted =
                if in_payload { self.payload_left } else { FRAME_HEADER_BYTES - self.frame_header.len() };
            let (part, rest) = bytes.split_at_mut(wanted.min(bytes.len()));
            if in_payload {
                self.payload_left -= part.len();
                if self.in_headers {
                    part.iter_mut().for_each(|byte| self.state = self.state.after(byte));
                }
            } else {
                self.frame_header.extend_from_slice(part);
                if let [high, middle, low, kind, _, _, _, _, _] = self.frame_header[..] {
                    self.payload_left = u32::from_be_bytes([0, high, middle, low]) as usize;
                    self.in_headers = matches!(kind, HEADERS | CONTINUATION);
                    self.frame_header.clear();
                }
            }
            bytes = rest;
        }
    }
}

impl ParserState {
    fn after(self, byte: &mut u8) -> Self {
        match self {
            Self::Name { matched } if *byte != NAME[matched] => {
                Self::Name { matched: (*byte == NAME[0]).into() }
            }
            Self::Name { matched } if matched + 1 < NAME.len() => Self::Name { matched: matched + 1 },
            Self::Name { .. } => Self::Length,
            Self::Length if *byte == LONG_LENGTH => Self::LongLength,
            Self::Length if *byte < LONG_LENGTH => Self::Value { left: (*byte).into() },
            Self::LongLength if *byte <= LONG_LENGTH => Self::Value { left: (LONG_LENGTH + *byte).into() },
            Self::Value { left: left @ 1.. } => {
                if *byte == b'%' {
                    *byte = b'-';
                }
                Self::Value { left: left - 1 }
            }
            _ => Self::Name { matched: 0 },
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_authority_changes_however_it_arrives() {
        let frame = |kind, value: &str| {
            let payload = [b"@", NAME, &[value.len() as u8], value.as_bytes(), b"@\x01a\x01%"].concat();
            [&[0, 0, payload.len() as u8, kind, 0, 0, 0, 0, 1][..], &payload].concat()
        };
        let stream = |value| [vec![b'%'; PREFACE_BYTES], frame(0, "a%2Fb"), frame(HEADERS, value)].concat();
        for size in 1..100 {
            let (mut rewriter, mut bytes) = (AuthorityRewriter::new(), stream("a%2Fb%"));
            bytes.chunks_mut(size).for_each(|chunk| rewriter.rewrite(chunk));
            assert_eq!(bytes, stream("a-2Fb-"));
        }
    }
}
