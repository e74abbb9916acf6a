//! Tunnels through the HTTP proxy that the client's variables name, by the rules of gRPC's own library.

use std::io;
use std::net::IpAddr;

use base64::prelude::{BASE64_STANDARD, Engine};
use ipnet::IpNet;
use percent_encoding::percent_decode_str;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tonic::codegen::http::Uri;

use crate::Network;
use crate::address::without_brackets;
use crate::error::{http_status_text, http1_status};

/// gRPC reads only the names in lower case, and in this order whatever the server's scheme.
const PROXY_VARIABLES: [&str; 3] = ["grpc_proxy", "https_proxy", "http_proxy"];
const BYPASS_VARIABLES: [&str; 2] = ["no_grpc_proxy", "no_proxy"];
const DEFAULT_PORT: u16 = 443;
const MAX_RESPONSE_HEAD: usize = 64 << 10;

#[derive(Clone, Debug, PartialEq, Hash)]
pub(crate) struct Proxy {
    pub(crate) host: String,
    pub(crate) port: u16,
    /// `USER:PASSWORD` in Base64.
    login: Option<String>,
}

impl Proxy {
    /// The proxy for a host, if any. One whose URL is not `http://` is ignored.
    pub(crate) fn for_host(network: &Network, host: &str) -> Option<Self> {
        let uri: Uri = network.variable(&PROXY_VARIABLES)?.parse().ok()?;
        let mut bypassed = network.variable(&BYPASS_VARIABLES).unwrap_or_default().split(',');
        if uri.scheme_str()? != "http" || bypassed.any(|entry| covers(entry.trim(), without_brackets(host))) {
            return None;
        }
        let login = uri.authority()?.as_str().rsplit_once('@').map(|(login, _)| percent_decode_str(login));
        Some(Self {
            host: uri.host()?.to_owned(),
            port: uri.port_u16().unwrap_or(DEFAULT_PORT),
            login: login.map(|login| BASE64_STANDARD.encode(Vec::from_iter(login))),
        })
    }

    /// Asks the proxy at the other end of `stream` to connect it to a server.
    pub(crate) async fn tunnel(&self, stream: &mut TcpStream, host: &str, port: u16) -> io::Result<()> {
        let login = self.login.as_ref().map(|login| format!("Proxy-Authorization: Basic {login}\r\n"));
        let request = format!(
            "CONNECT {host}:{port} HTTP/1.1\r\nHost: {host}:{port}\r\n{}\r\n",
            login.unwrap_or_default()
        );
        stream.write_all(request.as_bytes()).await?;
        // A byte at a time, because the server's first frame may follow at once.
        let mut head = Vec::new();
        while !(head.ends_with(b"\n\r\n") || head.ends_with(b"\n\n") || head.len() == MAX_RESPONSE_HEAD) {
            head.push(stream.read_u8().await?);
        }
        match http1_status(&head) {
            Some(status) if status.is_success() => Ok(()),
            Some(status) => Err(io::Error::other(format!("it answered {}", http_status_text(status)))),
            None => Err(io::Error::other("its answer is not HTTP")),
        }
    }
}

/// Whether an entry of `no_proxy` names the host, a domain above it, or a range that it is in.
fn covers(entry: &str, host: &str) -> bool {
    if let (Ok(range), Ok(address)) = (entry.parse::<IpNet>(), host.parse::<IpAddr>()) {
        return range.contains(&address);
    }
    let (entry, host) = (entry.to_ascii_lowercase(), host.to_ascii_lowercase());
    let above = host.strip_suffix(&entry).filter(|_| !entry.is_empty());
    above.is_some_and(|rest| rest.is_empty() || rest.ends_with('.') || entry.starts_with('.'))
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;

    fn proxy(variables: &[(&str, &str)], host: &str) -> Option<String> {
        let environment = variables.iter().map(|&(name, value)| (name.into(), value.into())).collect();
        let network = Network { environment: Arc::new(environment), ..Network::default() };
        Proxy::for_host(&network, host).map(|proxy| format!("{}:{}", proxy.host, proxy.port))
    }

    #[test]
    fn the_first_variable_that_is_set_decides() {
        let all = [("grpc_proxy", "http://a:1"), ("https_proxy", "http://b:2/"), ("http_proxy", "http://c")];
        assert_eq!([0, 1, 2].map(|first| proxy(&all[first..], "cache").unwrap()), ["a:1", "b:2", "c:443"]);
        for ignored in ["", "https://a:1", "socks5://a:1", "a:1"] {
            assert_eq!(proxy(&[("grpc_proxy", ignored), all[1]], "cache"), None, "{ignored}");
        }
        assert_eq!(proxy(&[("HTTPS_PROXY", "http://a:1")], "cache"), None);
    }

    #[test]
    fn listed_hosts_domains_and_ranges_are_reached_directly() {
        let variables = [("http_proxy", "http://p:1"), ("no_proxy", "Example.org, .lan,,10.0.0.0/8,::1")];
        for host in ["example.org", "cache.EXAMPLE.org", "cache.lan", "10.2.3.4", "[::1]"] {
            assert_eq!(proxy(&variables, host), None, "{host}");
        }
        for host in ["badexample.org", "11.2.3.4", "localhost"] {
            assert!(proxy(&variables, host).is_some(), "{host}");
        }
        assert!(proxy(&[variables[0], variables[1], ("no_grpc_proxy", "")], "example.org").is_some());
    }
}
