//! Amounts of data, for messages.

use std::fmt;

#[derive(Clone, Copy, Debug)]
pub struct Bytes(pub u64);

impl fmt::Display for Bytes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (mut amount, mut unit) = (self.0 as f64, "B");
        for larger in ["KiB", "MiB", "GiB", "TiB"] {
            if amount >= 1024.0 {
                (amount, unit) = (amount / 1024.0, larger);
            }
        }
        write!(f, "{amount:.precision$} {unit}", precision = usize::from(unit != "B"))
    }
}
