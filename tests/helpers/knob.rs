//! Environment variables that deepen a check.

/// The number in the variable `name`, or `default` if that is not set.
pub fn knob(name: &str, default: usize) -> usize {
    std::env::var(name).map_or(default, |value| value.parse().expect("a whole number"))
}
