//! Shell scripts that build checked-out sources with neither a sandbox nor bstd.

use bstd_base::{Domain, Error, Result};
use bstd_format::OrderedMap;
use bstd_graph::{ElementId, Graph};
use bstd_plugins::{SourceJob, quote};
use bstd_store::{Entry, File, Store, Tree};

#[derive(Default)]
pub(crate) struct BuildScripts {
    /// The scripts by file name, in the order that they run.
    texts: OrderedMap<String, String>,
}

impl BuildScripts {
    /// Adds a script for an element whose sources are in `folder`, if its kind has one.
    pub fn add(&mut self, job: &SourceJob, graph: &Graph, id: ElementId, folder: &str) -> Result<()> {
        let element = &graph[id].definition;
        let (settings, name) = (element.settings()?, element.normal_name());
        let Some(commands) = element.plugin.script((graph, id), job)? else { return Ok(()) };
        let environment: String = settings
            .environment_pairs()
            .iter()
            .filter(|(name, _)| is_shell_name(name))
            .map(|(name, value)| format!("export {name}={}\n", quote(value)))
            .collect();
        let text = format!(
            include_str!("element.sh.in"),
            name = quote(&element.full_name),
            folder = quote(folder),
            build_root = quote(settings.variable("build-root")),
            install_root = quote(settings.variable("install-root")),
            environment = environment.trim_end(),
            commands = commands.trim_end(),
        );
        // Elements of different projects may share a name.
        let mut file_name = format!("build-{name}");
        while self.texts.contains_key(&file_name) {
            file_name.push('_');
        }
        self.texts.insert(file_name, text);
        Ok(())
    }

    /// Adds the scripts at the top of `tree`, with a `build.sh` that runs them all.
    pub fn insert_into(mut self, store: &Store, tree: &mut Tree) -> Result<()> {
        let steps: String = self.texts.keys().map(|name| format!("step {}\n", quote(name))).collect();
        self.texts
            .insert("build.sh".to_owned(), format!(include_str!("all.sh.in"), steps = steps.trim_end()));
        for (name, text) in self.texts {
            if tree.child(&name).is_some() {
                let message = format!("A build script and an element's sources both go to '{name}'");
                return Err(Error::new(Domain::Stream, message));
            }
            let file = File { digest: store.put_bytes(text.as_bytes())?, executable: true, mtime: None };
            tree.insert(&name, Entry::File(file))?;
        }
        Ok(())
    }
}

fn is_shell_name(name: &str) -> bool {
    name.starts_with(|c: char| !c.is_ascii_digit())
        && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
}
