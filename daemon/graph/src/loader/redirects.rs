//! Links and junction overrides: the two ways for one name to stand for another.

use bstd_base::{Error, LoadReason, Result};
use bstd_format::Scalar;

use super::dependencies::declared_in;
use super::elements::JunctionMode;
use super::{LoadedId, Loader, ProjectId};

impl Loader<'_> {
    /// Configures a link, and tells its project and all above it where it leads.
    pub(super) fn read_link(&mut self, id: LoadedId) -> Result<()> {
        let spec = self.spec(id)?;
        let definition = self.cache.define(spec, self.configure_context());
        let target = definition
            .map_err(|failure| self.definition_error(failure))?
            .settings()?
            .config
            .scalar("target")?
            .clone();
        if !declared_in(&self[id].node)?.is_empty() {
            return Err(Error::load(
                LoadReason::LinkForbiddenDependencies,
                "A link cannot have dependencies",
            )
            .at(&self[id].node.at));
        }
        let (mut project, mut link, mut leads_to) =
            (self[id].project, self[id].name.to_string(), target.text.to_string());
        self[id].link_target = Some(target);
        loop {
            self.record_link(project, &link, &leads_to);
            let Some(junction) = &self[project].junction else { return Ok(()) };
            (link, leads_to) = (format!("{}:{link}", junction.name), format!("{}:{leads_to}", junction.name));
            project = junction.parent;
        }
    }

    fn record_link(&mut self, project: ProjectId, link: &str, target: &str) {
        self[project].links.insert(link.to_owned(), target.to_owned());
        for index in 0..self[project].links.len() {
            if self.through_links(project, &self[project].links[index]) == link {
                target.clone_into(&mut self[project].links[index]);
            }
        }
    }

    /// `path` with the first known link that it starts with replaced by that link's target.
    fn through_links(&self, project: ProjectId, path: &str) -> String {
        let substitute =
            |(link, target): (&String, &String)| Some(format!("{target}{}", path.strip_prefix(link)?));
        self[project].links.iter().find_map(substitute).unwrap_or_else(|| path.to_owned())
    }

    /// Each project above `project` that overrides `name`, with its replacement. The last is the highest,
    /// and wins.
    pub(super) fn overrides_of(&self, mut project: ProjectId, name: &str) -> Vec<(ProjectId, Scalar)> {
        let mut found = Vec::new();
        let mut path = name.to_owned();
        while let Some(junction) = &self[project].junction {
            let by_link = || {
                junction
                    .overrides
                    .iter()
                    .find(|(key, _)| self.through_links(project, key) == path)
                    .map(|(_, it)| it)
            };
            found.extend(
                junction
                    .overrides
                    .get(&path)
                    .or_else(by_link)
                    .map(|replacement| (junction.parent, replacement.clone())),
            );
            path = format!("{}:{path}", junction.name);
            project = junction.parent;
        }
        found
    }

    /// Reads the links that the overrides of a project's junction name, as far as open projects allow, so
    /// that an override of a link applies to the link's target.
    pub(super) fn read_overridden_links(&mut self, project: ProjectId) -> Result<()> {
        let overrides = self[project].junction.iter().flat_map(|junction| &junction.overrides);
        for (mut path, mut referrer) in
            overrides.map(|(path, target)| (path.clone(), target.at.clone())).collect::<Vec<_>>()
        {
            let mut seen = Vec::new();
            while let Some((owner, name)) =
                self.locate(project, &path, Some(&referrer), JunctionMode::AlreadyOpen)?
                && let Some(id) = self.read_element(owner, name, Some(&referrer), true)?
                && let Some(target) = self[id].link_target.as_ref().filter(|_| !seen.contains(&id))
            {
                seen.push(id);
                path = format!("{}{}", &path[..path.len() - name.len()], target.text);
                referrer = target.at.clone();
            }
        }
        Ok(())
    }
}
