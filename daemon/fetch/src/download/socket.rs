//! The TCP connections of one download, which time out when silent and can be closed from another thread.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{Shutdown, SocketAddr, TcpStream};
use std::sync::{Arc, Weak};
use std::time::Duration;

use parking_lot::Mutex;

/// A connection, with or without TLS.
pub trait Stream: Read + Write {}

impl<T: Read + Write> Stream for T {}

/// Makes connections, and keeps track of them.
pub struct Sockets {
    stall_timeout: Duration,
    /// `None` once they are closed.
    open: Mutex<Option<Vec<Weak<TcpStream>>>>,
}

impl Sockets {
    pub fn new(stall_timeout: Duration) -> Self {
        Self { stall_timeout, open: Mutex::new(Some(Vec::new())) }
    }

    /// Connects to the first address that answers.
    pub fn connect(&self, addresses: &[SocketAddr]) -> io::Result<Socket> {
        let mut connected = Err(io::Error::other("The host has no address"));
        for address in addresses {
            self.open.lock().as_ref().ok_or(ErrorKind::ConnectionAborted)?;
            connected = TcpStream::connect_timeout(address, self.stall_timeout);
            if connected.is_ok() {
                break;
            }
        }
        let stream = Arc::new(connected?);
        stream.set_nodelay(true)?;
        stream.set_read_timeout(Some(self.stall_timeout))?;
        stream.set_write_timeout(Some(self.stall_timeout))?;
        let mut open = self.open.lock();
        let open = open.as_mut().ok_or(ErrorKind::ConnectionAborted)?;
        open.retain(|stream| stream.strong_count() > 0);
        open.push(Arc::downgrade(&stream));
        Ok(Socket { stream, stall_timeout: self.stall_timeout })
    }

    /// Closes all connections, which wakes whoever is waiting on them, and refuses new ones.
    pub fn close(&self) {
        for stream in self.open.lock().take().iter().flatten().filter_map(Weak::upgrade) {
            // The other end may have closed it already.
            let _ = stream.shutdown(Shutdown::Both);
        }
    }
}

pub struct Socket {
    pub stream: Arc<TcpStream>,
    stall_timeout: Duration,
}

impl Socket {
    /// Runs a read or a write. Neither a signal nor a timeout is passed on in a form that means "try again".
    fn complete(&self, mut call: impl FnMut(&TcpStream) -> io::Result<usize>) -> io::Result<usize> {
        loop {
            match call(&self.stream) {
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) if error.kind() == ErrorKind::WouldBlock => {
                    let seconds = self.stall_timeout.as_secs_f64();
                    let message = format!("The server was silent for {seconds} s ('fetch-timeout')");
                    return Err(io::Error::new(ErrorKind::TimedOut, message));
                }
                result => return result,
            }
        }
    }
}

impl Read for Socket {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.complete(|mut stream| stream.read(buffer))
    }
}

impl Write for Socket {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.complete(|mut stream| stream.write(bytes))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
