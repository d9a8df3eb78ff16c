//! The periodic box, and cell lists that find a point's neighbours in it.

pub type Vector = nalgebra::Vector3<f32>;

/// A place, in 2³² parts of each side. Integers wrap as the box does, and are as fine in one corner as in another.
pub type Point = [u32; 3];

const PARTS: f64 = (1u64 << 32) as f64;

#[derive(Clone, Copy)]
pub struct Space {
    pub sides: [f64; 3],
    part: Vector,
    parts_per_length: Vector,
}

impl Space {
    pub fn new(sides: [f64; 3]) -> Self {
        let part = Vector::from(sides.map(|side| (side / PARTS) as f32));
        Self { sides, part, parts_per_length: part.map(f32::recip) }
    }

    pub fn point(&self, position: [f64; 3]) -> Point {
        std::array::from_fn(|axis| (position[axis] / self.sides[axis] * PARTS) as i64 as u32)
    }

    pub fn position(&self, point: Point) -> [f64; 3] {
        std::array::from_fn(|axis| f64::from(point[axis]) / PARTS * self.sides[axis])
    }

    /// The shortest way from `from` to `to`.
    #[inline(always)]
    pub fn offset(&self, from: Point, to: Point) -> Vector {
        let along = |axis: usize| to[axis].wrapping_sub(from[axis]) as i32 as f32 * self.part[axis];
        Vector::new(along(0), along(1), along(2))
    }

    /// `by` must be under half a side.
    #[inline(always)]
    pub fn moved(&self, point: Point, by: Vector) -> Point {
        let along = |axis: usize| point[axis].wrapping_add_signed((by[axis] * self.parts_per_length[axis]) as i32);
        [along(0), along(1), along(2)]
    }
}

/// Numbered points, sorted into boxes.
#[derive(Clone)]
pub struct Cells {
    space: Space,
    counts: [usize; 3],
    members: Vec<Vec<(Point, u32)>>,
}

impl Cells {
    /// Searches are quickest when `width` is between one and two of their radius.
    pub fn new(space: Space, width: f32) -> Self {
        let counts = space.sides.map(|side| ((side / f64::from(width)) as usize).max(1));
        Self { space, counts, members: vec![Vec::new(); counts.iter().product()] }
    }

    pub fn of(space: Space, width: f32, points: &[Point]) -> Self {
        let mut cells = Self::new(space, width);
        cells.refill(points.iter().copied().zip(0..));
        cells
    }

    pub fn refill(&mut self, points: impl Iterator<Item = (Point, u32)>) {
        self.members.iter_mut().for_each(Vec::clear);
        points.for_each(|(point, id)| self.insert(point, id));
    }

    /// The number of the cell that holds `point`. Points sorted by it are near their neighbours in memory.
    pub fn index(&self, point: Point) -> usize {
        let along = |axis: usize| ((u64::from(point[axis]) * self.counts[axis] as u64) >> 32) as usize;
        (along(0) * self.counts[1] + along(1)) * self.counts[2] + along(2)
    }

    pub fn insert(&mut self, point: Point, id: u32) {
        let index = self.index(point);
        self.members[index].push((point, id));
    }

    pub fn remove(&mut self, point: Point, id: u32) {
        let index = self.index(point);
        self.members[index].retain(|member| member.1 != id);
    }

    /// Visits each point within `radius` of `centre` once, with its offset.
    #[inline(always)]
    pub fn around(&self, centre: Point, radius: f32, mut visit: impl FnMut(u32, Vector)) {
        let span = |axis: usize| {
            // Half a side each way is the whole axis.
            let (count, reach) =
                (self.counts[axis], ((radius * self.space.parts_per_length[axis]) as i64).min(1 << 31));
            let cell = |shift: i64| ((i64::from(centre[axis]) + shift + (1 << 32)) * count as i64) >> 32;
            let (first, last) = (cell(-reach) as usize, cell(reach) as usize);
            let wrapped = move |cell: usize| if cell >= count { cell - count } else { cell };
            (wrapped(first)..).take((last - first + 1).min(count)).map(wrapped)
        };
        let (lines, columns) = (span(1), span(2));
        for plane in span(0) {
            for line in lines.clone() {
                for column in columns.clone() {
                    for &(point, id) in &self.members[(plane * self.counts[1] + line) * self.counts[2] + column] {
                        let offset = self.space.offset(centre, point);
                        if offset.norm_squared() < radius * radius {
                            visit(id, offset);
                        }
                    }
                }
            }
        }
    }
}
