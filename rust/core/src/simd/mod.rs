//! Run-time choice of vector instructions. All `unsafe` code of the project is in this module and its files.
//!
//! A *path* is one instruction set, and each has a file. A [`Kernel`] is compiled once per path. Distances are integer sums, and floating-point code keeps
//! its order of operations, so every path gives the same bytes.

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx512;
#[cfg(target_arch = "aarch64")]
mod neon;
mod portable;
mod priced;

pub use priced::Priced;

/// Bytes in one block: an 8 x 8 patch of one channel.
pub const BLOCK: usize = 64;

/// Longer vectors could overflow the keys of [`Vector::cheapest`].
pub const LONGEST_RANKED: usize = 8192;
/// A query's bytes are centred on this value, so that the sum of four products of bytes fits in an `i16`.
const CENTRE: i8 = 64;

pub type Pair = [i16; 2];

/// One pair from each of eight places. It is aligned because a load that straddles two cache lines costs double.
#[derive(Clone, Copy)]
#[repr(C, align(32))]
pub struct Lanes(pub [Pair; 8]);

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
        squared_distance(a, b)
    }

    /// The least of `(offsets[k] - 2 others[k] . (query - CENTRE)) << 3 | k`, for vectors as in `distances`.
    ///
    /// For a query q and a vector p, |q - p|^2 = |q|^2 + p . (p - 2 CENTRE) - 2 p . (q - CENTRE). The first term is
    /// the same for all p, and the second is [`self_term`]. With that in the offsets, this ranks by squared distance
    /// in under half the instructions. The low three bits of the result say which vector won.
    #[inline(always)]
    fn cheapest(self, query: &[u8], others: [&[u8]; 8], offsets: [i32; 8]) -> i32 {
        self.least(&plain_keys(query, others, offsets))
    }

    /// The keys of which `cheapest` takes the least, for eight vectors of a table, with their prices as offsets.
    #[inline(always)]
    fn keys(self, query: &[u8], table: Priced, indices: &[u32; 8]) -> [i32; 8] {
        let (mut others, mut offsets) = ([query; 8], [0; 8]);
        for k in 0..8 {
            (others[k], offsets[k]) = (table.vector(indices[k]), table.prices[indices[k] as usize]);
        }
        plain_keys(query, others, offsets)
    }

    /// The least of eight values.
    #[inline(always)]
    fn least(self, values: &[i32; 8]) -> i32 {
        values.iter().copied().fold(i32::MAX, i32::min)
    }

    /// Starts to bring the cache line at an address near. Any address will do, as nothing is read from it.
    #[inline(always)]
    fn prefetch<T>(self, _address: *const T) {}

    /// Lane by lane, `sums[k]` becomes the sum over the (offset, pair) `taps` of the pair's dot product with
    /// `pixels[offset + k]`.
    #[inline(always)]
    fn correlate(self, pixels: &[Lanes], taps: &[(u32, Pair)], sums: &mut [[i32; 8]; 8]) {
        for (k, sums) in sums.iter_mut().enumerate() {
            let mut totals = [0; 8];
            for &(offset, [a, b]) in taps {
                for (total, &[x, y]) in totals.iter_mut().zip(&pixels[offset as usize + k].0) {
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
        if is_x86_feature_detected!("avx2")
            && is_x86_feature_detected!("bmi1")
            && is_x86_feature_detected!("bmi2")
            && is_x86_feature_detected!("popcnt")
        {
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
            InstructionSet::Avx512 => unsafe { avx512::run(kernel) },
            // SAFETY: as above.
            #[cfg(target_arch = "x86_64")]
            InstructionSet::Avx2 => unsafe { avx2::run(kernel) },
            #[cfg(target_arch = "aarch64")]
            InstructionSet::Neon => kernel.run(neon::Neon(())),
            InstructionSet::Portable => kernel.run(portable::Portable),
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

/// The squared distance between two runs of bytes of any length, in plain Rust.
#[inline(always)]
pub fn squared_distance(a: &[u8], b: &[u8]) -> i32 {
    a.iter().zip(b).map(|(&a, &b)| i32::from(i16::from(a) - i16::from(b)).pow(2)).sum()
}

/// What a vector adds to its squared distance from any query, beyond the product in [`Vector::cheapest`].
pub fn self_term(bytes: &[u8]) -> i32 {
    bytes.iter().map(|&byte| i32::from(byte) * (i32::from(byte) - 2 * i32::from(CENTRE))).sum()
}

#[inline(always)]
fn plain_keys(query: &[u8], others: [&[u8]; 8], mut offsets: [i32; 8]) -> [i32; 8] {
    for index in 0..query.len() / BLOCK {
        let centred = block(query, index).map(|byte| i16::from(byte) - i16::from(CENTRE));
        for (sum, other) in offsets.iter_mut().zip(others) {
            let mut product = 0;
            for (&a, &b) in centred.iter().zip(block(other, index)) {
                product += i32::from(a) * i32::from(b);
            }
            *sum -= 2 * product;
        }
    }
    (0..8).for_each(|k| offsets[k] = offsets[k] << 3 | k as i32);
    offsets
}

#[inline(always)]
fn block(bytes: &[u8], index: usize) -> &[u8; BLOCK] {
    &bytes.as_chunks().0[index]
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
