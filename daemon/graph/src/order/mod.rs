//! The order of an element's dependencies, which decides staging order and cache keys.

mod listsort;

use std::cmp::Ordering;
use std::collections::BTreeMap;

/// The properties of a dependency that the order compares.
#[derive(Clone, Copy)]
pub(crate) struct SortKey<'a> {
    /// Its position among all elements, which comes after those of its own dependencies.
    pub position: u32,
    pub runtime_only: bool,
    pub name: &'a str,
    /// The name, in its own project, of the junction that holds it.
    pub junction: Option<&'a str>,
}

/// For each element, the positions of itself and of all that it depends on. Positions come from a
/// depth-first walk, so these sets are a few ranges even when they are large.
#[derive(Default)]
pub(crate) struct TransitiveDependencies(Vec<Box<[(u32, u32)]>>);

impl TransitiveDependencies {
    /// Adds the next element.
    pub fn push(&mut self, dependencies: impl Iterator<Item = u32>) {
        let own = self.0.len() as u32;
        let mut dependencies: Vec<u32> = dependencies.collect();
        dependencies.sort_unstable();
        let mut ranges = BTreeMap::from([(own, own)]);
        for &dependency in dependencies.iter().rev() {
            // A dependency that is already in the set brought its own dependencies with it.
            if ranges.range(..=dependency).next_back().is_none_or(|(_, last)| *last < dependency) {
                self.0[dependency as usize].iter().for_each(|range| insert_range(&mut ranges, *range));
            }
        }
        self.0.push(ranges.into_iter().collect());
    }

    fn depends(&self, element: u32, other: u32) -> bool {
        let ranges = &self.0[element as usize];
        other < element
            && ranges[..ranges.partition_point(|(first, _)| *first <= other)]
                .last()
                .is_some_and(|(_, last)| other <= *last)
    }

    /// Sorts as BuildStream does. Its comparison is not a total order, so the algorithm matters too.
    pub fn sort<'a, T: Clone>(&self, items: &mut Vec<T>, sort_key: impl Fn(&T) -> SortKey<'a>) {
        if items.len() < 2 {
            return;
        }
        let sort_keys: Vec<_> = items.iter().map(sort_key).collect();
        let mut order: Vec<usize> = (0..items.len()).collect();
        listsort::sort(&mut order, &|a, b| self.compare(&sort_keys[a], &sort_keys[b]).is_lt());
        *items = order.into_iter().map(|index| items[index].clone()).collect();
    }

    fn compare(&self, a: &SortKey, b: &SortKey) -> Ordering {
        let related = self.depends(a.position, b.position).cmp(&self.depends(b.position, a.position));
        related
            .then(a.runtime_only.cmp(&b.runtime_only))
            .then_with(|| a.name.cmp(b.name))
            .then(a.junction.is_none().cmp(&b.junction.is_none()))
            .then_with(|| a.junction.cmp(&b.junction))
    }
}

fn insert_range(ranges: &mut BTreeMap<u32, u32>, (mut first, mut last): (u32, u32)) {
    while let Some((&start, &end)) =
        ranges.range(..=last + 1).next_back().filter(|(_, end)| **end + 1 >= first)
    {
        if start <= first && last <= end {
            return;
        }
        ranges.remove(&start);
        (first, last) = (first.min(start), last.max(end));
    }
    ranges.insert(first, last);
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn ranges_hold_exactly_the_transitive_dependencies() {
        let mut random = fastrand::Rng::with_seed(5);
        let mut transitive = TransitiveDependencies::default();
        let mut expected: Vec<BTreeSet<u32>> = Vec::new();
        for own in 0..200 {
            let direct: Vec<u32> = (0..random.u32(..3).min(own)).map(|_| random.u32(..own)).collect();
            expected.push(
                direct.iter().flat_map(|it| expected[*it as usize].iter().copied().chain([*it])).collect(),
            );
            transitive.push(direct.into_iter());
            assert_eq!(
                (0..=own).filter(|other| transitive.depends(own, *other)).collect::<BTreeSet<_>>(),
                expected[own as usize]
            );
        }
    }
}
