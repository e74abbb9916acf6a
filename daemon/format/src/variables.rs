//! `%{name}` substitution.

use std::cell::Cell;
use std::cmp::Reverse;
use std::sync::Arc;

use bstd_base::{Error, LoadReason, Provenance, Result};

use crate::{Mapping, Node, Scalar, Text};

/// The most text that references may stand for, in one set of variables or through one [`Expander`].
const MAX_EXPANSION: usize = 64 << 20;

/// Variables with their references resolved. A variable that cannot be resolved is an error only
/// for those who use it.
#[derive(Clone, Debug, Default)]
pub struct Variables {
    declared: Mapping,
    values: Vec<Result<Text, Arc<ResolveError>>>,
}

/// Why a variable has no value. Every variable that refers to it shares the error.
#[derive(Debug)]
enum ResolveError {
    /// Turned into an [`Error`] only when the variable is used, since looking for a similar name is slow.
    Undefined {
        name: String,
        at: Provenance,
    },
    Other(Error),
}

/// Expands variables in any number of nodes, which share one [`MAX_EXPANSION`] budget.
pub struct Expander<'a> {
    variables: &'a Variables,
    size: Cell<usize>,
}

/// The text before the first reference, the reference's name, and the text after it.
fn split_reference(text: &str) -> Option<(&str, &str, &str)> {
    text.match_indices('%').find_map(|(start, _)| {
        let rest = text[start + 1..].strip_prefix('{')?;
        let (name, tail) =
            rest.split_at(rest.find(|c: char| !(c.is_ascii_alphanumeric() || c == '_' || c == '-'))?);
        let tail = tail.strip_prefix('}').filter(|_| name.starts_with(|c: char| c.is_ascii_alphabetic()))?;
        Some((&text[..start], name, tail))
    })
}

/// A variable whose references are being followed.
struct PendingVariable<'a> {
    index: usize,
    node: &'a Scalar,
    unread: &'a str,
    expanded: String,
}

impl Variables {
    pub fn new(declared: &Mapping) -> Result<Self> {
        let mut declared = declared.clone();
        if declared.boolean_or("notparallel", false)? {
            declared.set_text("max-jobs", "1");
        }
        let nodes = declared.iter().map(|(name, node)| node.scalar(name)).collect::<Result<Vec<_>>>()?;
        let mut resolver = Resolver {
            declared: &declared,
            values: vec![None; nodes.len()],
            in_progress: vec![false; nodes.len()],
            nodes,
            size: 0,
        };
        (0..resolver.nodes.len()).for_each(|index| resolver.resolve(index));
        let values = resolver.values.into_iter().flatten().collect();
        Ok(Self { declared, values })
    }

    /// The names that a text refers to.
    pub fn referred_to(text: &str) -> impl Iterator<Item = &str> {
        std::iter::successors(split_reference(text), |(.., rest)| split_reference(rest))
            .map(|(_, name, _)| name)
    }

    /// The error for a reference to `name`, which `declared` lacks.
    pub fn undefined(declared: &Mapping, name: &str, at: &Provenance) -> Error {
        Error::load(LoadReason::UnresolvedVariable, format!("Reference to undefined variable '{name}'"))
            .at(at)
            .suggest(name, declared.keys())
    }

    /// Fails if any variable cannot be resolved.
    pub fn check(&self) -> Result<()> {
        self.values
            .iter()
            .find_map(|value| value.as_ref().err())
            .map_or(Ok(()), |error| Err(self.to_error(error)))
    }

    fn to_error(&self, error: &ResolveError) -> Error {
        match error {
            ResolveError::Undefined { name, at } => Self::undefined(&self.declared, name, at),
            ResolveError::Other(error) => error.clone(),
        }
    }

    /// The value of a variable that is defined and resolves.
    pub fn get(&self, name: &str) -> Option<&str> {
        self.values[self.declared.entries().get_index_of(name)?].as_deref().ok()
    }

    pub fn iter(&self) -> impl Iterator<Item = (&str, &str)> {
        self.declared
            .keys()
            .zip(&self.values)
            .filter_map(|(name, value)| Some((name, value.as_deref().ok()?)))
    }

    pub fn expander(&self) -> Expander<'_> {
        Expander { variables: self, size: Cell::new(0) }
    }

    /// `node` with the references in all of its values replaced.
    pub fn expand(&self, node: &Mapping) -> Result<Mapping> {
        self.expander().expand(node)
    }

    pub fn expand_node(&self, node: &Node) -> Result<Node> {
        let expander = self.expander();
        Ok(node.map_scalars(&|scalar| expander.substitute(scalar))?.unwrap_or_else(|| node.clone()))
    }
}

impl Expander<'_> {
    pub fn expand(&self, node: &Mapping) -> Result<Mapping> {
        Ok(node.map_scalars(&|scalar| self.substitute(scalar))?.unwrap_or_else(|| node.clone()))
    }

    /// The text of `node` with its references replaced; `None` if it has none.
    fn substitute(&self, node: &Scalar) -> Result<Option<Text>> {
        let Variables { declared, values } = self.variables;
        let mut expanded = String::new();
        let mut unread = node.as_str();
        while let Some((before, name, after)) = split_reference(unread) {
            let index = declared
                .entries()
                .get_index_of(name)
                .ok_or_else(|| Variables::undefined(declared, name, &node.at))?;
            let value = values[index].as_ref().map_err(|error| self.variables.to_error(error))?;
            self.size.update(|size| size + value.len());
            if self.size.get() > MAX_EXPANSION {
                return Err(too_large(&node.at));
            }
            expanded.extend([before, value]);
            unread = after;
        }
        Ok((unread.len() < node.text.len()).then(|| (expanded + unread).into()))
    }
}

/// How likely a variable of a cycle is to be the wrong one: the fewer elements share its file, the more.
fn suspicion(at: &Provenance) -> u8 {
    let Some(file) = at.file().filter(|file| file.path.is_absolute()) else { return 0 };
    match file.path.extension().and_then(|it| it.to_str()) {
        Some("yaml") => 1,
        Some("conf") => 2,
        Some("bst") => 4,
        _ => 3,
    }
}

fn too_large(at: &Provenance) -> Error {
    Error::invalid(at, format!("Variables expand to more than {} MiB", MAX_EXPANSION >> 20))
}

struct Resolver<'a> {
    declared: &'a Mapping,
    nodes: Vec<&'a Scalar>,
    values: Vec<Option<Result<Text, Arc<ResolveError>>>>,
    in_progress: Vec<bool>,
    size: usize,
}

impl<'a> Resolver<'a> {
    /// Resolves one variable and all that it refers to, with a stack of its own: chains can be long.
    fn resolve(&mut self, index: usize) {
        if self.values[index].is_some() {
            return;
        }
        let mut stack = vec![self.begin(index)];
        if let Err(error) = self.drain(&mut stack) {
            for pending in stack {
                self.values[pending.index] = Some(Err(error.clone()));
            }
        }
    }

    fn begin(&mut self, index: usize) -> PendingVariable<'a> {
        self.in_progress[index] = true;
        let node = self.nodes[index];
        PendingVariable { index, node, unread: node.as_str(), expanded: String::new() }
    }

    fn drain(&mut self, stack: &mut Vec<PendingVariable<'a>>) -> Result<(), Arc<ResolveError>> {
        while let Some(top) = stack.last_mut() {
            let Some((before, name, after)) = split_reference(top.unread) else {
                let literal = top.unread.len() == top.node.text.len();
                let value =
                    if literal { top.node.text.clone() } else { [&top.expanded, top.unread].concat().into() };
                self.values[top.index] = Some(Ok(value));
                stack.pop();
                continue;
            };
            let index = self
                .declared
                .entries()
                .get_index_of(name)
                .ok_or_else(|| ResolveError::Undefined { name: name.to_owned(), at: top.node.at.clone() })?;
            match &self.values[index] {
                Some(value) => {
                    let value = value.as_ref().map_err(Arc::clone)?;
                    self.size += value.len();
                    if self.size > MAX_EXPANSION {
                        return Err(ResolveError::Other(too_large(&top.node.at)).into());
                    }
                    top.expanded.push_str(before);
                    top.expanded.push_str(value);
                    top.unread = after;
                }
                None if self.in_progress[index] => {
                    return Err(ResolveError::Other(self.cycle(stack, index, name)).into());
                }
                None => stack.push(self.begin(index)),
            }
        }
        Ok(())
    }

    fn cycle(&self, stack: &[PendingVariable], start: usize, name: &str) -> Error {
        const SHOWN: usize = 100;
        let steps =
            stack.iter().skip_while(|pending| pending.index != start).take(SHOWN).filter_map(|pending| {
                let (from, _) = self.declared.entries().get_index(pending.index)?;
                let (_, to, _) = split_reference(pending.unread)?;
                Some(format!("{}: Variable '{from}' refers to variable '{to}'", pending.node.at))
            });
        let places =
            stack.iter().skip_while(|pending| pending.index != start).map(|pending| &pending.node.at);
        let suspect = places.min_by_key(|at| Reverse(suspicion(at)));
        Error::load(
            LoadReason::CircularReferenceVariable,
            format!("Circular dependency detected on variable '{name}'"),
        )
        .detail(steps.collect::<Vec<_>>().join("\n"))
        .pointing_at(suspect.unwrap_or(&self.nodes[start].at))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::parse_str;

    fn variables(text: &str) -> Variables {
        Variables::new(&parse_str("f", text).unwrap()).unwrap()
    }

    #[test]
    fn only_well_formed_references_expand() {
        let all = variables("a: '%{b}/%{1} %{ b} %{%{b}} %{b'\nb: x");
        assert_eq!(all.get("a"), Some("x/%{1} %{ b} %{x} %{b"));
    }

    #[test]
    fn a_broken_variable_fails_only_its_users() {
        let all = variables("prefix: /usr\na: '%{prefx}'\nb: '%{a}'");
        assert_eq!(all.get("prefix"), Some("/usr"));
        let error = all.expand(&parse_str("g", "x: '%{b}'").unwrap()).unwrap_err();
        assert_eq!(error.message, "f [line 2 column 3]: Reference to undefined variable 'prefx'");
        assert_eq!(error.hint.as_deref(), Some("Did you mean 'prefix'?"));
    }

    #[test]
    fn cycles_list_their_steps() {
        let error = variables("z: '%{a}'\na: '%{b}'\nb: '%{a}'").check().unwrap_err();
        assert!(error.is(LoadReason::CircularReferenceVariable));
        assert_eq!(error.detail.as_deref().unwrap().lines().count(), 2);
    }

    #[test]
    fn long_chains_work_and_explosions_stop() {
        let chain: String = (0..10_000).map(|n| format!("v{n}: '%{{v{}}}'\n", n + 1)).collect();
        assert_eq!(variables(&(chain + "v10000: end")).get("v0"), Some("end"));
        let doubling: String = (0..64).map(|n| format!("v{n}: '%{{v{0}}}%{{v{0}}}'\n", n + 1)).collect();
        assert!(variables(&(doubling + "v64: x")).check().unwrap_err().message.contains("64 MiB"));
    }

    #[test]
    fn expansions_add_up() {
        let all = variables(&format!("a: {}\nb: '{}'", "x".repeat(1 << 10), "%{a}".repeat(1 << 10)));
        let list = |length| parse_str("g", &format!("l:\n{}", "- '%{b}'\n".repeat(length))).unwrap();
        let error = all.expand(&list(1000)).unwrap_err();
        assert_eq!(error.message, "g [line 66 column 2]: Variables expand to more than 64 MiB");
        let expander = all.expander();
        assert!(expander.expand(&list(40)).is_ok() && expander.expand(&list(40)).is_err());
    }

    #[test]
    fn many_broken_variables_cost_no_more_than_one() {
        let broken: String = (0..30_000).map(|n| format!("name{n}: '%{{mane{n}}}'\n")).collect();
        assert!(variables(&broken).check().unwrap_err().message.ends_with("'mane0'"));
    }

    #[test]
    fn notparallel_means_one_job() {
        assert_eq!(variables("max-jobs: 8\nnotparallel: true\nj: -j%{max-jobs}").get("j"), Some("-j1"));
    }
}
