//! Just enough of FTP to retrieve a file in passive mode.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{Shutdown, SocketAddr};

use percent_encoding::percent_decode_str;
use url::Url;

use super::netrc::Credentials;
use super::socket::Socket;
use super::transfer::{Authentication, Body, Received, Transfer};

const MAX_REPLY_SIZE: u64 = 1 << 20;

pub fn retrieve(
    transfer: &Transfer,
    url: &Url,
    login: Authentication,
    received: Option<&Received>,
) -> io::Result<Body> {
    let in_url = Credentials::in_url(url);
    let (user, password) = match (in_url.as_ref(), login) {
        (Some(credentials), _) | (None, Authentication::Password(credentials))
            if !credentials.login.is_empty() =>
        {
            (&*credentials.login, &*credentials.password)
        }
        _ => ("anonymous", "anonymous@"),
    };
    let mut control =
        ControlConnection(BufReader::new(transfer.sockets.connect(&url.socket_addrs(|| None)?)?));
    control.reply()?.accepted()?;
    if control.command("USER", user)?.accepted()?.code >= 300 {
        control.command("PASS", password)?.accepted()?;
    }

    // The path is relative to the folder that the user starts in.
    let path = percent_decode_str(url.path()).decode_utf8_lossy();
    let (folder, name) = path.rsplit_once('/').unwrap_or(("", &path));
    let folder = folder.strip_prefix('/').unwrap_or(folder);
    if !folder.is_empty() {
        control.command("CWD", folder)?.accepted()?;
    }
    control.command("TYPE", "I")?.accepted()?;
    let length = control.command("SIZE", name)?.accepted().ok().and_then(|reply| reply.text.parse().ok());
    let data = transfer.sockets.connect(&[control.data_address()?])?;
    let mut offset = 0;
    if let Some(received) = received.filter(|received| received.length == length)
        && control.command("REST", &received.bytes.to_string())?.code == 350
    {
        offset = received.bytes;
    }
    let is_confirmed = control.command("RETR", name)?.accepted()?.code >= 200;
    let reader = Box::new(DataConnection { control, data, is_confirmed });
    Ok(Body { reader, offset, length, etag: None, validator: None, can_resume: transfer.has_checksum })
}

struct ControlConnection(BufReader<Socket>);

struct FtpReply {
    code: u16,
    text: String,
}

impl FtpReply {
    /// Reads a reply. Its last line, which is the one kept, has the code of the first and no hyphen.
    fn read(input: impl BufRead) -> io::Result<Self> {
        let mut first_code = None;
        for line in input.take(MAX_REPLY_SIZE).split(b'\n') {
            let line = String::from_utf8_lossy(&line?).into_owned();
            let (code, text) = line.split_at_checked(3).unwrap_or_default();
            match (code.parse::<u16>().ok(), first_code) {
                (None, None) => break,
                (Some(code), _) if code == *first_code.get_or_insert(code) && !text.starts_with('-') => {
                    return Ok(Self { code, text: text.trim().to_owned() });
                }
                _ => {}
            }
        }
        Err(io::Error::other("The FTP server gave no valid reply"))
    }

    /// The port in a `PASV` reply: `(h1,h2,h3,h4,p1,p2)`.
    fn passive_port(&self) -> Option<u16> {
        let numbers = self.text.split(|c: char| !c.is_ascii_digit()).filter_map(|digits| digits.parse().ok());
        numbers.collect::<Vec<u8>>().get(4..6).map(|port| u16::from_be_bytes([port[0], port[1]]))
    }

    /// The port in an `EPSV` reply: `(|||port|)`.
    fn extended_passive_port(&self) -> Option<u16> {
        self.text.split('|').nth(3)?.parse().ok()
    }

    fn accepted(self) -> io::Result<Self> {
        if self.code < 400 {
            Ok(self)
        } else {
            Err(io::Error::other(format!("FTP Error {}: {}", self.code, self.text)))
        }
    }
}

impl ControlConnection {
    fn command(&mut self, verb: &str, argument: &str) -> io::Result<FtpReply> {
        if argument.contains(['\r', '\n']) {
            return Err(io::Error::other("FTP does not allow line breaks in names or passwords"));
        }
        let separator = if argument.is_empty() { "" } else { " " };
        self.0.get_mut().write_all(format!("{verb}{separator}{argument}\r\n").as_bytes())?;
        self.reply()
    }

    fn reply(&mut self) -> io::Result<FtpReply> {
        FtpReply::read(&mut self.0)
    }

    /// Asks for the address of the data connection. Only the port is taken from the server, which could
    /// otherwise send us to any host.
    fn data_address(&mut self) -> io::Result<SocketAddr> {
        let mut address = self.0.get_ref().stream.peer_addr()?;
        let port = if address.is_ipv4() {
            self.command("PASV", "")?.accepted()?.passive_port()
        } else {
            self.command("EPSV", "")?.accepted()?.extended_passive_port()
        };
        address.set_port(port.ok_or_else(|| io::Error::other("The FTP server named no port for the data"))?);
        Ok(address)
    }
}

/// The data connection. Its end is the end of the file only if the server then says so.
struct DataConnection {
    control: ControlConnection,
    data: Socket,
    is_confirmed: bool,
}

impl Read for DataConnection {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.data.read(buffer)?;
        if length == 0 && !buffer.is_empty() && !self.is_confirmed {
            // Some servers wait for our side to close. It may be closed already.
            let _ = self.data.stream.shutdown(Shutdown::Both);
            self.control.reply()?.accepted()?;
            self.is_confirmed = true;
        }
        Ok(length)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SAMPLES: [&str; 3] = [
        "227 Passive (127,0,0,1,4,1)\r\n",
        "229 Passive (|||1025|)\r\n",
        "220-Hello\r\n100 files\r\n 220 é\r\n220 Ready\r\n",
    ];

    #[test]
    fn a_reply_takes_whole_lines_and_has_an_end() {
        let [passive, extended, greeting] = SAMPLES.map(|text| FtpReply::read(text.as_bytes()).unwrap());
        assert_eq!([passive.passive_port(), extended.extended_passive_port()], [Some(1025); 2]);
        assert_eq!((greeting.code, &*greeting.text), (220, "Ready"));
        assert!(FtpReply::read(BufReader::new(b"220-".chain(io::repeat(b'x')))).is_err());
        bstd_mutation::check_bytes(&SAMPLES, 5000, |bytes| {
            let mut unread = bytes;
            let Ok(reply) = FtpReply::read(&mut unread) else { return };
            assert!(unread.is_empty() || bytes[..bytes.len() - unread.len()].ends_with(b"\n"));
            let alone = FtpReply::read(format!("{:03} {}\r\n", reply.code, reply.text).as_bytes()).unwrap();
            let ports = |reply: &FtpReply| (reply.code, reply.passive_port(), reply.extended_passive_port());
            assert_eq!(ports(&alone), ports(&reply));
        });
    }
}
