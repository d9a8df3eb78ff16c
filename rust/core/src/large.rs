//! Arrays that are read at random, kept on huge pages where the system has them.
//!
//! The processor remembers where a few thousand pages lie. Pages of 4 kB cover only a few megabytes, so in a larger
//! table nearly every read would first have to look its page up, which is slower still in a virtual machine.

use std::marker::PhantomData;
use std::ops::{Deref, DerefMut, Range};

use bytemuck::Pod;
use memmap2::MmapMut;

const HUGE_PAGE: usize = 2 << 20;

pub struct Large<T> {
    memory: MmapMut,
    used: Range<usize>,
    items: PhantomData<T>,
}

impl<T: Pod> Large<T> {
    pub fn zeros(length: usize) -> Result<Self, String> {
        let bytes = length * size_of::<T>();
        // A huge page must start at a multiple of its size. Room that is never touched costs nothing.
        let is_large = bytes >= HUGE_PAGE / 2;
        let room = if is_large { bytes.next_multiple_of(HUGE_PAGE) + HUGE_PAGE } else { bytes };
        let memory = MmapMut::map_anon(room).map_err(|error| format!("no memory for {bytes} bytes: {error}"))?;
        let start = if is_large { memory.as_ptr().addr().wrapping_neg() % HUGE_PAGE } else { 0 };
        // This is only advice, and small pages serve where it is refused.
        #[cfg(target_os = "linux")]
        let _ = memory.advise(memmap2::Advice::HugePage);
        Ok(Self { memory, used: start..start + bytes, items: PhantomData })
    }
}

impl<T: Pod> Deref for Large<T> {
    type Target = [T];

    #[inline(always)]
    fn deref(&self) -> &[T] {
        bytemuck::cast_slice(&self.memory[self.used.clone()])
    }
}

impl<T: Pod> DerefMut for Large<T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [T] {
        bytemuck::cast_slice_mut(&mut self.memory[self.used.clone()])
    }
}
