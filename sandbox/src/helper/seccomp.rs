//! The seccomp filter that hides the kernel's keyrings.
//!
//! It is assembled here because it spans a 64-bit ABI and its 32-bit companion, and lets all others pass;
//! seccompiler kills foreign ABIs.

use std::mem::offset_of;

use libc::{seccomp_data, sock_filter};
use nix::errno::Errno;

const ARCH_64BIT: u32 = 0x8000_0000;
const LITTLE_ENDIAN: u32 = 0x4000_0000;
const EM_LOONGARCH: u32 = 258;
/// Marks the calls of x32, which has no `arch` of its own.
const X32: u32 = 0x4000_0000;
const GENERIC: &[u32] = &[217, 218, 219];
const POWER: &[u32] = &[269, 270, 271];

/// The numbers of `add_key`, `request_key` and `keyctl`, by the kernel's `AUDIT_ARCH_*` value.
const KEY_CALLS: [(u32, &[u32]); 8] = [
    (libc::EM_X86_64 as u32 | ARCH_64BIT | LITTLE_ENDIAN, &[248, 249, 250, X32 | 248, X32 | 249, X32 | 250]),
    (libc::EM_386 as u32 | LITTLE_ENDIAN, &[286, 287, 288]),
    (libc::EM_AARCH64 as u32 | ARCH_64BIT | LITTLE_ENDIAN, GENERIC),
    (libc::EM_ARM as u32 | LITTLE_ENDIAN, &[309, 310, 311]),
    (libc::EM_RISCV as u32 | ARCH_64BIT | LITTLE_ENDIAN, GENERIC),
    (EM_LOONGARCH | ARCH_64BIT | LITTLE_ENDIAN, GENERIC),
    (libc::EM_PPC64 as u32 | ARCH_64BIT | LITTLE_ENDIAN, POWER),
    (libc::EM_PPC64 as u32 | ARCH_64BIT, POWER),
];

/// Makes the kernel seem to have no keyrings, to this process and its descendants. No namespace separates a
/// process from its user's keyrings.
pub fn hide_keyrings() -> nix::Result<()> {
    let instruction = |code: u32, k, jf| sock_filter { code: code as u16, jt: 0, jf, k };
    let load = |offset: usize| instruction(libc::BPF_LD | libc::BPF_W | libc::BPF_ABS, offset as u32, 0);
    let skip_unless = |value, count: usize| instruction(libc::BPF_JMP | libc::BPF_JEQ, value, count as u8);
    let decide = |action| instruction(libc::BPF_RET, action, 0);

    let mut filter = vec![load(offset_of!(seccomp_data, arch))];
    for (arch, calls) in KEY_CALLS {
        let mut block = vec![load(offset_of!(seccomp_data, nr))];
        for &number in calls {
            block.extend([skip_unless(number, 1), decide(libc::SECCOMP_RET_ERRNO | libc::ENOSYS as u32)]);
        }
        block.push(decide(libc::SECCOMP_RET_ALLOW));
        filter.push(skip_unless(arch, block.len()));
        filter.extend(block);
    }
    filter.push(decide(libc::SECCOMP_RET_ALLOW));

    let program = libc::sock_fprog { len: filter.len() as u16, filter: filter.as_mut_ptr() };
    let (mode, flags) = (libc::SECCOMP_SET_MODE_FILTER, libc::SECCOMP_FILTER_FLAG_SPEC_ALLOW);
    // SAFETY: `program` points to `len` instructions, which outlive the call.
    Errno::result(unsafe { libc::syscall(libc::SYS_seccomp, mode, flags, &program) }).map(drop)
}
