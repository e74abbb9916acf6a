//! The daemon's allocator.

use std::alloc::{GlobalAlloc, Layout, System};
use std::ptr;

use mimalloc::MiMalloc;
use nix::libc::{MAP_ANONYMOUS, MAP_FAILED, MAP_PRIVATE, PROT_READ, PROT_WRITE, mmap, munmap};

/// The size from which blocks are mapped directly. FUSE sessions ask for zeroed buffers this large, and use
/// little.
const MIN_MAPPED_BYTES: usize = 16 << 20;
/// The size from which blocks come from the C library. mimalloc would keep megabytes for each such size on each
/// thread, and the messages of a transfer come in all sizes.
const MIN_LARGE_BYTES: usize = 16 << 10;
const MIN_PAGE_BYTES: usize = 4096;

/// mimalloc, which is far quicker than glibc's at the many small values that loading makes on several
/// threads. A huge block is mapped afresh: its pages are then zero for free, where either of those would
/// clear them.
pub struct Allocator;

/// Where a block comes from.
enum Source {
    Small,
    Large,
    Mapped,
}

fn source(size: usize, layout: Layout) -> Source {
    match size {
        MIN_MAPPED_BYTES.. if layout.align() <= MIN_PAGE_BYTES => Source::Mapped,
        MIN_LARGE_BYTES.. => Source::Large,
        _ => Source::Small,
    }
}

fn map(size: usize) -> *mut u8 {
    // SAFETY: an anonymous mapping at an address of the kernel's choice affects no other memory.
    let block =
        unsafe { mmap(ptr::null_mut(), size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0) };
    if block == MAP_FAILED { ptr::null_mut() } else { block.cast() }
}

// SAFETY: a block's layout alone says where it came from, so each goes back there. A mapping is zeroed and
// aligned to a page.
unsafe impl GlobalAlloc for Allocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promises are passed on.
        unsafe {
            match source(layout.size(), layout) {
                Source::Small => MiMalloc.alloc(layout),
                Source::Large => System.alloc(layout),
                Source::Mapped => map(layout.size()),
            }
        }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promises are passed on.
        unsafe {
            match source(layout.size(), layout) {
                Source::Small => MiMalloc.alloc_zeroed(layout),
                Source::Large => System.alloc_zeroed(layout),
                Source::Mapped => map(layout.size()),
            }
        }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the caller promises that the block was allocated with this layout.
        unsafe {
            match source(layout.size(), layout) {
                Source::Small => MiMalloc.dealloc(block, layout),
                Source::Large => System.dealloc(block, layout),
                Source::Mapped => _ = munmap(block.cast(), layout.size()),
            }
        }
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: the caller promises that the block has this layout, and that the new size suits its
        // alignment. No more is copied than both blocks hold.
        unsafe {
            match (source(layout.size(), layout), source(size, layout)) {
                (Source::Small, Source::Small) => return MiMalloc.realloc(block, layout, size),
                (Source::Large, Source::Large) => return System.realloc(block, layout, size),
                _ => {}
            }
            let moved = self.alloc(Layout::from_size_align_unchecked(size, layout.align()));
            if !moved.is_null() {
                moved.copy_from_nonoverlapping(block, size.min(layout.size()));
                self.dealloc(block, layout);
            }
            moved
        }
    }
}
