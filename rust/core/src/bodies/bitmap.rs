//! A binary image with 64 pixels to a word, for morphology that reads only inside the image.

/// Rows keep their stride while the valid part shrinks, so that a shift of the image is one shift of all its bits.
#[derive(Clone)]
pub struct Bitmap {
    words: Vec<u64>,
    /// The words in a row.
    stride: usize,
    /// The rows and columns that are valid.
    pub size: [usize; 2],
}

impl Bitmap {
    /// From pixels that are 0 or 1, row by row.
    #[inline(always)]
    pub fn new(pixels: &[u8], size: [usize; 2]) -> Self {
        let stride = size[1].div_ceil(64);
        let mut words = Vec::with_capacity(size[0] * stride);
        for run in pixels.chunks(size[1]).flat_map(|row| row.chunks(64)) {
            let mut bytes = [0; 64];
            bytes[..run.len()].copy_from_slice(run);
            // The product gathers the lowest bits of eight bytes in its highest byte.
            let gathered = |eight: &[u8; 8]| u64::from_le_bytes(*eight).wrapping_mul(0x0102_0408_1020_4080) >> 56;
            words.push(bytes.as_chunks().0.iter().rev().fold(0, |word, eight| word << 8 | gathered(eight)));
        }
        Self { words, stride, size }
    }

    /// Applies `rule` to the pixels at two (row, column) offsets from each place where both are valid.
    #[inline(always)]
    pub fn pair(&self, first: [usize; 2], other: &Self, second: [usize; 2], rule: impl Fn(u64, u64) -> u64) -> Self {
        let size = [0, 1]
            .map(|axis| self.size[axis].saturating_sub(first[axis]).min(other.size[axis].saturating_sub(second[axis])));
        let mut words = vec![0; size[0] * self.stride];
        if let Some((last, others)) = words.split_last_mut() {
            let [(ours, our_shift), (theirs, their_shift)] = [(self, first), (other, second)]
                .map(|(image, at)| (&image.words[at[0] * self.stride..][..=others.len()], at[1]));
            let shifted = |pair: &[u64], shift: usize| pair[0] >> shift | pair[1] << 1 << (63 - shift);
            for ((word, a), b) in others.iter_mut().zip(ours.windows(2)).zip(theirs.windows(2)) {
                *word = rule(shifted(a, our_shift), shifted(b, their_shift));
            }
            *last = rule(ours[others.len()] >> our_shift, theirs[others.len()] >> their_shift);
        }
        Self { words, stride: self.stride, size }
    }

    /// As [`Self::pair`], of each pixel and the one at an `offset`, which is under 64 columns.
    #[inline(always)]
    pub fn with(&self, offset: [usize; 2], rule: impl Fn(u64, u64) -> u64) -> Self {
        self.pair([0, 0], self, offset, rule)
    }

    /// Applies `rule` over a cross or a square of 3 x 3. By turns, the two build up an octagon.
    #[inline(always)]
    pub fn over_neighbours(&self, step: usize, rule: impl Fn(u64, u64) -> u64 + Copy) -> Self {
        let across = self.with([0, 1], rule).with([0, 1], rule);
        if step % 2 == 1 {
            across.pair([1, 0], &self.with([2, 0], rule), [0, 1], rule)
        } else {
            across.with([1, 0], rule).with([1, 0], rule)
        }
    }

    /// Calls `visit` with the row, the first column and the valid bits of each word.
    #[inline(always)]
    fn for_each_word(&self, mut visit: impl FnMut(usize, usize, u64)) {
        for column in (0..self.size[1]).step_by(64) {
            let valid = u64::MAX >> (column + 64).saturating_sub(self.size[1]);
            for row in 0..self.size[0] {
                visit(row, column, self.words[row * self.stride + column / 64] & valid);
            }
        }
    }

    /// The share of the pixels that are set; NaN if none is valid.
    #[inline(always)]
    pub fn mean(&self) -> f32 {
        let mut count = 0;
        self.for_each_word(|_, _, word| count += u64::from(word.count_ones()));
        count as f32 / (self.size[0] * self.size[1]) as f32
    }

    /// The (row, column) of each pixel that is set.
    #[inline(always)]
    pub fn places(&self) -> Vec<[usize; 2]> {
        let mut places = Vec::new();
        self.for_each_word(|row, column, mut word| {
            while word != 0 {
                places.push([row, column + word.trailing_zeros() as usize]);
                word &= word - 1;
            }
        });
        places
    }

    /// The Euler number per pixel: a quarter of the convex corners less the concave ones.
    #[inline(always)]
    pub fn euler(&self) -> f32 {
        // A 2 x 2 block with an odd count is a corner. It is concave if one of its rows is full.
        let odd = self.with([0, 1], |a, b| a ^ b).with([1, 0], |a, b| a ^ b);
        let has_full_row = self.with([0, 1], |a, b| a & b).with([1, 0], |a, b| a | b);
        (odd.mean() - 2.0 * odd.pair([0, 0], &has_full_row, [0, 0], |a, b| a & b).mean()) / 4.0
    }
}
