//! An element's composed and expanded settings.

use bstd_base::platform::{HOST_OS, canonical_arch, host_arch};
use bstd_base::{Domain, Error, Result};
use bstd_executor::Platform;
use bstd_format::{Mapping, Node, Variables};
use serde_json::{Value, json};

/// An element's settings, composed over its defaults and with variables expanded.
#[derive(Clone, Debug)]
pub struct Settings {
    pub variables: Variables,
    pub environment: Mapping,
    pub public: Mapping,
    pub config: Mapping,
    pub sandbox: SandboxConfig,
}

impl Settings {
    pub fn variable(&self, name: &str) -> &str {
        self.variables.get(name).unwrap_or_default()
    }

    pub fn environment_pairs(&self) -> Vec<(String, String)> {
        let pair =
            |(name, value): (&str, &Node)| Some((name.to_owned(), value.scalar(name).ok()?.text.to_string()));
        self.environment.iter().filter_map(pair).collect()
    }
}

/// An element's `sandbox` section.
#[derive(Clone, Debug, PartialEq)]
pub struct SandboxConfig {
    pub os: String,
    pub arch: &'static str,
    pub uid: Option<u32>,
    pub gid: Option<u32>,
    pub remote_apis_socket: Option<RemoteApisSocket>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct RemoteApisSocket {
    pub path: String,
    pub may_update_action_cache: bool,
}

impl SandboxConfig {
    pub fn parse(node: &Mapping) -> Result<Self> {
        node.validate_keys(&["build-uid", "build-gid", "build-os", "build-arch", "remote-apis-socket"])?;
        let arch = match node.opt_scalar("build-arch")?.filter(|arch| !arch.text.is_empty()) {
            Some(arch) => canonical_arch(arch.as_str()).ok_or_else(|| {
                Error::new(Domain::Platform, format!("Unknown architecture: {}", arch.text)).at(&arch.at)
            })?,
            None => host_arch(),
        };
        let socket = |socket: &Mapping| -> Result<_> {
            socket.validate_keys(&["path", "action-cache-enable-update"])?;
            Ok(RemoteApisSocket {
                path: socket.str("path")?.to_owned(),
                may_update_action_cache: socket.boolean_or("action-cache-enable-update", false)?,
            })
        };
        Ok(Self {
            os: node.opt_str("build-os")?.filter(|os| !os.is_empty()).unwrap_or(HOST_OS).to_lowercase(),
            arch,
            uid: node.opt_integer("build-uid")?,
            gid: node.opt_integer("build-gid")?,
            remote_apis_socket: node.opt_mapping("remote-apis-socket")?.map(socket).transpose()?,
        })
    }

    /// The form that enters cache keys and artifact metadata.
    pub fn to_json(&self) -> Value {
        let mut value = json!({ "build-os": self.os, "build-arch": self.arch });
        for (name, id) in [("build-uid", self.uid), ("build-gid", self.gid)] {
            if let Some(id) = id {
                value[name] = id.into();
            }
        }
        if let Some(socket) = &self.remote_apis_socket {
            value["remote-apis-socket"] = json!({ "path": socket.path });
            if socket.may_update_action_cache {
                value["remote-apis-socket"]["action-cache-enable-update"] = true.into();
            }
        }
        value
    }

    pub fn platform(&self) -> Platform {
        Platform {
            os: self.os.clone(),
            arch: self.arch.to_owned(),
            uid: self.uid,
            gid: self.gid,
            network: false,
            remote_apis_socket: self.remote_apis_socket.as_ref().map(|socket| socket.path.clone()),
            may_update_action_cache: self
                .remote_apis_socket
                .as_ref()
                .is_some_and(|it| it.may_update_action_cache),
        }
    }
}
