//! The path for x86-64 processors with AVX2.

use std::arch::x86_64::*;

use super::{BLOCK, CENTRE, Kernel, Lanes, Pair, Priced, Vector, block};

/// A value of this type proves that the processor has AVX2.
#[derive(Clone, Copy)]
pub struct Avx2(());

impl Avx2 {
    #[target_feature(enable = "avx2")]
    pub fn new() -> Self {
        Self(())
    }
}

#[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
pub fn run<K: Kernel>(kernel: K) -> K::Output {
    kernel.run(Avx2::new())
}

/// The sum of each vector's lanes. The caller must have AVX2.
#[inline(always)]
pub unsafe fn totals([a, b, c, d, e, f, g, h]: [__m256i; 8]) -> [i32; 8] {
    // SAFETY: AVX2 is the caller's promise; the transmute is between plain 32-byte values.
    unsafe {
        let first = _mm256_hadd_epi32(_mm256_hadd_epi32(a, b), _mm256_hadd_epi32(c, d));
        let second = _mm256_hadd_epi32(_mm256_hadd_epi32(e, f), _mm256_hadd_epi32(g, h));
        let low = _mm256_permute2x128_si256::<0x20>(first, second);
        let high = _mm256_permute2x128_si256::<0x31>(first, second);
        std::mem::transmute::<__m256i, [i32; 8]>(_mm256_add_epi32(low, high))
    }
}

#[inline(always)]
fn transpose(rows: [&[u8; 16]; 8]) -> [[u8; 8]; 16] {
    // SAFETY: every x86-64 has SSE2; the transmutes are between plain values of one size.
    unsafe {
        let mut vectors = rows.map(|row| std::mem::transmute::<[u8; 16], __m128i>(*row));
        // Three perfect shuffles of the 128 bytes rotate the three row bits of an index to its low end.
        for _ in 0..3 {
            let before = vectors;
            for k in 0..4 {
                vectors[2 * k] = _mm_unpacklo_epi8(before[k], before[k + 4]);
                vectors[2 * k + 1] = _mm_unpackhi_epi8(before[k], before[k + 4]);
            }
        }
        std::mem::transmute::<[__m128i; 8], [[u8; 8]; 16]>(vectors)
    }
}

/// The caller must have AVX2.
#[inline(always)]
unsafe fn halves(bytes: &[u8], index: usize) -> [__m256i; 2] {
    // SAFETY: the unaligned load is of one bounds-checked block.
    unsafe { block(bytes, index).as_ptr().cast::<[__m256i; 2]>().read_unaligned() }
}

/// The caller must have AVX2.
#[inline(always)]
unsafe fn distance(a: &[u8], b: &[u8]) -> i32 {
    // SAFETY: AVX2 is the caller's promise.
    unsafe {
        let mut sum = _mm256_setzero_si256();
        for index in 0..a.len() / BLOCK {
            let (a, b) = (halves(a, index), halves(b, index));
            sum = _mm256_add_epi32(sum, _mm256_add_epi32(squares(a[0], b[0]), squares(a[1], b[1])));
        }
        let sum = _mm_add_epi32(_mm256_castsi256_si128(sum), _mm256_extracti128_si256::<1>(sum));
        let sum = _mm_add_epi32(sum, _mm_shuffle_epi32::<0b1110>(sum));
        _mm_cvtsi128_si32(_mm_add_epi32(sum, _mm_shuffle_epi32::<1>(sum)))
    }
}

/// The squared gaps between bytes, summed in fours. The caller must have AVX2.
#[inline(always)]
unsafe fn squares(a: __m256i, b: __m256i) -> __m256i {
    // SAFETY: AVX2 is the caller's promise.
    unsafe {
        let gap = _mm256_abs_epi8(_mm256_sub_epi8(a, b));
        // The sum of two squares of 7-bit gaps fits in an i16. This is why working values have only 7 bits.
        _mm256_madd_epi16(_mm256_maddubs_epi16(gap, gap), _mm256_set1_epi16(1))
    }
}

/// The caller must have AVX2, and each of `others` must point to as many bytes as `query` has.
#[inline(always)]
unsafe fn keys(query: &[u8], others: [*const u8; 8], offsets: [i32; 8]) -> [i32; 8] {
    // SAFETY: AVX2 and the lengths are the caller's promise; the transmutes are between plain 32-byte values.
    unsafe {
        let (centre, minus_two) = (_mm256_set1_epi8(CENTRE), _mm256_set1_epi16(-2));
        let mut sums = [_mm256_setzero_si256(); 8];
        for index in 0..query.len() / BLOCK {
            let [low, high] = halves(query, index);
            let (low, high) = (_mm256_sub_epi8(low, centre), _mm256_sub_epi8(high, centre));
            for (sum, other) in sums.iter_mut().zip(others) {
                let other = other.add(index * BLOCK).cast::<[__m256i; 2]>().read_unaligned();
                let fours = _mm256_add_epi16(_mm256_maddubs_epi16(other[0], low), _mm256_maddubs_epi16(other[1], high));
                *sum = _mm256_add_epi32(*sum, _mm256_madd_epi16(fours, minus_two));
            }
        }
        let [products, offsets] = std::mem::transmute::<[[i32; 8]; 2], [__m256i; 2]>([totals(sums), offsets]);
        let costs = _mm256_slli_epi32::<3>(_mm256_add_epi32(products, offsets));
        std::mem::transmute::<__m256i, [i32; 8]>(_mm256_or_si256(costs, _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7)))
    }
}

/// The caller must have AVX2.
#[inline(always)]
unsafe fn correlate(pixels: &[Lanes], taps: &[(u32, Pair)], sums: &mut [[i32; 8]; 8]) {
    // SAFETY: AVX2 is the caller's promise; the transmutes are between plain values of one size.
    unsafe {
        let mut totals = [_mm256_setzero_si256(); 8];
        for &(offset, pair) in taps {
            let pair = _mm256_set1_epi32(std::mem::transmute::<Pair, i32>(pair));
            for (total, &lanes) in totals.iter_mut().zip(&pixels[offset as usize..offset as usize + 8]) {
                *total =
                    _mm256_add_epi32(*total, _mm256_madd_epi16(std::mem::transmute::<Lanes, __m256i>(lanes), pair));
            }
        }
        *sums = std::mem::transmute::<[__m256i; 8], [[i32; 8]; 8]>(totals);
    }
}

impl Vector for Avx2 {
    #[inline(always)]
    fn correlate(self, pixels: &[Lanes], taps: &[(u32, Pair)], sums: &mut [[i32; 8]; 8]) {
        // SAFETY: `self` proves AVX2.
        unsafe { correlate(pixels, taps, sums) }
    }

    #[inline(always)]
    fn transpose(self, rows: [&[u8; 16]; 8]) -> [[u8; 8]; 16] {
        transpose(rows)
    }

    #[inline(always)]
    fn distance(self, a: &[u8], b: &[u8]) -> i32 {
        // SAFETY: `self` proves AVX2.
        unsafe { distance(a, b) }
    }

    #[inline(always)]
    fn cheapest(self, query: &[u8], others: [&[u8]; 8], offsets: [i32; 8]) -> i32 {
        let mut starts = [query.as_ptr(); 8];
        for (start, other) in starts.iter_mut().zip(others) {
            *start = other[..query.len()].as_ptr();
        }
        // SAFETY: `self` proves AVX2, and the slices above have the query's length.
        self.least(&unsafe { keys(query, starts, offsets) })
    }

    #[inline(always)]
    fn least(self, values: &[i32; 8]) -> i32 {
        // SAFETY: `self` proves AVX2; the transmute is between plain 32-byte values.
        unsafe {
            let [low, high] = std::mem::transmute::<[i32; 8], [__m128i; 2]>(*values);
            let least = _mm_min_epi32(low, high);
            let least = _mm_min_epi32(least, _mm_shuffle_epi32::<0b1110>(least));
            _mm_cvtsi128_si32(_mm_min_epi32(least, _mm_shuffle_epi32::<1>(least)))
        }
    }

    #[inline(always)]
    fn keys(self, query: &[u8], table: Priced, indices: &[u32; 8]) -> [i32; 8] {
        let (mut starts, mut offsets) = ([query.as_ptr(); 8], [0; 8]);
        for k in 0..8 {
            offsets[k] = table.prices[indices[k] as usize];
            starts[k] = table.bytes.as_ptr().wrapping_add(indices[k] as usize * table.step);
        }
        // SAFETY: `self` proves AVX2. Each index has a price, so by `Priced::new` it has `length` bytes too.
        unsafe { keys(&query[..table.length], starts, offsets) }
    }

    #[inline(always)]
    fn prefetch<T>(self, address: *const T) {
        // SAFETY: every x86-64 has SSE, and a prefetch cannot fault.
        unsafe { _mm_prefetch::<_MM_HINT_T0>(address.cast()) }
    }

    #[inline(always)]
    fn distances(self, query: &[u8], others: [&[u8]; 8]) -> [i32; 8] {
        // SAFETY: `self` proves AVX2.
        unsafe {
            let mut sums = [_mm256_setzero_si256(); 8];
            for index in 0..query.len() / BLOCK {
                let a = halves(query, index);
                for (sum, other) in sums.iter_mut().zip(others) {
                    let b = halves(other, index);
                    *sum = _mm256_add_epi32(*sum, _mm256_add_epi32(squares(a[0], b[0]), squares(a[1], b[1])));
                }
            }
            totals(sums)
        }
    }
}
