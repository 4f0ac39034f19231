//! The wall clock, for the times that are stored and shown, and noticing when it is set.

use std::time::Instant;

use weft_model::Millis;

/// A smaller difference between the two clocks is drift, or the time between reading one and the other.
const LEAST_STEP: Millis = 500;

/// The present time.
pub fn now() -> Millis {
    jiff::Timestamp::now().as_millisecond()
}

/// Compares the wall clock with the monotonic one, so that a delay kept in wall time can keep its length.
pub(crate) struct ClockWatch {
    wall: Millis,
    monotonic: Instant,
}

impl Default for ClockWatch {
    fn default() -> Self {
        Self { wall: now(), monotonic: Instant::now() }
    }
}

impl ClockWatch {
    /// How far the wall clock has been set forward since the last call, or back if negative.
    pub fn take_step(&mut self) -> Option<Millis> {
        let before = std::mem::take(self);
        let passed = self.monotonic.duration_since(before.monotonic).as_millis() as Millis;
        Some(self.wall - before.wall - passed).filter(|step| step.abs() >= LEAST_STEP)
    }
}
