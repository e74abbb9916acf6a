//! Where the data of a member goes, in all four of GNU's sparse formats.

use std::collections::VecDeque;
use std::io::{self, Read};
use std::ops::Range;

use super::header::{BLOCK_SIZE, Block, PaxRecords, decimal, malformed, number, record};

const MAX_EXTENTS: usize = 1 << 20;

/// A cursor over a file that is all zeros, except for the extents that the archive holds.
#[derive(Default)]
pub struct SparseLayout {
    extents: VecDeque<Range<u64>>,
    position: u64,
    size: u64,
}

impl SparseLayout {
    pub fn dense(size: u64) -> Self {
        Self { extents: VecDeque::from_iter(Some(0..size)), position: 0, size }
    }

    /// Reads the map in an old GNU header and in the blocks that continue it.
    pub fn from_gnu_header(header: &Block, input: &mut impl Read) -> io::Result<Self> {
        let mut layout = Self { size: number(&header[483..495])?, ..Self::default() };
        let mut block = *header;
        let mut slots = 386..482;
        // A block that continues the map has room for 21 extents.
        for _ in 0..=MAX_EXTENTS.div_ceil(21) {
            for slot in block[slots.clone()].chunks_exact(24) {
                layout.push(number(&slot[..12])?, number(&slot[12..])?)?;
            }
            let is_continued = block[slots.end] != 0;
            if !is_continued {
                return Ok(layout);
            }
            input.read_exact(&mut block)?;
            slots = 0..504;
        }
        Err(too_many_extents())
    }

    /// Reads the map that PAX records hold, or announce at the start of `data`, if any.
    pub fn from_pax(records: &PaxRecords, data: &mut impl Read) -> io::Result<Option<Self>> {
        let Some(size) = record(records, "GNU.sparse.realsize").or(record(records, "GNU.sparse.size")) else {
            return Ok(None);
        };
        let numbers: Vec<u64> = if let Some(map) = record(records, "GNU.sparse.map") {
            map.split(|&byte| byte == b',').map(decimal).collect::<io::Result<_>>()?
        } else if record(records, "GNU.sparse.major") == Some(b"1") {
            read_leading_map(data)?
        } else {
            let pairs = records
                .iter()
                .filter(|(key, _)| matches!(&**key, "GNU.sparse.offset" | "GNU.sparse.numbytes"));
            pairs.map(|(_, value)| decimal(value)).collect::<io::Result<_>>()?
        };
        let mut layout = Self { size: decimal(size)?, ..Self::default() };
        numbers.chunks_exact(2).try_for_each(|pair| layout.push(pair[0], pair[1]))?;
        Ok(Some(layout))
    }

    pub fn size(&self) -> u64 {
        self.size
    }

    /// Reads on in the file, taking extents from `data`.
    pub fn read(&mut self, data: &mut impl Read, buffer: &mut [u8]) -> io::Result<usize> {
        let next = self.extents.front().cloned().unwrap_or(self.size..self.size);
        let in_hole = self.position < next.start;
        let available = if in_hole { next.start } else { next.end } - self.position;
        let length = available.min(buffer.len() as u64) as usize;
        if in_hole {
            buffer[..length].fill(0);
        } else {
            data.read_exact(&mut buffer[..length])?;
        }
        self.position += length as u64;
        if self.position == next.end {
            self.extents.pop_front();
        }
        Ok(length)
    }

    fn push(&mut self, offset: u64, length: u64) -> io::Result<()> {
        let in_order = self.extents.back().is_none_or(|last| last.end <= offset);
        match offset.checked_add(length) {
            _ if length == 0 => {}
            _ if self.extents.len() == MAX_EXTENTS => return Err(too_many_extents()),
            Some(end) if in_order && end <= self.size => self.extents.push_back(offset..end),
            _ => return Err(malformed("sparse map")),
        }
        Ok(())
    }
}

fn too_many_extents() -> io::Error {
    io::Error::other(format!("a sparse file has more than {MAX_EXTENTS} extents"))
}

/// Reads whole blocks of lines: a count, then that many offsets and lengths.
fn read_leading_map(data: &mut impl Read) -> io::Result<Vec<u64>> {
    let (mut numbers, mut line) = (Vec::new(), Vec::new());
    let mut block = [0; BLOCK_SIZE];
    while line.len() < BLOCK_SIZE {
        data.read_exact(&mut block)?;
        for byte in block {
            if byte != b'\n' {
                line.push(byte);
                continue;
            }
            numbers.push(decimal(&line)?);
            line.clear();
            if numbers[0] > MAX_EXTENTS as u64 {
                return Err(too_many_extents());
            }
            if (numbers.len() as u64 - 1) / 2 == numbers[0] {
                return Ok(numbers.split_off(1));
            }
        }
    }
    Err(malformed("sparse map"))
}
