//! Reading lines, with the descriptors that came along, from a socket.

use std::io::{self, IoSliceMut};
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd, RawFd};

use nix::sys::socket::{ControlMessageOwned, MsgFlags, recvmsg};
use tokio::io::Interest;
use tokio::net::UnixStream;

pub const MAX_LINE_BYTES: usize = 16 << 20;
/// The most descriptors that Linux passes in one message.
const MAX_DESCRIPTORS: usize = 253;

pub struct Line {
    pub bytes: Vec<u8>,
    pub descriptors: Vec<OwnedFd>,
}

pub struct Lines<'a> {
    stream: &'a UnixStream,
    buffer: Vec<u8>,
    /// How much of the buffer is known to hold no line end.
    searched: usize,
    /// The received descriptors, each with a buffer position inside the line that it came with.
    descriptors: Vec<(usize, OwnedFd)>,
}

impl<'a> Lines<'a> {
    pub fn new(stream: &'a UnixStream) -> Self {
        Self { stream, buffer: Vec::new(), searched: 0, descriptors: Vec::new() }
    }

    /// Reads a line. `None` once the peer has stopped writing. A line that is too long is `InvalidData`.
    pub async fn next(&mut self) -> io::Result<Option<Line>> {
        loop {
            if let Some(offset) = self.buffer[self.searched..].iter().position(|byte| *byte == b'\n') {
                return Ok(Some(self.split_off(self.searched + offset + 1)));
            }
            self.searched = self.buffer.len();
            if self.searched > MAX_LINE_BYTES || self.descriptors.len() > MAX_DESCRIPTORS {
                return Err(io::ErrorKind::InvalidData.into());
            }
            if self
                .stream
                .async_io(Interest::READABLE, || {
                    receive(self.stream, &mut self.buffer, &mut self.descriptors)
                })
                .await?
                == 0
            {
                return Ok((!self.buffer.is_empty()).then(|| self.split_off(self.buffer.len())));
            }
        }
    }

    fn split_off(&mut self, end: usize) -> Line {
        self.searched = 0;
        let descriptors =
            self.descriptors.extract_if(.., |(position, _)| *position < end).map(|(_, it)| it).collect();
        self.descriptors.iter_mut().for_each(|(position, _)| *position -= end);
        Line { bytes: self.buffer.drain(..end).collect(), descriptors }
    }
}

fn receive(
    stream: &UnixStream,
    buffer: &mut Vec<u8>,
    descriptors: &mut Vec<(usize, OwnedFd)>,
) -> io::Result<usize> {
    let mut chunk = [0; 16 << 10];
    let mut slices = [IoSliceMut::new(&mut chunk)];
    let mut control = nix::cmsg_space!([RawFd; MAX_DESCRIPTORS]);
    let message =
        recvmsg::<()>(stream.as_raw_fd(), &mut slices, Some(&mut control), MsgFlags::MSG_CMSG_CLOEXEC)?;
    let count = message.bytes;
    for control in message.cmsgs()? {
        let ControlMessageOwned::ScmRights(received) = control else { continue };
        // A read ends with the write that carried descriptors, though it may begin with earlier ones.
        let position = (buffer.len() + count).saturating_sub(1);
        // SAFETY: the kernel has just opened these descriptors for this process, and nothing else knows them.
        descriptors.extend(received.into_iter().map(|raw| (position, unsafe { OwnedFd::from_raw_fd(raw) })));
    }
    buffer.extend_from_slice(&chunk[..count]);
    Ok(count)
}
