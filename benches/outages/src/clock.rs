//! One virtual clock for everything.
//!
//! tokio can pause its own clock, but bedeck's expiry and moka's read the system's. So this program
//! defines `clock_gettime`, and on a simulation's thread every clock follows tokio's. That needs Linux.

use std::cell::Cell;
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use crate::secs;

pub const IS_SUPPORTED: bool = cfg!(target_os = "linux");

/// Long enough for static state to forget the last simulation.
const PAUSE: Duration = secs(60 * 60);

thread_local! {
    /// What the system's clocks read when this thread's simulation began.
    static START: Cell<Option<Duration>> = const { Cell::new(None) };
    static ELAPSED: Cell<Duration> = const { Cell::new(Duration::ZERO) };
}

/// The time since the simulation began.
pub fn now() -> Duration {
    ELAPSED.get()
}

pub async fn sleep_until(time: Duration) {
    if time > now() {
        tokio::time::sleep(time - now()).await;
    }
}

/// Runs `simulation`, skipping ahead whenever all tasks wait. `seed` fixes the jitter of retries.
pub fn simulate<T>(seed: u64, simulation: impl Future<Output = T>) -> T {
    // Static state must never see time go back, so simulations take turns on one timeline, which
    // starts later than any machine's uptime.
    static LAST_END: Mutex<Duration> = Mutex::new(secs(1_000_000_000));

    struct Running<'a>(&'a mut Duration);

    impl Drop for Running<'_> {
        fn drop(&mut self) {
            *self.0 = START.take().unwrap_or_default() + ELAPSED.take();
        }
    }

    let mut last_end = LAST_END.lock().unwrap_or_else(PoisonError::into_inner);
    // On a whole second, so that state that counts by the second sees each simulation alike.
    START.set(Some(secs(last_end.as_secs()) + PAUSE));
    let _running = Running(&mut last_end);
    fastrand::seed(seed);
    let origin = Instant::now();
    // tokio moves its clock only while the thread is parked.
    let follow = move || ELAPSED.set(tokio::time::Instant::now().into_std() - origin);
    let mut runtime = tokio::runtime::Builder::new_current_thread();
    let outcome =
        runtime.enable_time().start_paused(true).on_thread_unpark(follow).build().unwrap().block_on(simulation);
    assert_eq!(origin.elapsed(), now(), "the system's clock did not follow the virtual one");
    outcome
}

/// # Safety
///
/// `time` must be valid for writes, as for libc's function.
#[cfg(target_os = "linux")]
#[unsafe(no_mangle)]
unsafe extern "C" fn clock_gettime(clock: libc::clockid_t, time: *mut libc::timespec) -> libc::c_int {
    let Some(now) = START.get().map(|start| start + now()) else {
        // SAFETY: the caller's promise is the one that the kernel asks for.
        return unsafe { libc::syscall(libc::SYS_clock_gettime, clock, time) } as _;
    };
    // SAFETY: the caller promised it.
    unsafe { ((*time).tv_sec, (*time).tv_nsec) = (now.as_secs() as _, now.subsec_nanos() as _) };
    0
}
