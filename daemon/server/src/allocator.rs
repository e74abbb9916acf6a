//! The daemon's allocator.

use std::alloc::{GlobalAlloc, Layout};
use std::ptr;

use mimalloc::MiMalloc;
use nix::libc::{MAP_ANONYMOUS, MAP_FAILED, MAP_PRIVATE, PROT_READ, PROT_WRITE, mmap, munmap};

/// The size from which blocks are mapped directly. FUSE sessions ask for zeroed buffers this large, and use
/// little.
const MIN_MAPPED_BYTES: usize = 16 << 20;
const MIN_PAGE_BYTES: usize = 4096;

/// mimalloc, which is far quicker than glibc's at the many small values that loading makes on several
/// threads. A huge block is mapped afresh: its pages are then zero for free, where either of those would
/// clear them.
pub struct Allocator;

fn is_mapped(size: usize, layout: Layout) -> bool {
    size >= MIN_MAPPED_BYTES && layout.align() <= MIN_PAGE_BYTES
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
        if is_mapped(layout.size(), layout) {
            return map(layout.size());
        }
        // SAFETY: the caller's promises are passed on.
        unsafe { MiMalloc.alloc(layout) }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        if is_mapped(layout.size(), layout) {
            return map(layout.size());
        }
        // SAFETY: the caller's promises are passed on.
        unsafe { MiMalloc.alloc_zeroed(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the caller promises that the block was allocated with this layout.
        unsafe {
            if is_mapped(layout.size(), layout) {
                munmap(block.cast(), layout.size());
            } else {
                MiMalloc.dealloc(block, layout);
            }
        }
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: the caller promises that the block has this layout, and that the new size suits its
        // alignment. No more is copied than both blocks hold.
        unsafe {
            if !is_mapped(size.max(layout.size()), layout) {
                return MiMalloc.realloc(block, layout, size);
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
