use std::fmt;
use std::str::FromStr;

use crate::tree::is_valid_name;

/// `project/element/key`: the name of an artifact, and the path of its ref.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ArtifactName {
    project: String,
    element: String,
    key: String,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error(
    "Invalid artifact name {0:?}: expected <project>/<element>/<key>, with a key of 64 hexadecimal digits"
)]
pub struct InvalidArtifactName(String);

impl ArtifactName {
    /// Builds a name. `element` is a path in its project: `base/zlib.bst` becomes `base-zlib`.
    pub fn new(project: &str, element: &str, key: &str) -> Self {
        // Leading dots do not start an extension.
        let stem = element.rsplit_once('.').map(|(stem, _)| stem).filter(|stem| stem.contains(|c| c != '.'));
        let mut flat = String::with_capacity(element.len());
        flat.extend(stem.unwrap_or(element).chars().map(|c| match c {
            '/' => '-',
            'a'..='z' | 'A'..='Z' | '0'..='9' | '-' | '.' => c,
            _ => '_',
        }));
        Self { project: project.to_owned(), element: flat, key: key.to_owned() }
    }

    /// The name of the same element's artifact with another key.
    pub fn with_key(&self, key: &str) -> Self {
        Self { project: self.project.clone(), element: self.element.clone(), key: key.to_owned() }
    }

    pub fn project(&self) -> &str {
        &self.project
    }

    /// The element's normalised name.
    pub fn element(&self) -> &str {
        &self.element
    }

    pub fn key(&self) -> &str {
        &self.key
    }

    /// Builds a name without normalising or checking the parts.
    pub(crate) fn from_parts([project, element, key]: [&str; 3]) -> Self {
        Self { project: project.to_owned(), element: element.to_owned(), key: key.to_owned() }
    }
}

impl fmt::Display for ArtifactName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}/{}", self.project, self.element, self.key)
    }
}

impl FromStr for ArtifactName {
    type Err = InvalidArtifactName;

    fn from_str(text: &str) -> Result<Self, InvalidArtifactName> {
        let is_key = |key: &str| key.len() == 64 && key.bytes().all(|byte| byte.is_ascii_hexdigit());
        match text.split('/').collect::<Vec<_>>()[..] {
            [project, element, key] if is_valid_name(project) && is_valid_name(element) && is_key(key) => {
                Ok(Self::from_parts([project, element, key]))
            }
            _ => Err(InvalidArtifactName(text.to_owned())),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn element_names_are_normalised() {
        let cases = [
            ("a/b.bst", "a-b"),
            ("gtk+-3.0.bst", "gtk_-3.0"),
            ("é:x", "__x"),
            (".bst", ".bst"),
            ("a.d/b", "a"),
        ];
        for (element, normal) in cases {
            assert_eq!(ArtifactName::new("p", element, "k").element(), normal);
        }
    }

    #[test]
    fn parsing_keeps_names_inside_the_refs_folder() {
        let key = "a".repeat(64);
        assert_eq!(format!("p/e.1/{key}").parse::<ArtifactName>().unwrap().element(), "e.1");
        for prefix in ["../e", "p/..", "/e", "p", "p/e/f", "p/\0"] {
            assert!(format!("{prefix}/{key}").parse::<ArtifactName>().is_err(), "{prefix}");
        }
        assert!("p/e/file.bst".parse::<ArtifactName>().is_err());
    }
}
