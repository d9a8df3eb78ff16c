//! Run-time choice of vector instructions. All `unsafe` code of the project is here.
//!
//! A [`Kernel`] is compiled once per path. Distances are integer sums, and floating-point code keeps
//! its order of operations, so every path gives the same bytes.

/// Bytes in one block: an 8 x 8 patch of one channel.
pub const BLOCK: usize = 64;

/// Longer vectors could overflow the keys of [`Vector::cheapest`].
pub const LONGEST_RANKED: usize = 8192;
/// Centred on this, four products of bytes fit in an `i16`.
const CENTRE: i8 = 64;

pub type Pair = [i16; 2];

/// An instruction set that this CPU is known to run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Path(InstructionSet);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum InstructionSet {
    #[cfg(target_arch = "x86_64")]
    Avx512,
    #[cfg(target_arch = "x86_64")]
    Avx2,
    #[cfg(target_arch = "aarch64")]
    Neon,
    Portable,
}

/// Work to be compiled for each path. Mark `run`, and what it calls, `#[inline(always)]`.
pub trait Kernel {
    type Output;
    fn run<V: Vector>(self, vector: V) -> Self::Output;
}

/// The operations that compilers do not vectorise well on their own.
pub trait Vector: Copy {
    /// Squared distances from `query` to eight others of its length, a multiple of [`BLOCK`].
    /// Bytes must be below 128.
    fn distances(self, query: &[u8], others: [&[u8]; 8]) -> [i32; 8];

    /// The squared distance between two such vectors.
    #[inline(always)]
    fn distance(self, a: &[u8], b: &[u8]) -> i32 {
        a.iter().zip(b).map(|(&a, &b)| i32::from(i16::from(a) - i16::from(b)).pow(2)).sum()
    }

    /// The least of `(offsets[k] - 2 others[k] . (query - CENTRE)) << 3 | k`, for vectors as in `distances`.
    ///
    /// With [`self_term`] in the offsets this ranks by squared distance, in under half the instructions.
    #[inline(always)]
    fn cheapest(self, query: &[u8], others: [&[u8]; 8], offsets: [i32; 8]) -> i32 {
        let mut products = [0; 8];
        for index in 0..query.len() / BLOCK {
            let centred = block(query, index).map(|byte| i16::from(byte) - i16::from(CENTRE));
            for (sum, other) in products.iter_mut().zip(others) {
                for (&a, &b) in centred.iter().zip(block(other, index)) {
                    *sum += i32::from(a) * i32::from(b);
                }
            }
        }
        least_key(products, offsets)
    }

    /// `sums[r][k]` becomes the sum, over the (offset, pair) `taps`, of the pair's dot product with
    /// `pixels[runs[r] + k + offset]`. The number of runs must be a multiple of eight.
    #[inline(always)]
    fn correlate(self, pixels: &[Pair], runs: &[u32], taps: &[(u32, Pair)], sums: &mut [[i32; 8]]) {
        for (&run, sums) in runs.iter().zip(sums) {
            let mut totals = [0; 8];
            for &(offset, [a, b]) in taps {
                for (total, &[x, y]) in totals.iter_mut().zip(&pixels[(run + offset) as usize..][..8]) {
                    *total += i32::from(a) * i32::from(x) + i32::from(b) * i32::from(y);
                }
            }
            *sums = totals;
        }
    }

    /// The 16 columns of eight rows of bytes.
    #[inline(always)]
    fn transpose(self, rows: [&[u8; 16]; 8]) -> [[u8; 8]; 16] {
        std::array::from_fn(|column| rows.map(|row| row[column]))
    }
}

impl Path {
    /// The paths this CPU runs, fastest first.
    pub fn available() -> Vec<Self> {
        let mut paths = Vec::new();
        #[cfg(target_arch = "x86_64")]
        if is_x86_feature_detected!("avx2") {
            if is_x86_feature_detected!("avx512f") && is_x86_feature_detected!("avx512bw") {
                paths.push(Self(InstructionSet::Avx512));
            }
            paths.push(Self(InstructionSet::Avx2));
        }
        #[cfg(target_arch = "aarch64")]
        if std::arch::is_aarch64_feature_detected!("neon") {
            paths.push(Self(InstructionSet::Neon));
        }
        paths.push(Self(InstructionSet::Portable));
        paths
    }

    pub fn name(self) -> &'static str {
        match self.0 {
            #[cfg(target_arch = "x86_64")]
            InstructionSet::Avx512 => "avx512",
            #[cfg(target_arch = "x86_64")]
            InstructionSet::Avx2 => "avx2",
            #[cfg(target_arch = "aarch64")]
            InstructionSet::Neon => "neon",
            InstructionSet::Portable => "portable",
        }
    }

    pub fn run<K: Kernel>(self, kernel: K) -> K::Output {
        match self.0 {
            // SAFETY: only `available` makes a `Path`, after detecting its features.
            #[cfg(target_arch = "x86_64")]
            InstructionSet::Avx512 => unsafe { x86::run_avx512(kernel) },
            // SAFETY: as above.
            #[cfg(target_arch = "x86_64")]
            InstructionSet::Avx2 => unsafe { x86::run_avx2(kernel) },
            #[cfg(target_arch = "aarch64")]
            InstructionSet::Neon => kernel.run(arm::Neon(())),
            InstructionSet::Portable => kernel.run(Portable),
        }
    }

    /// Runs an `#[inline(always)]` closure, which the compiler vectorises for this path.
    pub fn vectorize<T>(self, work: impl FnOnce() -> T) -> T {
        struct Closure<F>(F);
        impl<T, F: FnOnce() -> T> Kernel for Closure<F> {
            type Output = T;
            #[inline(always)]
            fn run<V: Vector>(self, _: V) -> T {
                self.0()
            }
        }
        self.run(Closure(work))
    }
}

/// What a vector adds to its squared distance from any query, beyond the product in [`Vector::cheapest`].
pub fn self_term(bytes: &[u8]) -> i32 {
    bytes.iter().map(|&byte| i32::from(byte) * (i32::from(byte) - 2 * i32::from(CENTRE))).sum()
}

#[inline(always)]
fn least_key(products: [i32; 8], offsets: [i32; 8]) -> i32 {
    (0..8).fold(i32::MAX, |least, k| least.min((offsets[k] - 2 * products[k]) << 3 | k as i32))
}

#[inline(always)]
fn block(bytes: &[u8], index: usize) -> &[u8; BLOCK] {
    &bytes.as_chunks().0[index]
}

#[derive(Clone, Copy)]
struct Portable;

impl Vector for Portable {
    #[inline(always)]
    fn distances(self, query: &[u8], others: [&[u8]; 8]) -> [i32; 8] {
        let mut sums = [0; 8];
        for index in 0..query.len() / BLOCK {
            for (sum, other) in sums.iter_mut().zip(others) {
                for (&a, &b) in block(query, index).iter().zip(block(other, index)) {
                    let gap = i32::from(i16::from(a) - i16::from(b));
                    *sum += gap * gap;
                }
            }
        }
        sums
    }
}

#[cfg(target_arch = "x86_64")]
mod x86 {
    use std::arch::x86_64::*;

    use super::{BLOCK, CENTRE, Kernel, Pair, Vector, block};

    // Values of these types exist only inside the `run_*` function that enables their features.
    #[derive(Clone, Copy)]
    struct Avx2;
    #[derive(Clone, Copy)]
    struct Avx512;

    #[target_feature(enable = "avx2")]
    pub fn run_avx2<K: Kernel>(kernel: K) -> K::Output {
        kernel.run(Avx2)
    }

    #[target_feature(enable = "avx2,avx512f,avx512bw")]
    pub fn run_avx512<K: Kernel>(kernel: K) -> K::Output {
        kernel.run(Avx512)
    }

    /// The sum of each vector's lanes. The caller must have AVX2.
    #[inline(always)]
    unsafe fn totals([a, b, c, d, e, f, g, h]: [__m256i; 8]) -> [i32; 8] {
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
            // Two squares of 7-bit gaps fit in an i16: the reason for 7 bits.
            _mm256_madd_epi16(_mm256_maddubs_epi16(gap, gap), _mm256_set1_epi16(1))
        }
    }

    /// The caller must have AVX2.
    #[inline(always)]
    unsafe fn cheapest(query: &[u8], others: [&[u8]; 8], offsets: [i32; 8]) -> i32 {
        // SAFETY: AVX2 is the caller's promise; the transmutes are between plain 32-byte values.
        unsafe {
            let (centre, minus_two) = (_mm256_set1_epi8(CENTRE), _mm256_set1_epi16(-2));
            let mut sums = [_mm256_setzero_si256(); 8];
            for index in 0..query.len() / BLOCK {
                let [low, high] = halves(query, index);
                let (low, high) = (_mm256_sub_epi8(low, centre), _mm256_sub_epi8(high, centre));
                for (sum, other) in sums.iter_mut().zip(others) {
                    let other = halves(other, index);
                    let fours =
                        _mm256_add_epi16(_mm256_maddubs_epi16(other[0], low), _mm256_maddubs_epi16(other[1], high));
                    *sum = _mm256_add_epi32(*sum, _mm256_madd_epi16(fours, minus_two));
                }
            }
            let [products, offsets] = std::mem::transmute::<[[i32; 8]; 2], [__m256i; 2]>([totals(sums), offsets]);
            let costs = _mm256_slli_epi32::<3>(_mm256_add_epi32(products, offsets));
            let keys = _mm256_or_si256(costs, _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7));
            let least = _mm_min_epi32(_mm256_castsi256_si128(keys), _mm256_extracti128_si256::<1>(keys));
            let least = _mm_min_epi32(least, _mm_shuffle_epi32::<0b1110>(least));
            _mm_cvtsi128_si32(_mm_min_epi32(least, _mm_shuffle_epi32::<1>(least)))
        }
    }

    /// The caller must have AVX2.
    #[inline(always)]
    unsafe fn correlate(pixels: &[Pair], runs: &[u32], taps: &[(u32, Pair)], sums: &mut [[i32; 8]]) {
        let furthest = taps.iter().fold(0, |most, tap| most.max(tap.0 as usize));
        for (runs, sums) in runs.as_chunks::<8>().0.iter().zip(sums.as_chunks_mut::<8>().0) {
            let mut starts = [pixels.as_ptr(); 8];
            for (start, &run) in starts.iter_mut().zip(runs) {
                *start = pixels[run as usize..][..furthest + 8].as_ptr();
            }
            // SAFETY: AVX2 is the caller's promise; the slices above cover every load; the transmutes are
            // between plain values of one size.
            unsafe {
                let mut totals = [_mm256_setzero_si256(); 8];
                for &(offset, pair) in taps {
                    let pair = _mm256_set1_epi32(std::mem::transmute::<Pair, i32>(pair));
                    for (total, start) in totals.iter_mut().zip(starts) {
                        let values = start.add(offset as usize).cast::<__m256i>().read_unaligned();
                        *total = _mm256_add_epi32(*total, _mm256_madd_epi16(values, pair));
                    }
                }
                *sums = std::mem::transmute::<[__m256i; 8], [[i32; 8]; 8]>(totals);
            }
        }
    }

    macro_rules! shared_with_avx2 {
        () => {
            #[inline(always)]
            fn correlate(self, pixels: &[Pair], runs: &[u32], taps: &[(u32, Pair)], sums: &mut [[i32; 8]]) {
                // SAFETY: `self` proves AVX2.
                unsafe { correlate(pixels, runs, taps, sums) }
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
                // SAFETY: `self` proves AVX2.
                unsafe { cheapest(query, others, offsets) }
            }
        };
    }

    impl Vector for Avx2 {
        shared_with_avx2!();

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

    impl Vector for Avx512 {
        shared_with_avx2!();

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
}

#[cfg(target_arch = "aarch64")]
mod arm {
    use std::arch::aarch64::*;

    use super::Vector;

    /// Made only for a `Path` that has detected NEON.
    #[derive(Clone, Copy)]
    pub struct Neon(pub(super) ());

    impl Vector for Neon {
        #[inline(always)]
        fn distances(self, query: &[u8], others: [&[u8]; 8]) -> [i32; 8] {
            let mut sums = [0; 8];
            for (total, other) in sums.iter_mut().zip(others) {
                // SAFETY: `self` proves NEON; each load is one whole 16-byte chunk.
                unsafe {
                    let mut sum = vdupq_n_u32(0);
                    for (a, b) in query.chunks_exact(16).zip(other.chunks_exact(16)) {
                        let gap = vabdq_u8(vld1q_u8(a.as_ptr()), vld1q_u8(b.as_ptr()));
                        let low = vmull_u8(vget_low_u8(gap), vget_low_u8(gap));
                        sum = vpadalq_u16(sum, vmlal_high_u8(low, gap, gap));
                    }
                    *total = vaddvq_u32(sum) as i32;
                }
            }
            sums
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::Key;

    struct Distances<'a>(&'a [u8], [&'a [u8]; 8]);

    impl Kernel for Distances<'_> {
        type Output = ([i32; 8], [i32; 8], i32);
        #[inline(always)]
        fn run<V: Vector>(self, vector: V) -> Self::Output {
            let singly = self.1.map(|other| vector.distance(self.0, other));
            (vector.distances(self.0, self.1), singly, vector.cheapest(self.0, self.1, self.1.map(self_term)))
        }
    }

    #[test]
    fn every_path_gives_the_sum_of_squares() {
        for (length, ours, theirs) in [(BLOCK, 127, 0), (3 * BLOCK, 127, 0), (BLOCK, 0, 127), (BLOCK, 127, 127)] {
            let mut bytes: Vec<u8> = (0..9 * length).map(|i| Key(1).at(i).below(128) as u8).collect();
            // The extremes, where a 16-bit sum would overflow first.
            bytes[..BLOCK].fill(ours);
            bytes[length..length + BLOCK].fill(theirs);
            let query = &bytes[..length];
            let others: [&[u8]; 8] = std::array::from_fn(|k| &bytes[(k + 1) * length..][..length]);
            let square = |(&a, &b): (&u8, &u8)| (i32::from(a) - i32::from(b)).pow(2);
            let expected = others.map(|other| query.iter().zip(other).map(square).sum::<i32>());
            let norm: i32 = query.iter().map(|&byte| i32::from(byte).pow(2)).sum();
            let least = (0..8).map(|k| (expected[k] - norm) << 3 | k as i32).min().unwrap();
            for path in Path::available() {
                assert_eq!(path.run(Distances(query, others)), (expected, expected, least), "{}", path.name());
            }
        }
    }
}
