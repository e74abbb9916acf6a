//! Python's format specifications for strings: `[[fill]align][0][width][.precision][s]`.

use std::borrow::Cow;
use std::iter::repeat_n;

/// How a field is padded and cut.
#[derive(Clone, Copy)]
pub struct FormatSpec {
    fill: char,
    align: Align,
    width: u16,
    precision: Option<usize>,
}

#[derive(Clone, Copy)]
enum Align {
    Left,
    Center,
    Right,
}

impl Align {
    fn of(sign: Option<char>) -> Option<Self> {
        match sign? {
            '<' => Some(Self::Left),
            '^' => Some(Self::Center),
            '>' => Some(Self::Right),
            _ => None,
        }
    }
}

impl FormatSpec {
    pub fn parse(spec: &str) -> Option<Self> {
        let mut chars = spec.chars();
        let (first, second) = (chars.next(), chars.next());
        let (fill, align, rest) = match (Align::of(first), Align::of(second)) {
            (_, Some(align)) => (first, align, chars.as_str()),
            (Some(align), None) => (None, align, &spec[1..]),
            (None, None) => (None, Align::Left, spec),
        };
        let rest = rest.strip_suffix('s').unwrap_or(rest);
        if !rest.chars().all(|c| c.is_ascii_digit() || c == '.') {
            return None;
        }
        let (width, precision) = match rest.split_once('.') {
            Some((width, precision)) => (width, Some(precision.parse().ok()?)),
            None => (rest, None),
        };
        let fill = fill.unwrap_or(if width.starts_with('0') { '0' } else { ' ' });
        let width = if width.is_empty() { 0 } else { width.parse().ok()? };
        Some(Self { fill, align, width, precision })
    }

    pub fn apply<'a>(&self, value: &'a str) -> Cow<'a, str> {
        let cut = self.precision.and_then(|precision| value.char_indices().nth(precision));
        let value = cut.map_or(value, |(end, _)| &value[..end]);
        let padding = usize::from(self.width).saturating_sub(value.chars().count());
        if padding == 0 {
            return value.into();
        }
        let before = match self.align {
            Align::Left => 0,
            Align::Center => padding / 2,
            Align::Right => padding,
        };
        repeat_n(self.fill, before)
            .chain(value.chars())
            .chain(repeat_n(self.fill, padding - before))
            .collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pads_and_cuts_as_python_does() {
        let cases =
            [("", "né"), (" >4", "  né"), ("*^5", "*né**"), ("<<3s", "né<"), ("04", "né00"), (">3.1", "  n")];
        for (spec, expected) in cases {
            assert_eq!(FormatSpec::parse(spec).unwrap().apply("né"), expected, "{spec}");
        }
    }

    #[test]
    fn refuses_what_is_not_for_strings() {
        for spec in ["d", "+4", "=4", "4.", "1.2.3", "99999999999"] {
            assert!(FormatSpec::parse(spec).is_none(), "{spec}");
        }
    }
}
