//! Finding the word that a misspelt one was meant to be.

/// The candidate closest to `word`, if it is close enough to be what was meant.
pub fn near_miss<'a>(word: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    // The distance costs the product of the lengths.
    const LONGEST: usize = 1000;
    if word.len() > LONGEST {
        return None;
    }
    let tolerance = (word.len() / 3).clamp(1, 4);
    candidates
        .into_iter()
        .filter(|candidate| *candidate != word && candidate.len().abs_diff(word.len()) <= tolerance)
        .map(|candidate| (strsim::osa_distance(word, candidate), candidate))
        .filter(|(distance, _)| *distance <= tolerance)
        .min()
        .map(|(_, candidate)| candidate)
}

#[cfg(test)]
mod tests {
    use super::near_miss;

    #[test]
    fn only_close_words_are_suggested() {
        let keys = ["depends", "description", "sources"];
        assert_eq!(near_miss("depnds", keys), Some("depends"));
        assert_eq!(near_miss("suorces", keys), Some("sources"));
        assert_eq!(near_miss("pony", keys), None);
    }
}
