//! The parts of a server's URL.

use std::path::PathBuf;

use tonic::codegen::http::Uri;

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Address {
    /// An IPv6 address in `host` has its brackets.
    Tcp {
        host: String,
        port: u16,
        tls: bool,
    },
    Unix(PathBuf),
}

impl Address {
    pub(crate) fn parse(url: &str) -> Option<Self> {
        if let Some(path) = url.strip_prefix("unix://").or_else(|| url.strip_prefix("unix:")) {
            return (!path.is_empty()).then(|| Self::Unix(path.into()));
        }
        let uri: Uri = url.parse().ok()?;
        let (tls, default_port) = match uri.scheme_str()? {
            "http" | "grpc" => (false, 80),
            "https" | "grpcs" => (true, 443),
            _ => return None,
        };
        let host = uri.host().filter(|host| !host.is_empty())?;
        let port = match uri.authority()?.as_str().strip_prefix(host)? {
            "" => default_port,
            _ => uri.port_u16()?,
        };
        Some(Self::Tcp { host: host.to_owned(), port, tls })
    }

    pub(crate) fn origin(&self) -> String {
        match self {
            Self::Tcp { host, port, tls: true } => format!("https://{host}:{port}"),
            Self::Tcp { host, port, tls: false } => format!("http://{host}:{port}"),
            Self::Unix(_) => "http://localhost".to_owned(),
        }
    }
}

pub(crate) fn without_brackets(host: &str) -> &str {
    host.trim_matches(['[', ']'])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn urls_are_understood_or_refused() {
        let origin = |url| Address::parse(url).map(|address| address.origin());
        assert_eq!(origin("http://cache").unwrap(), "http://cache:80");
        assert_eq!(origin("https://cache/").unwrap(), "https://cache:443");
        assert_eq!(origin("grpcs://[::1]:11001").unwrap(), "https://[::1]:11001");
        for url in ["unix:/run/cas", "unix:///run/cas"] {
            assert_eq!(Address::parse(url), Some(Address::Unix("/run/cas".into())));
        }
        for url in
            ["", "cache:80", "ftp://cache", "http://", "http://cache:99999", "http://me@cache", "unix:"]
        {
            assert_eq!(origin(url), None, "{url}");
        }
    }
}
