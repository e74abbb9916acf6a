//! Compressing and decompressing streams.

use std::io::{self, BufRead, Read, Write};

use liblzma::bufread::XzDecoder;
use liblzma::stream::{CONCATENATED, Stream};

use crate::ExceededLimit;

/// What liblzma needs besides the window.
const LZMA_OVERHEAD: u64 = 1 << 20;
/// The binary logarithms of the windows that zstd can be limited to.
const ZSTD_WINDOWS: (u32, u32) = (10, if cfg!(target_pointer_width = "64") { 31 } else { 30 });

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Compression {
    #[default]
    None,
    Gzip,
    Xz,
    Bzip2,
}

/// A compressing writer. Its output is complete only after [`Compressed::finish`].
pub struct Compressed<W: Write>(Encoder<W>);

enum Encoder<W: Write> {
    None(W),
    Gzip(flate2::write::GzEncoder<W>),
    Xz(liblzma::write::XzEncoder<W>),
    Bzip2(bzip2::write::BzEncoder<W>),
}

pub fn compressed<W: Write>(writer: W, compression: Compression) -> Compressed<W> {
    Compressed(match compression {
        Compression::None => Encoder::None(writer),
        Compression::Gzip => Encoder::Gzip(flate2::write::GzEncoder::new(writer, Default::default())),
        Compression::Xz => Encoder::Xz(liblzma::write::XzEncoder::new(writer, 6)),
        Compression::Bzip2 => {
            Encoder::Bzip2(bzip2::write::BzEncoder::new(writer, bzip2::Compression::best()))
        }
    })
}

impl<W: Write> Compressed<W> {
    /// Ends the stream, and flushes and returns the writer.
    pub fn finish(self) -> io::Result<W> {
        let mut writer = match self.0 {
            Encoder::None(writer) => writer,
            Encoder::Gzip(encoder) => encoder.finish()?,
            Encoder::Xz(encoder) => encoder.finish()?,
            Encoder::Bzip2(encoder) => encoder.finish()?,
        };
        writer.flush()?;
        Ok(writer)
    }

    fn encoder(&mut self) -> &mut dyn Write {
        match &mut self.0 {
            Encoder::None(writer) => writer,
            Encoder::Gzip(encoder) => encoder,
            Encoder::Xz(encoder) => encoder,
            Encoder::Bzip2(encoder) => encoder,
        }
    }
}

impl<W: Write> Write for Compressed<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.encoder().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.encoder().flush()
    }
}

/// Decompresses all members of a stream, whose format its first bytes tell. Others pass unchanged.
pub(crate) fn decompressed<'a>(mut input: impl BufRead + 'a, window: u64) -> io::Result<Box<dyn Read + 'a>> {
    let lzma = |input, stream| {
        Box::new(WindowLimited { decoder: Lzma(XzDecoder::new_stream(input, stream)), window })
    };
    let memory = window.saturating_add(LZMA_OVERHEAD);
    Ok(match input.fill_buf()? {
        [0x1f, 0x8b, ..] => Box::new(flate2::bufread::MultiGzDecoder::new(input)),
        [b'B', b'Z', b'h', ..] => Box::new(bzip2::bufread::MultiBzDecoder::new(input)),
        [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => {
            lzma(input, Stream::new_stream_decoder(memory, CONCATENATED)?)
        }
        [b'L', b'Z', b'I', b'P', ..] => lzma(input, Stream::new_lzip_decoder(memory, CONCATENATED)?),
        [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => {
            let mut decoder = zstd::Decoder::with_buffer(input)?;
            decoder.window_log_max(window.max(1).ilog2().clamp(ZSTD_WINDOWS.0, ZSTD_WINDOWS.1))?;
            Box::new(WindowLimited { decoder, window })
        }
        // Plain LZMA has no magic: this is a byte of properties, then a round dictionary size.
        [1..=224, 0, ..] => lzma(input, Stream::new_lzma_decoder(memory)?),
        _ => Box::new(input),
    })
}

/// A decoder whose error for too large a window becomes [`ExceededLimit::Window`].
struct WindowLimited<R> {
    decoder: R,
    window: u64,
}

impl<R: Read> Read for WindowLimited<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.decoder.read(buffer).map_err(|error| {
            let of_lzma = error.get_ref().and_then(|cause| cause.downcast_ref());
            // Of zstd's errors, only the text comes through.
            let is_refusal = matches!(of_lzma, Some(liblzma::stream::Error::MemLimit))
                || error.to_string().contains("requires too much memory");
            if is_refusal { ExceededLimit::Window(self.window).into() } else { error }
        })
    }
}

/// An LZMA decoder that returns what it decoded before an error, and leaves the error to the next read. That
/// way, junk after the end of an archive is ignored, as with the other formats.
struct Lzma<R: BufRead>(XzDecoder<R>);

impl<R: BufRead> Read for Lzma<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let before = self.0.total_out();
        self.0.read(buffer).or_else(|error| match self.0.total_out() - before {
            0 => Err(error),
            decoded => Ok(decoded as usize),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const WINDOW: u64 = 8 << 20;
    const LZIP: &str = "4c5a4950010c00341a5cfffffffff0000000ac2a93d802000000000000002600000000000000";
    const LZMA: &str = "5d00008000ffffffffffffffff00341a5cfffffffff0000000";

    fn compress(text: &str, compression: Compression) -> Vec<u8> {
        let mut writer = compressed(Vec::new(), compression);
        writer.write_all(text.as_bytes()).unwrap();
        writer.finish().unwrap()
    }

    fn decompress(bytes: &[u8]) -> String {
        io::read_to_string(decompressed(bytes, WINDOW).unwrap()).unwrap()
    }

    #[test]
    fn all_members_are_read_and_trailing_junk_is_not() {
        for compression in [Compression::None, Compression::Gzip, Compression::Xz, Compression::Bzip2] {
            let members = [compress("one", compression), compress("two", compression)].concat();
            assert_eq!(decompress(&members), "onetwo");

            let with_junk = [&members[..], b"a signature, or some such thing"].concat();
            let mut text = [0; 6];
            io::BufReader::new(decompressed(&*with_junk, WINDOW).unwrap()).read_exact(&mut text).unwrap();
            assert_eq!(&text, b"onetwo");
        }
    }

    #[test]
    fn formats_that_are_only_read() {
        assert_eq!(decompress(&zstd::encode_all(&b"hi"[..], 1).unwrap().repeat(2)), "hihi");
        assert_eq!(decompress(&hex::decode(LZIP).unwrap().repeat(2)), "hihi");
        assert_eq!(decompress(&hex::decode(LZMA).unwrap()), "hi");
    }

    #[test]
    fn a_large_window_needs_a_higher_limit() {
        let lzip = hex::decode(LZIP.replace("010c", "0117")).unwrap();
        let zstd = hex::decode("28b52ffd00681100006869").unwrap();
        for bytes in [compress("hi", Compression::Xz), lzip, hex::decode(LZMA).unwrap(), zstd] {
            let error = io::read_to_string(decompressed(&*bytes, WINDOW / 2).unwrap()).unwrap_err();
            assert_eq!(error.downcast::<ExceededLimit>().unwrap(), ExceededLimit::Window(WINDOW / 2));
            assert_eq!(decompress(&bytes), "hi");
        }
    }

    #[test]
    fn damage_never_passes_a_checksum() {
        let checked = [Compression::Gzip, Compression::Xz, Compression::Bzip2].map(|it| compress("hi", it));
        let others = [
            hex::decode(LZIP).unwrap(),
            hex::decode(LZMA).unwrap(),
            zstd::encode_all(&b"hi"[..], 1).unwrap(),
        ];
        let samples = [checked, others].concat();
        bstd_mutation::check_bytes(&samples, 3000, |bytes| {
            let mut output = Vec::new();
            let outcome =
                decompressed(bytes, WINDOW).and_then(|it| it.take(1 << 16).read_to_end(&mut output));
            let has_checksum = samples[..4].iter().any(|sample| bytes.starts_with(&sample[..6]));
            if has_checksum && outcome.is_ok_and(|length| length < 1 << 16) {
                assert!(output.chunks(2).all(|member| member == b"hi"));
            }
        });
    }
}
