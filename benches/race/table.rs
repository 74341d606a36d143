//! Running the rounds, and printing what they measured.

/// One measurement. `None` means that the subject stranded its waiters or cannot take part.
pub type Run = Box<dyn Fn() -> Option<f64>>;

/// The samples of one subject on one workload, round by round.
pub struct Samples(Vec<Option<f64>>);

impl Samples {
    fn quantile(&self, q: f64) -> Option<f64> {
        let mut values: Vec<f64> = self.0.iter().flatten().copied().collect();
        values.sort_by(f64::total_cmp);
        let last = values.len().checked_sub(1)?;
        Some(values[(last as f64 * q).round() as usize])
    }

    /// The median of the ratios within each round. A machine's speed drifts from one round to the
    /// next, which would blur a ratio of medians.
    pub fn over(&self, other: &Self) -> Option<f64> {
        let ratios = self.0.iter().zip(&other.0).map(|(&a, &b)| Some(a? / b?));
        Self(ratios.collect()).quantile(0.5)
    }

    /// The median, and half the distance between the quartiles as a share of it.
    pub fn show(&self) -> String {
        let [Some(low), Some(median), Some(high)] = [0.25, 0.5, 0.75].map(|q| self.quantile(q))
        else {
            return "–".into();
        };
        let digits = usize::from(median < 100.0);
        let spread = (high - low) / median * 50.0;
        let hung = self.0.iter().filter(|sample| sample.is_none()).count();
        let note = if hung > 0 { format!(" ({hung} hung)") } else { String::new() };
        format!("{median:.digits$} ±{spread:.0}%{note}")
    }
}

/// Runs each of `runs` once a round. The order is shuffled, since a run's neighbours change its
/// time. The first round warms up and is not counted.
pub fn measure(runs: &[Run], rounds: usize) -> Vec<Samples> {
    let mut samples: Vec<Samples> = runs.iter().map(|_| Samples(Vec::new())).collect();
    let mut order: Vec<usize> = (0..runs.len()).collect();
    for round in 0..=rounds {
        fastrand::shuffle(&mut order);
        for &index in &order {
            let result = runs[index]();
            samples[index].0.extend((round > 0).then_some(result));
        }
    }
    samples
}

pub fn print_row(cells: impl IntoIterator<Item = String>) {
    println!("| {} |", cells.into_iter().collect::<Vec<_>>().join(" | "));
}

pub fn print_header(cells: &[&str]) {
    println!("\n| {} |\n{}|", cells.join(" | "), "|---".repeat(cells.len()));
}
