//! Paths in settings, read in the environment of the client that asked.

use std::path::PathBuf;

use bstd_base::{Environment, normalize};
use nix::unistd::{Uid, User};

/// Replaces `$NAME` and `${NAME}`; an unset one stays as it is. The XDG folders have their defaults.
pub fn expand_variables(text: &str, environment: &Environment) -> String {
    let lookup = |name: &str| {
        let value = environment.get(name);
        let default = match name {
            "XDG_CACHE_HOME" => "~/.cache",
            "XDG_CONFIG_HOME" => "~/.config",
            "XDG_DATA_HOME" => "~/.local/share",
            _ => return value.cloned(),
        };
        Some(
            value
                .filter(|value| !value.is_empty())
                .cloned()
                .unwrap_or_else(|| expand_home(default, environment)),
        )
    };
    let mut expanded = String::new();
    let mut unread = text;
    while let Some((before, after)) = unread.split_once('$') {
        let bare = || {
            after
                .split_at(after.find(|c: char| !c.is_ascii_alphanumeric() && c != '_').unwrap_or(after.len()))
        };
        let (name, rest) =
            after.strip_prefix('{').and_then(|braced| braced.split_once('}')).unwrap_or_else(bare);
        expanded += before;
        expanded +=
            &lookup(name).unwrap_or_else(|| unread[before.len()..unread.len() - rest.len()].to_owned());
        unread = rest;
    }
    expanded + unread
}

/// Replaces a leading `~` or `~user`.
pub(super) fn expand_home(text: &str, environment: &Environment) -> String {
    let expanded = || {
        let rest = text.strip_prefix('~')?;
        let (user, rest) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
        let home = match (user, environment.get("HOME")) {
            ("", Some(home)) => PathBuf::from(home),
            ("", None) => User::from_uid(Uid::effective()).ok()??.dir,
            (user, _) => User::from_name(user).ok()??.dir,
        };
        Some(format!("{}{rest}", home.to_str()?))
    };
    expanded().unwrap_or_else(|| text.to_owned())
}

pub(super) fn expand(text: &str, environment: &Environment) -> PathBuf {
    normalize(expand_variables(&expand_home(text, environment), environment))
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use super::*;

    #[test]
    fn paths_expand_as_in_a_shell() {
        let environment = Environment::from([("HOME".into(), "/h".into()), ("A".into(), "x".into())]);
        assert_eq!(
            expand("${XDG_CACHE_HOME}//b/../$A-$UNSET/${A}y$", &environment),
            Path::new("/h/.cache/x-$UNSET/xy$")
        );
        assert_eq!(expand("~/a/.", &environment), Path::new("/h/a"));
        assert_eq!(normalize("a/../../b"), Path::new("../b"));
    }
}
