//! Servers, as the user's configuration and projects name them.

use std::path::Path;
use std::time::Duration;

use bstd_base::{Domain, Environment, Error, Result};
use bstd_format::{Mapping, Node};
use bstd_remote::Endpoint;

use super::paths::expand_home;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum RemoteKind {
    All,
    Index,
    Storage,
}

const KINDS: [(&str, RemoteKind); 3] =
    [("all", RemoteKind::All), ("index", RemoteKind::Index), ("storage", RemoteKind::Storage)];

/// One configured server, and what it is used for.
#[derive(Clone, Debug, PartialEq)]
pub struct RemoteSpec {
    pub endpoint: Endpoint,
    pub kind: RemoteKind,
    pub push: bool,
}

impl RemoteSpec {
    /// Parses the entry for a cache server. Relative paths to credentials start from `base`.
    pub(crate) fn cache(node: &Mapping, base: Option<&Path>, environment: &Environment) -> Result<Self> {
        Self::parse(node, &["type", "push"], base, environment)
    }

    pub(crate) fn caches(
        nodes: &[Node],
        base: Option<&Path>,
        environment: &Environment,
    ) -> Result<Vec<Self>> {
        nodes.iter().map(|node| Self::cache(node.mapping("server")?, base, environment)).collect()
    }

    fn parse(
        node: &Mapping,
        own_keys: &[&str],
        base: Option<&Path>,
        environment: &Environment,
    ) -> Result<Self> {
        node.validate_keys(&[&["url", "instance-name", "auth", "connection-config"], own_keys].concat())?;
        let url = node.scalar("url")?;
        if url.text.is_empty() {
            return Err(Error::invalid(&url.at, "The server's URL is empty"));
        }
        let auth = node.section("auth")?;
        auth.validate_keys(&[
            "server-cert",
            "client-key",
            "client-cert",
            "access-token",
            "access-token-reload-interval",
        ])?;
        let file = |key| -> Result<_> {
            let path = auth.opt_str(key)?.filter(|path| !path.is_empty());
            Ok(path.map(|path| base.unwrap_or(Path::new("")).join(expand_home(path, environment))))
        };
        for (given, needed) in [("client-key", "client-cert"), ("client-cert", "client-key")] {
            if file(given)?.is_some() && file(needed)?.is_none() {
                return Err(Error::invalid(
                    auth.require(given)?.at(),
                    format!("'{given}' was specified without '{needed}'"),
                ));
            }
        }
        let connection = node.section("connection-config")?;
        let time = |node: &Mapping, key, unit: Duration| -> Result<_> {
            Ok(node.opt_integer::<u32>(key)?.map(|count| unit * count))
        };
        let endpoint = Endpoint {
            url: url.text.to_string(),
            instance_name: node.opt_str("instance-name")?.map(str::to_owned),
            server_cert: file("server-cert")?,
            client_key: file("client-key")?,
            client_cert: file("client-cert")?,
            access_token: file("access-token")?,
            token_reload_interval: time(&auth, "access-token-reload-interval", Duration::from_secs(60))?,
            keepalive: time(&connection, "keepalive-time", Duration::from_secs(1))?,
            retry_limit: connection.opt_integer("retry-limit")?,
            retry_delay: time(&connection, "retry-delay", Duration::from_millis(1))?,
            request_timeout: time(&connection, "request-timeout", Duration::from_secs(1))?,
        };
        Ok(Self { endpoint, kind: node.choice("type", KINDS)?, push: node.boolean_or("push", false)? })
    }

    /// Reads a URL, or `url=URL,KEY=VALUE,...`. Relative paths start from `base`.
    pub fn from_argument(text: &str, base: &Path, environment: &Environment) -> Result<Self> {
        let refuse =
            |problem: String| Error::new(Domain::Remote, format!("Invalid remote '{text}': {problem}"));
        let mut spec = Self { endpoint: Endpoint::default(), kind: RemoteKind::All, push: true };
        let is_list = text.contains(',') || text.starts_with("url=");
        for part in text.split(',') {
            let pair = if is_list { part.split_once('=') } else { Some(("url", part)) };
            let (key, value) = pair.ok_or_else(|| refuse(format!("'{part}' is not KEY=VALUE")))?;
            let (endpoint, file) = (&mut spec.endpoint, Some(base.join(expand_home(value, environment))));
            match (key, value) {
                ("url", _) => value.clone_into(&mut endpoint.url),
                ("instance-name", _) => endpoint.instance_name = Some(value.to_owned()),
                ("server-cert", _) => endpoint.server_cert = file,
                ("client-key", _) => endpoint.client_key = file,
                ("client-cert", _) => endpoint.client_cert = file,
                ("access-token", _) => endpoint.access_token = file,
                ("push", "True" | "true" | "False" | "false") => {
                    spec.push = value.eq_ignore_ascii_case("true")
                }
                ("push", _) => return Err(refuse("push is True or False".to_owned())),
                ("type", _) => {
                    let kind = KINDS.iter().find(|(name, _)| *name == value);
                    spec.kind = kind.ok_or_else(|| refuse("type is all, index or storage".to_owned()))?.1;
                }
                _ => return Err(refuse(format!("'{key}' is no known key"))),
            }
        }
        if spec.endpoint.url.is_empty() { Err(refuse("it has no URL".to_owned())) } else { Ok(spec) }
    }
}

/// The user's `artifacts` or `source-caches`.
#[derive(Clone, Debug, Default)]
pub struct Caches {
    pub override_projects: bool,
    pub servers: Vec<RemoteSpec>,
}

impl Caches {
    pub fn parse(node: &Mapping, environment: &Environment) -> Result<Self> {
        node.validate_keys(&["override-project-caches", "servers"])?;
        Ok(Self {
            override_projects: node.boolean_or("override-project-caches", false)?,
            servers: RemoteSpec::caches(node.list("servers")?, None, environment)?,
        })
    }
}

/// The `remote-execution` section.
#[derive(Clone, Debug)]
pub struct ExecutionSpec {
    pub execution: Option<RemoteSpec>,
    pub storage: Option<RemoteSpec>,
    pub action_cache: Option<RemoteSpec>,
}

impl ExecutionSpec {
    pub fn parse(node: &Mapping, has_storage_service: bool, environment: &Environment) -> Result<Self> {
        node.validate_keys(&["execution-service", "storage-service", "action-cache-service"])?;
        let service = |key, own_keys| {
            node.opt_mapping(key)?.map(|it| RemoteSpec::parse(it, own_keys, None, environment)).transpose()
        };
        let spec = Self {
            execution: service("execution-service", &[])?,
            storage: service("storage-service", &[])?,
            action_cache: service("action-cache-service", &["push"])?,
        };
        if spec.storage.is_none() && !has_storage_service {
            return Err(Error::invalid(
                &node.at,
                "Remote execution needs a 'storage-service', here or under 'cache'",
            ));
        }
        if spec.execution.is_none() && spec.action_cache.is_none() {
            return Err(Error::invalid(
                &node.at,
                "Remote execution needs an 'execution-service' or an 'action-cache-service'",
            ));
        }
        Ok(spec)
    }
}
