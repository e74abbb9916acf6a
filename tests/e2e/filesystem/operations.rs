//! Random input for `probe.c`.

use fastrand::Rng;
use nix::libc::{
    O_APPEND, O_CREAT, O_EXCL, O_NOFOLLOW, O_RDONLY, O_RDWR, O_TMPFILE, O_TRUNC, O_WRONLY, UTIME_NOW,
    UTIME_OMIT,
};

/// Few, so that operations meet. Some are staged, and `wide` is too long for one listing.
const NAMES: [&str; 10] = ["file", "large", "empty", "link", "folder", "wide", "true", "a", "b", "c"];
const SIZES: [u32; 8] = [0, 1, 7, 4096, 5000, 70_000, 270_000, 1_200_000];
const MODES: [u32; 9] = [0o644, 0o755, 0o755, 0o700, 0o777, 0o500, 0o4755, 0o2775, 0o3744];

struct Generator(Rng);

/// Operations in the working directory, `/data` and `/out`.
pub fn generate(seed: u64, count: usize) -> String {
    let mut generator = Generator(Rng::with_seed(seed));
    (0..count).map(|_| generator.operation() + "\n").collect()
}

impl Generator {
    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.0.usize(..choices.len())]
    }

    fn folder(&mut self) -> String {
        let top = self.pick(&[".", ".", "/data", "/out"]);
        match self.0.u8(..4) {
            0 => format!("{top}/{}", self.pick(&["folder", "wide", "a", "folder/folder"])),
            _ => top.to_owned(),
        }
    }

    fn path(&mut self) -> String {
        format!("{}/{}", self.folder(), self.pick(&NAMES))
    }

    fn time(&mut self) -> String {
        format!(
            "{} {}",
            self.pick(&[-7, 0, 1000, 4_000_000_000_i64]),
            self.pick(&[0, 123_456_789, UTIME_NOW, UTIME_OMIT])
        )
    }

    fn operation(&mut self) -> String {
        let (path, other, folder, slot) = (self.path(), self.path(), self.folder(), self.0.u8(..4));
        let (offset, size, mode, byte) =
            (self.pick(&SIZES), self.pick(&SIZES), self.pick(&MODES), self.0.u8(65..91));
        match self.0.u8(..60) {
            0..=7 => format!("stat {path}"),
            8..=10 => format!("stat {folder}"),
            11..=13 => format!("fstat {slot}"),
            14..=16 => format!("list {folder}"),
            17 => format!("open {slot} {folder} 0 0\ngetdents {slot} {}", self.pick(&[64, 200, 4096])),
            18 => format!("getdents {slot} {}", self.pick(&[64, 4096, 32768])),
            19..=24 => {
                let access = self.pick(&[O_RDONLY, O_WRONLY, O_RDWR, O_RDWR]);
                let flags = self.pick(&[
                    0,
                    O_CREAT,
                    O_CREAT,
                    O_CREAT | O_EXCL,
                    O_CREAT | O_TRUNC,
                    O_APPEND,
                    O_NOFOLLOW,
                    O_TMPFILE,
                ]);
                format!("open {slot} {path} {} {mode:#x}", access | flags)
            }
            25..=28 => format!("write {slot} {offset} {size} {byte}"),
            29 => format!("read {slot} {offset} {size}"),
            30 | 31 => format!("cat {path}"),
            32 => format!("mmap {slot} {size} {}", self.pick(&[0, byte])),
            33 => format!("truncate {path} {size}"),
            34 => format!("ftruncate {slot} {size}"),
            35 => format!("fallocate {slot} {} {offset} {size}", self.pick(&[0, 0, 1, 3])),
            36 => format!("copy {slot} {} {offset} {size}", self.0.u8(..4)),
            37..=39 => format!("mkdir {path} {mode:#x}"),
            40 => format!("rmdir {path}"),
            41..=43 => format!("unlink {path}"),
            44..=47 => format!("rename {path} {other} {}", self.pick(&[0, 0, 1, 2])),
            48 | 49 => format!("link {path} {other}"),
            50 => format!("symlink {} {path}", self.pick(&NAMES)),
            51 => format!("mknod {path} {}", self.pick(&["010644", "0140644", "0100644"])),
            52 => format!("chmod {path} {mode:#x}"),
            53 => format!("chown {path} {} -1", self.pick(&[-1, 0, 1])),
            54 => format!("utimes {path} {} {}", self.time(), self.time()),
            55 => format!("futimes {slot} {} {}", self.time(), self.time()),
            56 => format!("fchmod {slot} {mode:#x}"),
            _ => self.rare_operation(&path, slot),
        }
    }

    fn rare_operation(&mut self, path: &str, slot: u8) -> String {
        match self.0.u8(..14) {
            0 => format!("readlink {path}"),
            1 => format!("bind {path}"),
            2 => format!("flock {slot} {}", self.pick(&[1, 2, 8])),
            3 => format!("lock {slot} {}", self.0.u8(..3)),
            4 => format!("getxattr {path} {}", self.pick(&["user.checksum.sha256", "user.other"])),
            5 => {
                format!("setxattr {path} user.other value 0\nlistxattr {path}\nremovexattr {path} user.other")
            }
            6 => format!("lseek {slot} {} {}", self.pick(&SIZES), self.0.u8(2..5)),
            7 => format!("fsync {slot}"),
            8 => format!("flink {slot} {path}"),
            9 => format!("access {path} {}", self.0.u8(..8)),
            10 => format!("statx {path}\nstatfs {path}"),
            11 => format!(
                "open 4 /bin/busybox 0 0\nopen 5 {path} {} 0755\ncopy 4 5 0 9000000\nclose 5\nrun {path}",
                O_WRONLY | O_CREAT | O_TRUNC
            ),
            12 => format!("ioctl {slot} 0x80086601"),
            _ => format!("close {slot}"),
        }
    }
}
