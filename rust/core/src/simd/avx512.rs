//! The path for x86-64 processors with AVX-512. Only `distances` differs from the AVX2 path.

use std::arch::x86_64::*;

use super::avx2::{Avx2, totals};
use super::{BLOCK, Kernel, Lanes, Pair, Priced, Vector, block};

/// Only `run` makes a value of this type, so one proves that the processor has AVX2, and AVX-512 F and BW.
#[derive(Clone, Copy)]
struct Avx512(Avx2);

#[target_feature(enable = "avx2,avx512f,avx512bw,bmi1,bmi2,popcnt")]
pub fn run<K: Kernel>(kernel: K) -> K::Output {
    kernel.run(Avx512(Avx2::new()))
}

impl Vector for Avx512 {
    #[inline(always)]
    fn correlate(self, pixels: &[Lanes], taps: &[(u32, Pair)], sums: &mut [[i32; 8]; 8]) {
        self.0.correlate(pixels, taps, sums)
    }

    #[inline(always)]
    fn transpose(self, rows: [&[u8; 16]; 8]) -> [[u8; 8]; 16] {
        self.0.transpose(rows)
    }

    #[inline(always)]
    fn distance(self, a: &[u8], b: &[u8]) -> i32 {
        self.0.distance(a, b)
    }

    #[inline(always)]
    fn cheapest(self, query: &[u8], others: [&[u8]; 8], offsets: [i32; 8]) -> i32 {
        self.0.cheapest(query, others, offsets)
    }

    #[inline(always)]
    fn keys(self, query: &[u8], table: Priced, indices: &[u32; 8]) -> [i32; 8] {
        self.0.keys(query, table, indices)
    }

    #[inline(always)]
    fn least(self, values: &[i32; 8]) -> i32 {
        self.0.least(values)
    }

    #[inline(always)]
    fn prefetch<T>(self, address: *const T) {
        self.0.prefetch(address)
    }

    #[inline(always)]
    fn distances(self, query: &[u8], others: [&[u8]; 8]) -> [i32; 8] {
        // SAFETY: `self` proves AVX2 and AVX-512 F and BW; each load is one bounds-checked block.
        unsafe {
            let mut sums = [_mm256_setzero_si256(); 8];
            for index in 0..query.len() / BLOCK {
                let a = block(query, index).as_ptr().cast::<__m512i>().read_unaligned();
                for (sum, other) in sums.iter_mut().zip(others) {
                    let b = block(other, index).as_ptr().cast::<__m512i>().read_unaligned();
                    let gap = _mm512_abs_epi8(_mm512_sub_epi8(a, b));
                    let wide = _mm512_madd_epi16(_mm512_maddubs_epi16(gap, gap), _mm512_set1_epi16(1));
                    let half = _mm256_add_epi32(_mm512_castsi512_si256(wide), _mm512_extracti64x4_epi64::<1>(wide));
                    *sum = _mm256_add_epi32(*sum, half);
                }
            }
            totals(sums)
        }
    }
}
