//! Which bin of a plane's histograms a pattern belongs to.

pub const MOST_PHASES: usize = 16;
pub const SIDE: usize = 4;
/// A pattern that holds a voxel reaches this far from it.
pub const REACH: usize = SIDE - 1;
/// A pattern's code has bit `SIDE * row + column` set where the phase is present, so there are this many.
const CODES: usize = 1 << (SIDE * SIDE);
/// The bits of a code that belong to its first 2 x 2 cells.
const CORNER: u32 = 0x33;
/// The corners of a label's four bits fit into one 16-bit key, when they are shifted by these amounts.
const CORNER_SHIFTS: [usize; 4] = [0, 2, 8, 10];

/// The weight of the 2 x 2 patterns of labels. With three phases or more, which ones meet would otherwise count
/// for little beside their shapes.
const MEETING_WEIGHT: f32 = 16.0;

/// The labels within `REACH` of a voxel, as strips: `[bit][left]` holds one bit of the labels in the `SIDE` columns
/// from `left` on, packed at `SIDE` bits a row. The code of the pattern that starts at row `top` is then the
/// `SIDE * SIDE` bits from bit `SIDE * top` on.
pub type Surroundings<const DEPTH: usize> = [[u32; SIDE]; DEPTH];

/// Where the histograms of one plane lie in its table: `CODES` bins for each tracked phase, and then one bin
/// for each 2 x 2 pattern of labels, which are read as a number in base `phases`.
pub struct Layout {
    pub phases: usize,
    /// The bin of 2 x 2 labels, by their key.
    meetings: Vec<u32>,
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
fn indicator(bits: impl Iterator<Item = u32>, phase: u8) -> u32 {
    bits.enumerate().fold(u32::MAX, |cells, (bit, set)| cells & (set ^ u32::from(phase >> bit & 1).wrapping_sub(1)))
}

impl Layout {
    pub fn new(phases: usize) -> Result<Self, String> {
        if !(2..=MOST_PHASES).contains(&phases) {
            return Err(format!("{phases} phases"));
        }
        let mut layout = Self { phases, meetings: vec![0; if phases > 4 { 1 << 16 } else { 1 << 8 }] };
        for (number, (a, b, c, d)) in ndarray::indices((phases, phases, phases, phases)).into_iter().enumerate() {
            let cells = [(a, 0), (b, 1), (c, SIDE), (d, SIDE + 1)];
            let key: usize = cells.iter().map(|&(label, cell)| first_cell_key(label as u8) << cell).sum();
            layout.meetings[key] = (layout.tracked() * CODES + number) as u32;
        }
        Ok(layout)
    }

    /// How many bits a label has.
    pub fn depth(&self) -> usize {
        (self.phases - 1).ilog2() as usize + 1
    }

    /// How many phases have a histogram of their own. Of two phases, one's patterns determine the other's.
    fn tracked(&self) -> usize {
        if self.phases == 2 { 1 } else { self.phases }
    }

    pub fn weight(&self, bin: usize) -> f32 {
        if self.phases > 2 && bin >= self.phases * CODES { MEETING_WEIGHT } else { 1.0 }
    }

    pub fn bins(&self) -> usize {
        self.tracked() * CODES + self.phases.pow(4)
    }

    /// The bins of one pattern of labels, from the codes of their bits.
    #[inline(always)]
    pub fn bins_of<const DEPTH: usize>(&self, codes: [u32; DEPTH], mut count: impl FnMut(usize)) {
        for phase in 0..self.tracked() {
            count(phase * CODES + indicator(codes.into_iter(), phase as u8) as usize % CODES);
        }
        count(self.meetings[corner_key(codes.into_iter())] as usize);
    }

    /// The bin that each pattern leaves and the one it enters when the centre goes from `old` to `new`. They come in
    /// fours, so that a caller can keep four sums that need not wait for one another.
    #[inline(always)]
    pub fn moves<const DEPTH: usize>(
        &self,
        around: &Surroundings<DEPTH>,
        old: u8,
        new: u8,
        mut visit: impl FnMut([[usize; 2]; SIDE]),
    ) {
        // To any other phase, the voxel is outside both before and after.
        let changed = if DEPTH == 1 { &[0][..] } else { &[old, new] };
        for &phase in changed {
            for left in 0..SIDE {
                let strip = indicator(around.iter().map(|strips| strips[left]), phase) as usize;
                let mut moves = [[0; 2]; SIDE];
                for (top, bins) in moves.iter_mut().enumerate() {
                    // In this pattern the centre lies at row `REACH - top` and column `REACH - left`. The flip
                    // toggles that one bit, whether this phase loses the voxel or gains it.
                    let bin = usize::from(phase) * CODES + (strip >> (SIDE * top)) % CODES;
                    *bins = [bin, bin ^ 1 << (SIDE * (REACH - top) + REACH - left)];
                }
                visit(moves);
            }
        }
        // The centre is a different cell in each of four 2 x 2 patterns.
        let mut moves = [[0; 2]; SIDE];
        for (bins, [row, column]) in moves.iter_mut().zip([[0, 0], [0, 1], [1, 0], [1, 1]]) {
            let key = corner_key(around.iter().map(|strips| strips[REACH - column] >> (SIDE * (REACH - row))));
            let toggled = key ^ first_cell_key(old ^ new) << (SIDE * row + column);
            *bins = [self.meetings[key] as usize, self.meetings[toggled] as usize];
        }
        visit(moves);
    }
}
