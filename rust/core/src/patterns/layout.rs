//! Which bin of a plane's histograms a pattern belongs to.

use std::hint::black_box;

pub const MOST_PHASES: usize = 16;
pub const SIDE: usize = 4;
/// A pattern that holds a voxel reaches this far from it.
pub const REACH: usize = SIDE - 1;
/// A pattern's code has bit `SIDE * row + column` set where the phase is present, so there are this many.
pub const CODES: usize = 1 << (SIDE * SIDE);
/// The bits of a code that belong to its first 2 x 2 cells.
const CORNER: u32 = 0x33;
/// The corners of a label's four bits fit into one 16-bit key, when they are shifted by these amounts.
const CORNER_SHIFTS: [usize; 4] = [0, 2, 8, 10];

/// The weight of the 2 x 2 patterns of labels. With three phases or more, which ones meet would otherwise count
/// for little beside their shapes.
const MEETING_WEIGHT: f32 = 16.0;

/// The patterns that hold a voxel: `[bit][left]` has one bit of the labels in those that start `left` columns into its
/// surroundings, as one 16-bit code for each row that they can start in.
pub type Surroundings<const DEPTH: usize> = [[u64; SIDE]; DEPTH];

/// The voxel's own bit in each of those codes. In the pattern at (`top`, `left`) it lies at row `REACH - top` and
/// column `REACH - left`.
const CENTRES: [u64; SIDE] = {
    let first = 0x0008_0080_0800_8000;
    [first, first >> 1, first >> 2, first >> 3]
};

/// Where the histograms of one plane lie in its table: `CODES` bins for each tracked phase, and then one bin
/// for each 2 x 2 pattern of labels, which are read as a number in base `phases`.
pub struct Layout {
    pub phases: usize,
    /// The bin of 2 x 2 labels, by their key.
    meetings: Vec<u32>,
    /// The inverse of that.
    keys: Vec<usize>,
}

/// Patterns that a flip moves within one histogram: that of a tracked phase, by their codes, or after those that of
/// the 2 x 2 labels, by their keys.
pub struct Moves<const COUNT: usize> {
    pub histogram: usize,
    pub weight: f32,
    /// The bins that they leave, and those that they enter.
    pub codes: [[u16; COUNT]; 2],
}

/// The key of the first 2 x 2 labels of a pattern, from the codes of their bits.
#[inline(always)]
fn corner_key(codes: impl Iterator<Item = u32>) -> usize {
    codes.zip(CORNER_SHIFTS).map(|(code, shift)| ((code & CORNER) as usize) << shift).sum()
}

/// The key of 2 x 2 labels of which the first is `label`, and the others are 0.
#[inline(always)]
fn first_cell_key(label: u8) -> usize {
    corner_key((0..4).map(|bit| u32::from(label >> bit & 1)))
}

/// Set in those cells whose label is `phase`, given each bit of the labels.
#[inline(always)]
fn indicator(bits: impl Iterator<Item = u64>, phase: u8) -> u64 {
    bits.enumerate().fold(u64::MAX, |cells, (bit, set)| cells & (set ^ u64::from(phase >> bit & 1).wrapping_sub(1)))
}

impl Layout {
    pub fn new(phases: usize) -> Result<Self, String> {
        if !(2..=MOST_PHASES).contains(&phases) {
            return Err(format!("{phases} phases"));
        }
        let meetings = vec![0; if phases > 4 { 1 << 16 } else { 1 << 8 }];
        let mut layout = Self { phases, meetings, keys: Vec::new() };
        for (number, (a, b, c, d)) in ndarray::indices((phases, phases, phases, phases)).into_iter().enumerate() {
            let cells = [(a, 0), (b, 1), (c, SIDE), (d, SIDE + 1)];
            let key: usize = cells.iter().map(|&(label, cell)| first_cell_key(label as u8) << cell).sum();
            layout.meetings[key] = (layout.tracked() * CODES + number) as u32;
            layout.keys.push(key);
        }
        Ok(layout)
    }

    /// How many bits a label has.
    pub fn depth(&self) -> usize {
        (self.phases - 1).ilog2() as usize + 1
    }

    /// How many phases have a histogram of their own. Of two phases, one's patterns determine the other's.
    pub fn tracked(&self) -> usize {
        if self.phases == 2 { 1 } else { self.phases }
    }

    #[inline(always)]
    pub fn weight(&self, histogram: usize) -> f32 {
        if self.phases > 2 && histogram == self.phases { MEETING_WEIGHT } else { 1.0 }
    }

    pub fn bins(&self) -> usize {
        self.tracked() * CODES + self.phases.pow(4)
    }

    /// Where each bin lies if all histograms have `CODES` places.
    pub fn places(&self) -> impl Iterator<Item = usize> {
        let first = self.tracked() * CODES;
        (0..first).chain(self.keys.iter().map(move |key| first + key))
    }

    /// The bins of one pattern of labels, from the codes of their bits.
    #[inline(always)]
    pub fn bins_of<const DEPTH: usize>(&self, codes: [u32; DEPTH], mut count: impl FnMut(usize)) {
        for phase in 0..self.tracked() {
            count(phase * CODES + indicator(codes.into_iter().map(u64::from), phase as u8) as usize % CODES);
        }
        count(self.meetings[corner_key(codes.into_iter())] as usize);
    }

    /// The phases whose histograms change when a voxel goes from `old` to `new`. To any other, it is outside both
    /// before and after.
    #[inline(always)]
    pub fn changed<const DEPTH: usize>(old: u8, new: u8) -> impl Iterator<Item = u8> {
        if DEPTH == 1 { [0, 0] } else { [old, new] }.into_iter().take(DEPTH.min(2))
    }

    /// How a flip moves the patterns of one of those. It toggles one bit, whether the phase loses the voxel or gains it.
    #[inline(always)]
    pub fn shapes<const DEPTH: usize>(around: &Surroundings<DEPTH>, phase: u8) -> Moves<{ SIDE * SIDE }> {
        let mut words = [[0; SIDE]; 2];
        for left in 0..SIDE {
            words[0][left] = indicator(around.iter().map(|codes| codes[left]), phase);
            words[1][left] = words[0][left] ^ CENTRES[left];
        }
        // Reading the codes back from memory takes one instruction each, and taking them out of a vector two or three.
        Moves { histogram: phase.into(), weight: 1.0, codes: bytemuck::cast(*black_box(&words)) }
    }

    /// How a flip moves the 2 x 2 patterns of labels. The voxel is a different cell in each of four.
    #[inline(always)]
    pub fn meetings<const DEPTH: usize>(&self, around: &Surroundings<DEPTH>, old: u8, new: u8) -> Moves<SIDE> {
        let mut codes = [[0; SIDE]; 2];
        for (cell, [row, column]) in [[0, 0], [0, 1], [1, 0], [1, 1]].into_iter().enumerate() {
            let key = corner_key(around.iter().map(|codes| (codes[REACH - column] >> (16 * (REACH - row))) as u32));
            let toggled = key ^ first_cell_key(old ^ new) << (SIDE * row + column);
            (codes[0][cell], codes[1][cell]) = (key as u16, toggled as u16);
        }
        Moves { histogram: self.tracked(), weight: self.weight(self.tracked()), codes }
    }
}
