//! A project's settings for shells. Their `$VARIABLES` are expanded when a shell starts.

use bstd_base::Result;
use bstd_format::{Mapping, Node};

#[derive(Clone, Debug, Default)]
pub struct ShellConfig {
    pub command: Vec<String>,
    pub environment: Vec<(String, String)>,
    pub host_files: Vec<HostFile>,
}

#[derive(Clone, Debug)]
pub struct HostFile {
    pub path: String,
    pub host_path: String,
    /// Do not warn if it is missing on the host.
    pub optional: bool,
}

impl ShellConfig {
    pub(crate) fn parse(node: &Mapping) -> Result<Self> {
        node.validate_keys(&["command", "environment", "host-files"])?;
        let environment = node.section("environment")?;
        Ok(Self {
            command: node.strings("command")?,
            environment: environment
                .keys()
                .map(|name| Ok((name.to_owned(), environment.str(name)?.to_owned())))
                .collect::<Result<_>>()?,
            host_files: node.list("host-files")?.iter().map(HostFile::parse).collect::<Result<_>>()?,
        })
    }
}

impl HostFile {
    fn parse(node: &Node) -> Result<Self> {
        if let Node::Scalar(path) = node {
            return Ok(Self {
                path: path.text.to_string(),
                host_path: path.text.to_string(),
                optional: false,
            });
        }
        let node = node.mapping("host-files")?;
        node.validate_keys(&["path", "host_path", "optional"])?;
        let path = node.str("path")?;
        Ok(Self {
            path: path.to_owned(),
            host_path: node.opt_str("host_path")?.unwrap_or(path).to_owned(),
            optional: node.boolean_or("optional", false)?,
        })
    }
}
