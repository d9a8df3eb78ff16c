//! Tensor metrics that are not sums of squares (Akl 2016, eqs. 8 to 13 and 16). A tree can only propose
//! candidates for them; they are ranked here.

/// The byte that stands for zero in a tensor's components.
const ZERO: f32 = 64.0;
/// Eq. 10 divides by the coherence, so that must not fall below this.
const LEAST_COHERENCE: f32 = 0.05;

#[derive(Clone, Copy)]
pub struct Ranking {
    /// A neighbourhood is this many grey bytes, followed by tensors of `components` bytes each.
    pub grey: usize,
    pub components: usize,
    /// What one unit of the tensor metric costs, in squared grey bytes.
    pub weight: f32,
    /// For shape-orientation, its exponent alpha and the byte length of a coherence of 1; the components are
    /// then those of coherence times n n^T. None for the Frobenius norm, of the tensors or of their logarithms.
    pub shape_orientation: Option<(f32, f32)>,
}

impl Ranking {
    pub fn cost(&self, first: &[u8], second: &[u8]) -> f32 {
        let squares = |a: &[u8], b: &[u8]| crate::simd::squared_distance(a, b) as f32;
        let tensors =
            first[self.grey..].chunks_exact(self.components).zip(second[self.grey..].chunks_exact(self.components));
        let total: f32 = match self.shape_orientation {
            None => tensors.map(|(a, b)| squares(a, b).sqrt()).sum(),
            Some((alpha, unit)) => tensors.map(|(a, b)| shape_orientation(a, b, alpha, unit)).sum(),
        };
        squares(&first[..self.grey], &second[..self.grey]) + self.weight * total
    }
}

fn shape_orientation(first: &[u8], second: &[u8], alpha: f32, unit: f32) -> f32 {
    let dot =
        |a: &[u8], b: &[u8]| a.iter().zip(b).map(|(&a, &b)| (f32::from(a) - ZERO) * (f32::from(b) - ZERO)).sum::<f32>();
    let lengths = [dot(first, first).sqrt(), dot(second, second).sqrt()];
    let sine = (1.0 - dot(first, second) / (lengths[0] * lengths[1]).max(1e-6)).clamp(0.0, 1.0).sqrt();
    let (least, most) = (lengths[0].min(lengths[1]) / unit, lengths[0].max(lengths[1]) / unit);
    let (turn, shape) = (sine * least, most.max(LEAST_COHERENCE) / least.max(LEAST_COHERENCE));
    if alpha == 0.5 { (turn * shape).sqrt() } else { turn.powf(alpha) * shape.powf(1.0 - alpha) }
}
