//! The threads of one job.

use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::Duration;

use pyo3::prelude::*;
use volsynth_core::context::Context;
use volsynth_core::simd::Path;

use crate::arrays::invalid;

/// Each job has its own pool: rayon's global one would not survive a fork, nor obey `threads`.
#[pyclass(frozen)]
pub struct Workers {
    pool: rayon::ThreadPool,
    path: Path,
}

#[pymethods]
impl Workers {
    #[new]
    fn new(threads: usize, path: &str) -> PyResult<Self> {
        let found = Path::available().into_iter().find(|known| known.name() == path);
        let path = found.ok_or_else(|| invalid(format!("this CPU has no vector path {path:?}")))?;
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build();
        Ok(Self { pool: pool.map_err(|error| invalid(format!("cannot start {threads} threads: {error}")))?, path })
    }

    #[getter]
    fn threads(&self) -> usize {
        self.pool.current_num_threads()
    }
}

impl Workers {
    /// Runs `kernel` on the pool without the GIL, while this thread watches for Ctrl-C.
    pub fn run<T: Send>(&self, py: Python, kernel: impl FnOnce(&Context) -> T + Send) -> PyResult<T> {
        let context = &Context::new(self.path);
        let outcome = py.detach(|| {
            self.pool.in_place_scope(|scope| {
                let (sender, receiver) = channel();
                scope.spawn(move |_| drop(sender.send(kernel(context))));
                loop {
                    match receiver.recv_timeout(Duration::from_millis(50)) {
                        Ok(output) => return Some(Ok(output)),
                        Err(RecvTimeoutError::Disconnected) => return None,
                        Err(RecvTimeoutError::Timeout) => {}
                    }
                    if let Err(signal) = Python::attach(|py| py.check_signals()) {
                        context.stop();
                        return Some(Err(signal));
                    }
                }
            })
        });
        outcome.expect("the scope passes on a kernel's panic")
    }
}

#[pyfunction]
pub fn vector_paths() -> Vec<&'static str> {
    Path::available().into_iter().map(Path::name).collect()
}
