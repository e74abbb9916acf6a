//! The names of systems and architectures.

/// The system as `os` options spell it.
pub const HOST_SYSTEM: &str = "Linux";
/// The system as a sandbox's `build-os` spells it.
pub const HOST_OS: &str = "linux";

/// The Remote Execution name of an architecture, given any of its spellings.
pub fn canonical_arch(spelling: &str) -> Option<&'static str> {
    Some(match spelling.replace('_', "-").to_lowercase().as_str() {
        "x86-64" | "amd64" => "x86-64",
        "x86-32" | "i386" | "i486" | "i586" | "i686" => "x86-32",
        "aarch64" | "armv8l" => "aarch64",
        "aarch64-be" | "armv8b" => "aarch64-be",
        "aarch32" | "arm" => "aarch32",
        "la64v100" | "loong64" | "loongarch64" => "la64v100",
        "power-isa-be" | "powerpc" | "powerpc64" | "ppc64" => "power-isa-be",
        "power-isa-le" | "powerpc64le" | "ppc64le" => "power-isa-le",
        "rv32g" | "riscv32" => "rv32g",
        "rv64g" | "riscv64" => "rv64g",
        "sparc-v9" | "sparc" | "sparc64" | "sun4v" => "sparc-v9",
        _ => return None,
    })
}

pub fn host_arch() -> &'static str {
    match (std::env::consts::ARCH, cfg!(target_endian = "little")) {
        ("x86", _) => "x86-32",
        ("aarch64", false) => "aarch64-be",
        ("powerpc64", true) => "power-isa-le",
        (arch, _) => canonical_arch(arch).unwrap_or(arch),
    }
}
