//! Running the rounds, and printing what they measured.

use crate::subjects::{Subject, label};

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
    fn over(&self, other: &Self) -> Option<f64> {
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

impl FromIterator<Option<f64>> for Samples {
    fn from_iter<I: IntoIterator<Item = Option<f64>>>(rounds: I) -> Self {
        Self(rounds.into_iter().collect())
    }
}

/// Runs each of `runs` once a round, starting each round with the next, so that noise and order
/// touch all alike. The first round warms up and is not counted.
pub fn interleave<T>(runs: &[Box<dyn Fn() -> T>], rounds: usize) -> Vec<Vec<T>> {
    let mut results: Vec<Vec<T>> = runs.iter().map(|_| Vec::new()).collect();
    for round in 0..=rounds {
        for index in (0..runs.len()).map(|index| (index + round) % runs.len()) {
            let result = runs[index]();
            if round > 0 {
                results[index].push(result);
            }
        }
    }
    results
}

pub fn measure(runs: &[Run], rounds: usize) -> Vec<Samples> {
    interleave(runs, rounds).into_iter().map(Samples::from_iter).collect()
}

/// How many times faster this crate is than tokio, and than the best FIFO peer, tokio included.
pub fn ratios(samples: &[Samples]) -> Option<[f64; 2]> {
    let fifo = for_each_subject!(S => S::FIFO);
    let peers = samples.iter().zip(fifo).skip(1).filter(|(_, fifo)| *fifo);
    let best = peers.filter_map(|(peer, _)| peer.over(&samples[0])).reduce(f64::min)?;
    Some([samples[1].over(&samples[0])?, best])
}

pub fn print_row(cells: impl IntoIterator<Item = String>) {
    println!("| {} |", cells.into_iter().collect::<Vec<_>>().join(" | "));
}

pub fn print_header(cells: &[&str]) {
    println!("\n| {} |\n{}|", cells.join(" | "), "|---".repeat(cells.len()));
}

pub fn print_race_header() {
    let labels = for_each_subject!(S => label::<S>());
    let first = ["Work", "vs tokio (goal)", "vs best FIFO peer (goal)"];
    print_header(&first.into_iter().chain(labels.iter().map(String::as_str)).collect::<Vec<_>>());
}

pub fn print_race_row(name: &str, goals: [Option<f64>; 2], samples: &[Samples]) {
    let ratios = ratios(samples).expect("this crate and tokio finish every workload");
    let ratios = ratios.into_iter().zip(goals).map(|(ratio, goal)| match goal {
        Some(goal) if ratio < goal => format!("{ratio:.2} (**{goal}, missed**)"),
        Some(goal) => format!("{ratio:.2} ({goal})"),
        None => format!("{ratio:.2}"),
    });
    print_row([name.to_owned()].into_iter().chain(ratios).chain(samples.iter().map(Samples::show)));
}
