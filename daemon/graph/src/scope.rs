//! The kinds of dependency that a command or a walk follows.

/// Which elements a walk from some starting points visits.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Scope {
    /// The starting elements and all their dependencies.
    All,
    /// Their build dependencies, with the runtime dependencies of those.
    Build,
    /// The starting elements and their runtime dependencies.
    Run,
}
