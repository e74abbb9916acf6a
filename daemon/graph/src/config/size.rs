//! Amounts of disk space.

use bstd_base::{Error, Result};
use bstd_format::Scalar;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Size {
    Bytes(u64),
    /// A fraction of the file system's size.
    Fraction(f64),
}

impl Size {
    pub fn on_disk_of(self, disk_bytes: u64) -> u64 {
        match self {
            Self::Bytes(bytes) => bytes,
            Self::Fraction(fraction) => (disk_bytes as f64 * fraction) as u64,
        }
    }

    pub(super) fn parse(node: &Scalar) -> Result<Self> {
        if node.text.ends_with('%') {
            return fraction(node).map(Self::Fraction);
        }
        bytes(node).map(Self::Bytes).map_err(|error| error.hint("Write one like 800M, 10G or 50%."))
    }
}

pub(super) fn bytes(node: &Scalar) -> Result<u64> {
    let unit = node.text.chars().last().and_then(|letter| "KMGT".find(letter));
    let digits = &node.text[..node.text.len() - usize::from(unit.is_some())];
    let count = digits.parse::<u64>().ok();
    count.and_then(|count| count.checked_mul(unit.map_or(1, |power| 1024 << (10 * power)))).ok_or_else(|| {
        Error::invalid(&node.at, format!("{} is not a valid data size", node.text))
            .hint("Write one like 800M or 10G.")
    })
}

pub(super) fn fraction(node: &Scalar) -> Result<f64> {
    let percent = node.text.strip_suffix('%').and_then(|number| number.parse::<f64>().ok());
    let valid = percent.filter(|percent| (0.0..=100.0).contains(percent));
    valid
        .map(|percent| percent / 100.0)
        .ok_or_else(|| Error::invalid(&node.at, format!("{} is not between 0% and 100%", node.text)))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(text: &str) -> Option<Size> {
        Size::parse(&Scalar::new(text, Default::default())).ok()
    }

    #[test]
    fn a_size_is_in_range_and_reads_back() {
        assert_eq!(
            ["2T", "25%", "16777216T", "NaN%"].map(parse),
            [Some(Size::Bytes(2 << 40)), Some(Size::Fraction(0.25)), None, None]
        );
        bstd_mutation::check_texts(&["800M", "16777215T", "12", "99.5%", "1e2%"], 5000, |text| {
            match parse(text) {
                Some(Size::Bytes(bytes)) => assert_eq!(parse(&bytes.to_string()), Some(Size::Bytes(bytes))),
                Some(Size::Fraction(fraction)) => assert!((0.0..=1.0).contains(&fraction)),
                None => {}
            }
        });
    }
}
