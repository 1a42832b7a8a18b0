//! The monotonic clock in nanoseconds, read precisely or cheaply. Both readings share one origin.
//! `--cfg bedeck_portable` selects the portable path on any system, so that it can be tested.

pub(super) use imp::{COARSE_LAG, coarse, precise};

#[cfg(all(any(target_os = "linux", target_os = "android"), not(bedeck_portable), not(miri)))]
#[allow(unsafe_code)]
mod imp {
    use std::mem::MaybeUninit;

    /// How far the coarse clock may trail. A tick is at most 10 ms; the rest allows for a
    /// virtual machine whose timekeeping CPU is held up.
    pub const COARSE_LAG: u64 = 200_000_000;

    #[inline]
    pub fn precise() -> u64 {
        read(libc::CLOCK_MONOTONIC)
    }

    /// Several times cheaper than the precise clock, which would be most of a cache hit.
    #[inline]
    pub fn coarse() -> u64 {
        read(libc::CLOCK_MONOTONIC_COARSE)
    }

    #[inline]
    fn read(clock: libc::clockid_t) -> u64 {
        let mut time = MaybeUninit::<libc::timespec>::zeroed();
        // SAFETY: the pointer is valid for one `timespec`, and all zeroes is a valid `timespec`.
        let (status, time) = unsafe { (libc::clock_gettime(clock, time.as_mut_ptr()), time.assume_init()) };
        assert!(status == 0, "the monotonic clock is missing");
        time.tv_sec as u64 * 1_000_000_000 + time.tv_nsec as u64
    }
}

#[cfg(not(all(any(target_os = "linux", target_os = "android"), not(bedeck_portable), not(miri))))]
mod imp {
    use std::sync::LazyLock;
    use std::time::Instant;

    pub use precise as coarse;

    pub const COARSE_LAG: u64 = 0;

    #[inline]
    pub fn precise() -> u64 {
        static ORIGIN: LazyLock<Instant> = LazyLock::new(Instant::now);
        ORIGIN.elapsed().as_nanos() as u64
    }
}
