//! The blocks and records that describe tar members.

use std::io;
use std::ops::Range;

pub const BLOCK_SIZE: usize = 512;
pub type Block = [u8; BLOCK_SIZE];

/// The keywords and values of a PAX header, in order.
pub type PaxRecords = Vec<(String, Vec<u8>)>;

const CHECKSUM: Range<usize> = 148..156;

pub struct Header {
    pub name: Vec<u8>,
    pub link: Vec<u8>,
    pub mode: u64,
    pub size: u64,
    pub flag: u8,
    pub block: Block,
}

pub fn is_header(block: &Block) -> bool {
    let bytes = block.iter().enumerate().map(|(at, &byte)| if CHECKSUM.contains(&at) { b' ' } else { byte });
    // Some old programs summed signed bytes.
    let sums: [i64; 2] = [bytes.clone().map(i64::from).sum(), bytes.map(|byte| i64::from(byte as i8)).sum()];
    number(&block[CHECKSUM]).is_ok_and(|checksum| sums.contains(&(checksum as i64)))
}

impl Header {
    pub fn parse(block: Block) -> Option<Self> {
        if !is_header(&block) {
            return None;
        }
        let (name, prefix) = (until_nul(&block[..100]), until_nul(&block[345..500]));
        let flag = block[156];
        // GNU's sparse map lies where others have the prefix.
        let has_prefix = !prefix.is_empty() && flag != b'S';
        Some(Self {
            name: if has_prefix { [prefix, name].join(&b'/') } else { name.to_vec() },
            link: until_nul(&block[157..257]).to_vec(),
            mode: number(&block[100..108]).ok()?,
            size: number(&block[124..136]).ok()?,
            flag,
            block,
        })
    }
}

/// A numeric field: octal, blank for zero, or binary after a marker byte.
pub fn number(field: &[u8]) -> io::Result<u64> {
    match field {
        [0x80, bytes @ ..] => {
            bytes.iter().try_fold(0_u64, |value, &byte| Some(value.checked_mul(256)? + u64::from(byte)))
        }
        _ => match until_nul(field).trim_ascii() {
            [] => Some(0),
            digits => str::from_utf8(digits).ok().and_then(|digits| u64::from_str_radix(digits, 8).ok()),
        },
    }
    .ok_or_else(|| malformed("number"))
}

pub fn decimal(digits: &[u8]) -> io::Result<u64> {
    str::from_utf8(digits)
        .ok()
        .and_then(|digits| digits.trim().parse().ok())
        .ok_or_else(|| malformed("number"))
}

pub fn until_nul(field: &[u8]) -> &[u8] {
    field.split(|&byte| byte == 0).next().unwrap_or_default()
}

/// Parses `<length> <keyword>=<value>\n` records, as far as they are well formed.
pub fn pax_records(mut bytes: &[u8]) -> PaxRecords {
    std::iter::from_fn(|| {
        let space = bytes.iter().position(|&byte| byte == b' ')?;
        let (record, rest) = bytes.split_at_checked(decimal(&bytes[..space]).ok()?.try_into().ok()?)?;
        let (_newline, record) = record.get(space + 1..)?.split_last()?;
        let equals = record.iter().position(|&byte| byte == b'=')?;
        bytes = rest;
        Some((String::from_utf8_lossy(&record[..equals]).into_owned(), record[equals + 1..].to_vec()))
    })
    .collect()
}

/// The value of the last record with this keyword.
pub fn record<'a>(records: &'a PaxRecords, keyword: &str) -> Option<&'a [u8]> {
    records.iter().rfind(|(key, _)| key == keyword).map(|(_, value)| &value[..])
}

pub fn malformed(what: &str) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, format!("malformed {what}"))
}
