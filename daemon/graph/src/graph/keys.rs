//! Weak, strict and strong cache keys.

use std::borrow::Cow;
use std::sync::Arc;

use bstd_base::key::Fingerprint;
use bstd_base::{Key, parallel};
use bstd_store::Digest;
use parking_lot::Mutex;
use rustc_hash::FxHashMap;

use super::walk::Walker;
use crate::{Element, ElementId, Graph, Scope};

/// The start of every key's text; 11 is BuildStream's version of the artifact format.
const KEY_TEXT_PREFIX: &str = r#"{"core-artifact-version":11,"dependencies":["#;

/// An element's cache keys. A key is `None` while a source that it covers has no ref.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Keys {
    /// Covers the element, and only the names of most dependencies.
    pub weak: Option<Key>,
    /// Covers the dependencies' strict keys too.
    pub strict: Option<Key>,
}

/// The keys last computed for each element's full name, with the hashes that they are valid for.
pub(crate) type KeyCache = Mutex<FxHashMap<Arc<str>, (SubgraphHashes, Keys)>>;

/// Hashes of the graph under an element. Each is computed from those of its direct dependencies, so it is
/// much cheaper than a key.
#[derive(Clone, Copy)]
pub(crate) struct SubgraphHashes {
    /// Changes whenever its keys could.
    whole: Key,
    /// Covers the names of it and of all that it needs at run time.
    names: Key,
    /// Changes whenever its weak key could.
    weak: Key,
}

/// Fills in the keys, computing only those that `cache` does not hold.
pub(crate) fn assign(elements: &mut [Element], cache: &KeyCache) {
    let mut hashes = Vec::with_capacity(elements.len());
    elements.iter().for_each(|element| hashes.push(SubgraphHashes::of(element, &hashes)));
    // Keys are computed in waves, each in parallel. An element's wave is one later than that of any
    // dependency whose keys must be computed too.
    let mut wave_after = vec![0; elements.len()];
    let mut waves: Vec<Vec<ElementId>> = Vec::new();
    let known = cache.lock();
    for (index, element) in elements.iter_mut().enumerate() {
        let wave = element.direct(Scope::All).map(|id| wave_after[id.index()]).max().unwrap_or(0);
        wave_after[index] = wave;
        match known.get(&element.definition.full_name) {
            Some((cached, keys)) if cached.whole == hashes[index].whole => element.keys = *keys,
            known => {
                let weak =
                    known.filter(|(cached, _)| cached.weak == hashes[index].weak).and_then(|it| it.1.weak);
                element.keys = Keys { weak, strict: None };
                waves.resize_with(waves.len().max(wave + 1), Vec::new);
                waves[wave].push(ElementId(index as u32));
                wave_after[index] += 1;
            }
        }
    }
    drop(known);
    // From within the pool, a wave starts without waking a thread.
    if waves.iter().any(|wave| wave.len() > 1) {
        parallel::in_pool(|| compute(elements, &waves))
    } else {
        compute(elements, &waves)
    }
    let computed = waves.iter().flatten().map(|id| {
        let element = &elements[id.index()];
        (element.definition.full_name.clone(), (hashes[id.index()], element.keys))
    });
    cache.lock().extend(computed);
}

fn compute(elements: &mut [Element], waves: &[Vec<ElementId>]) {
    let mut entries: Vec<_> = elements.iter().map(|element| entry(element, element.keys.strict)).collect();
    let mut hashers: Vec<_> = (0..parallel::threads()).map(|_| KeyHasher::default()).collect();
    for wave in waves {
        let shares = wave.chunks(wave.len().div_ceil(hashers.len()).max(1)).zip(&mut hashers);
        let keys_of = |(ids, hasher): (&[ElementId], &mut KeyHasher)| {
            ids.iter().map(|id| hasher.keys(elements, &entries, *id)).collect::<Vec<_>>()
        };
        let keys: Vec<_> = parallel::map(shares, 1, keys_of);
        for (id, keys) in wave.iter().zip(keys.into_iter().flatten()) {
            elements[id.index()].keys = keys;
            entries[id.index()] = entry(&elements[id.index()], keys.strict);
        }
    }
}

/// How an element enters the key text of those that depend on it, with a key that may be unknown.
fn entry(element: &Element, key: Option<Key>) -> Option<Vec<u8>> {
    Some([element.definition.key_entry.as_bytes(), b",\"", &key?.to_hex(), b"\""].concat())
}

impl SubgraphHashes {
    fn of(element: &Element, below: &[Self]) -> Self {
        let definition = &element.definition;
        let cover = |start: &Fingerprint, lists: &[&[ElementId]], part: fn(&Self) -> Key| {
            let mut fingerprint = start.clone();
            for list in lists {
                fingerprint.add_keys(list.iter().map(|id| part(&below[id.index()])));
            }
            fingerprint.finish()
        };
        let mut own = Fingerprint::default();
        // The full name distinguishes one element that is reached twice from two identical ones behind
        // different junctions.
        own.add(definition.full_name.as_bytes());
        let names = cover(own.add(&definition.key_entry), &[&element.runtime], |it| it.names);
        own.add([u8::from(definition.traits.strict_rebuild)]);
        own.add(definition.key_text.as_ref().map_or(&[][..], |(hash, _)| hash.as_bytes()));
        let whole = cover(&own, &[&element.build, &element.runtime, &element.strict], |it| it.whole);
        let covers_keys = definition.traits.strict_rebuild || !element.strict.is_empty();
        Self {
            whole,
            names,
            weak: if covers_keys { whole } else { cover(&own, &[&element.build], |it| it.names) },
        }
    }
}

/// Computes keys on one thread, reusing its buffers.
#[derive(Default)]
struct KeyHasher {
    walker: Walker,
    scope: Vec<ElementId>,
    text: Vec<u8>,
}

impl KeyHasher {
    fn collect_build_scope(&mut self, elements: &[Element], id: ElementId) {
        self.scope.clear();
        self.walker.walk(elements, &[id], Scope::Build, |dependency| self.scope.push(dependency));
    }

    /// Computes an element's keys, keeping a weak key that it already has. `strict_entries` has the [`entry`]
    /// of each dependency.
    fn keys(&mut self, elements: &[Element], strict_entries: &[Option<Vec<u8>>], id: ElementId) -> Keys {
        self.collect_build_scope(elements, id);
        let element = &elements[id.index()];
        let Some((_, own)) = &element.definition.key_text else { return Keys::default() };
        let weak = element.keys.weak.or_else(|| self.weak_key(elements, element, own));
        Keys {
            weak,
            strict: weak.and_then(|_| self.hash(own, weak, |id| strict_entries[id.index()].as_ref())),
        }
    }

    /// The weak key of `element`, with `own` as its own part of the key's text.
    fn weak_key(&mut self, elements: &[Element], element: &Element, own: &str) -> Option<Key> {
        self.hash(own, None, |id| match &elements[id.index()] {
            dependency if element.definition.traits.strict_rebuild || element.strict.contains(&id) => {
                entry(dependency, dependency.keys.weak).map(Cow::Owned)
            }
            dependency => Some(Cow::Borrowed(dependency.definition.key_entry.as_bytes())),
        })
    }

    fn hash<E: AsRef<[u8]>>(
        &mut self,
        own: &str,
        weak: Option<Key>,
        entry: impl Fn(ElementId) -> Option<E>,
    ) -> Option<Key> {
        let text = &mut self.text;
        text.clear();
        let mut put = |parts: &[&[u8]]| parts.iter().for_each(|part| text.extend_from_slice(part));
        put(&[KEY_TEXT_PREFIX.as_bytes()]);
        for (position, &id) in self.scope.iter().enumerate() {
            put(&[if position > 0 { b"," } else { b"" }, entry(id)?.as_ref(), b"]"]);
        }
        put(&[b"],", own.as_bytes()]);
        if let Some(weak) = weak {
            put(&[br#","weak-cache-key":""#, &weak.to_hex(), b"\""]);
        }
        put(&[b"}"]);
        Some(Key::of_bytes(text))
    }
}

impl Graph {
    /// The key of a build of `id` against the artifacts that `key_of` names. With their strict keys,
    /// that is its own strict key.
    pub fn strong_key(&self, id: ElementId, key_of: impl Fn(ElementId) -> Option<Key>) -> Option<Key> {
        let mut hasher = KeyHasher::default();
        hasher.collect_build_scope(&self.elements, id);
        let (_, own) = self[id].definition.key_text.as_ref()?;
        hasher.hash(own, Some(self[id].keys.weak?), |it| entry(&self[it], key_of(it)))
    }

    /// The weak key that a workspaced element would have if its workspace held `files`.
    pub fn weak_key_with_workspace(&self, id: ElementId, files: Digest) -> Option<Key> {
        let definition = &self[id].definition;
        let current = definition.sources.first()?.plugin.local_files()?.digest();
        let own = definition.key_text.as_ref()?.1.replace(&current.hex(), &files.hex());
        let mut hasher = KeyHasher::default();
        hasher.collect_build_scope(&self.elements, id);
        hasher.weak_key(&self.elements, &self[id], &own)
    }
}
