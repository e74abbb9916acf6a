//! Parallel work that never waits for another request's.
//!
//! A rayon pool finishes what it has begun before it starts anything from outside. So there is no shared
//! pool: each caller borrows a whole one, and the kernel shares the processors between them. No other crate
//! depends on rayon, which keeps its global pool out of use.

use std::num::NonZero;
use std::sync::LazyLock;

use parking_lot::Mutex;
use rayon::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};

/// The stack size of a pool's threads. Hashing recurses through folders.
const STACK_BYTES: usize = 32 << 20;
/// How many unused pools are kept: enough for the threads of one load, or the default number of builders.
const MAX_IDLE_POOLS: usize = 4;

/// The pools that nobody has borrowed, with the most recently used last.
static IDLE_POOLS: Mutex<Vec<ThreadPool>> = Mutex::new(Vec::new());

/// How many threads one caller's work is spread over.
pub fn threads() -> usize {
    static THREADS: LazyLock<usize> =
        LazyLock::new(|| std::thread::available_parallelism().map_or(1, NonZero::get));
    *THREADS
}

/// Runs `work` in a pool that nobody else uses, which then serves each [`map`] within it. If no threads can
/// be started, runs it on this one.
pub fn in_pool<R: Send>(work: impl FnOnce() -> R + Send) -> R {
    if is_in_pool() {
        return work();
    }
    let idle = IDLE_POOLS.lock().pop();
    let start = || {
        let builder = ThreadPoolBuilder::new().num_threads(threads()).stack_size(STACK_BYTES);
        builder.thread_name(|_| "parallel".to_owned()).build().ok()
    };
    let Some(pool) = idle.or_else(start) else { return work() };
    let result = pool.install(work);
    let mut idle = IDLE_POOLS.lock();
    if idle.len() < MAX_IDLE_POOLS {
        idle.push(pool);
    }
    result
}

/// Applies `work` to the items in parallel, with at least `min_per_thread` on each thread, and collects the
/// results in order. Collecting into a `Result` stops at an error.
pub fn map<T: Send, R: Send, C: FromIterator<R> + FromParallelIterator<R> + Send>(
    items: impl IntoIterator<Item = T>,
    min_per_thread: usize,
    work: impl Fn(T) -> R + Send + Sync,
) -> C {
    let items = Vec::from_iter(items);
    if items.len() < 2 * min_per_thread {
        return items.into_iter().map(work).collect();
    }
    in_pool(|| {
        if is_in_pool() {
            items.into_par_iter().with_min_len(min_per_thread).map(work).collect()
        } else {
            items.into_iter().map(work).collect()
        }
    })
}

fn is_in_pool() -> bool {
    rayon::current_thread_index().is_some()
}

#[cfg(test)]
mod tests {
    use std::sync::{Barrier, mpsc};

    use super::*;

    #[test]
    fn work_goes_on_while_another_caller_keeps_all_its_threads_busy() {
        let (started, starts) = mpsc::channel();
        let release = Barrier::new(threads() + 1);
        let block = |_| {
            started.send(()).unwrap();
            release.wait();
        };
        std::thread::scope(|scope| {
            scope.spawn(|| map::<_, _, ()>(0..threads(), 1, block));
            starts.iter().take(threads()).for_each(drop);
            assert_eq!(map::<_, _, Vec<_>>(1..4, 1, |number| number * 2), [2, 4, 6]);
            release.wait();
        });
    }
}
