//! What a kernel needs to know about the job it runs in.

use std::sync::atomic::{AtomicBool, Ordering};

use crate::simd::Path;

pub struct Context {
    pub path: Path,
    stop: AtomicBool,
}

impl Context {
    pub fn new(path: Path) -> Self {
        Self { path, stop: AtomicBool::new(false) }
    }

    /// Asks running kernels to return soon. What they leave in their outputs is meaningless.
    pub fn stop(&self) {
        self.stop.store(true, Ordering::Relaxed);
    }

    /// For `take_any_while`: false once the job has been stopped.
    pub fn running(&self) -> bool {
        !self.stop.load(Ordering::Relaxed)
    }
}

impl Default for Context {
    fn default() -> Self {
        Self::new(Path::available()[0])
    }
}
