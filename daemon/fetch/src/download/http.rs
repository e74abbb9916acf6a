//! One HTTP request, repeated if the server asks for a password.

use std::io;

use base64::prelude::{BASE64_STANDARD, Engine};
use percent_encoding::{CONTROLS, percent_encode};
use ureq::http::header::{
    AUTHORIZATION, ETAG, HOST, IF_NONE_MATCH, LOCATION, PROXY_AUTHORIZATION, WWW_AUTHENTICATE,
};
use ureq::http::{Response, StatusCode};
use ureq::unversioned::resolver::DefaultResolver;
use ureq::unversioned::transport::{Connector, DefaultConnector};
use ureq::{Agent, Proxy};
use url::{Position, Url};

use super::forward_proxy::AbsoluteForm;
use super::netrc::Credentials;
use super::transfer::{Authentication, Body, Reply, Transfer};
use super::{STALL_TIMEOUT, tls};

/// Servers that sort clients by name should treat us as they treat BuildStream.
const USER_AGENT: &str = "BuildStream/2";

pub fn get(transfer: &Transfer, url: &Url, proxy: Option<&Url>, login: Authentication) -> io::Result<Reply> {
    let send = |authorization| send(transfer, url, proxy, authorization).map_err(ureq::Error::into_io);
    let mut response = send(match login {
        Authentication::Bearer(token) => Some(format!("Bearer {token}")),
        _ => Credentials::in_url(url).as_ref().map(basic),
    })?;
    if let Authentication::Password(credentials) = login
        && asks_for_password(&response)
    {
        drop(response);
        response = send(Some(basic(credentials)))?;
    }

    let status = response.status();
    let etag = response.headers().get(ETAG).and_then(|etag| etag.to_str().ok()).map(str::to_owned);
    match (status.as_u16(), response.headers().get(LOCATION)) {
        // Not all servers heed If-None-Match.
        (200..=299, _) if etag.is_some() && etag == transfer.etag => Ok(Reply::NotModified),
        (200..=299, _) => {
            let length = response.body().content_length();
            Ok(Reply::Body(Body { reader: Box::new(response.into_body().into_reader()), length, etag }))
        }
        (304, _) if transfer.etag.is_some() => Ok(Reply::NotModified),
        (301..=303 | 307 | 308, Some(location)) => url
            .join(&percent_encode(location.as_bytes(), CONTROLS).to_string())
            .map(Reply::Redirect)
            .map_err(|error| io::Error::other(format!("Invalid redirect: {error}"))),
        (code, _) => Err(io::Error::other(format!(
            "HTTP Error {code}: {}",
            status.canonical_reason().unwrap_or("Unknown")
        ))),
    }
}

fn send(
    transfer: &Transfer,
    url: &Url,
    proxy: Option<&Url>,
    authorization: Option<String>,
) -> Result<Response<ureq::Body>, ureq::Error> {
    let (tunnel, forwarder) = if url.scheme() == "https" { (proxy, None) } else { (None, proxy) };
    let mut config = Agent::config_builder()
        .proxy(tunnel.map(|proxy| Proxy::new(proxy.as_str())).transpose()?)
        .user_agent(USER_AGENT)
        .accept_encoding("identity")
        .http_status_as_error(false)
        .max_redirects(0)
        .max_idle_connections(0)
        .timeout_resolve(Some(STALL_TIMEOUT))
        .timeout_connect(Some(STALL_TIMEOUT))
        .timeout_per_read(Some(STALL_TIMEOUT))
        .timeout_per_write(Some(STALL_TIMEOUT));
    if proxy.into_iter().chain([url]).any(|url| url.scheme() == "https") {
        config = config.tls_config(tls::config(&transfer.environment));
    }

    let agent = match forwarder {
        None => config.build().new_agent(),
        Some(_) => {
            let connector = DefaultConnector::new().chain(AbsoluteForm { origin: origin(url) });
            Agent::with_parts(config.build(), connector, DefaultResolver::default())
        }
    };
    let handle = agent.clone();
    transfer.on_close(move || handle.shutdown());

    let address = origin(forwarder.unwrap_or(url)) + &url[Position::BeforePath..Position::AfterQuery];
    let mut request = agent.get(address).header(HOST, authority(url));
    if let Some(credentials) = forwarder.and_then(Credentials::in_url) {
        request = request.header(PROXY_AUTHORIZATION, basic(&credentials));
    }
    if let Some(authorization) = authorization {
        request = request.header(AUTHORIZATION, authorization);
    }
    if let Some(etag) = &transfer.etag {
        request = request.header(IF_NONE_MATCH, etag);
    }
    request.call()
}

fn asks_for_password(response: &Response<ureq::Body>) -> bool {
    let challenges =
        response.headers().get_all(WWW_AUTHENTICATE).iter().filter_map(|value| value.to_str().ok());
    response.status() == StatusCode::UNAUTHORIZED
        && challenges.flat_map(|text| text.split([',', ' '])).any(|word| word.eq_ignore_ascii_case("basic"))
}

fn basic(Credentials { login, password }: &Credentials) -> String {
    format!("Basic {}", BASE64_STANDARD.encode(format!("{login}:{password}")))
}

fn authority(url: &Url) -> &str {
    &url[Position::BeforeHost..Position::AfterPort]
}

fn origin(url: &Url) -> String {
    format!("{}://{}", url.scheme(), authority(url))
}
