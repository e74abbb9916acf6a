//! The Python package, carried inside the daemon.

use std::sync::LazyLock;

use bstd_base::Key;

pub(crate) const BOOTSTRAP: &str = include_str!("../../python/bootstrap.py");

macro_rules! carried {
    ($($path:literal,)*) => {
        [$((concat!("buildstream/", $path), include_str!(concat!("../../python/buildstream/", $path))),)*]
    };
}

/// The line that the bootstrap reads: the sources by path.
pub(crate) static SOURCES: LazyLock<String> = LazyLock::new(|| {
    let files = carried![
        "__init__.py",
        "_exceptions.py",
        "_host/__init__.py",
        "_host/bugs.py",
        "_host/channel.py",
        "_host/elements.py",
        "_host/loading.py",
        "_host/locks.py",
        "_host/observe.py",
        "_host/origins.py",
        "_host/serve.py",
        "_host/sources.py",
        "_layout.py",
        "buildelement.py",
        "downloadablefilesource.py",
        "element.py",
        "exceptions.py",
        "node.py",
        "plugin.py",
        "sandbox/__init__.py",
        "sandbox/sandbox.py",
        "scriptelement.py",
        "source.py",
        "sourceinfo.py",
        "sourcemirror.py",
        "storage/__init__.py",
        "storage/directory.py",
        "types.py",
        "utils.py",
    ];
    format!("{}\n", files.into_iter().collect::<serde_json::Value>())
});

/// A hash of the package. It is part of each cached call's key, since another release may give other results.
pub(crate) static FINGERPRINT: LazyLock<Key> = LazyLock::new(|| Key::of_bytes(SOURCES.as_bytes()));
