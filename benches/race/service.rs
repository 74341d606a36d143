//! The example service, compiled once with this crate's mutex and once with tokio's.

#![expect(clippy::duplicate_mod, reason = "one source, two mutexes")]

use std::time::Duration;

/// Gives requests served a second, and their 99th percentile wait in microseconds.
type Run = Box<dyn Fn() -> [f64; 2]>;

macro_rules! service_with {
    ($name:ident, $mutex:path) => {
        #[path = "../../examples/service"]
        mod $name {
            use $mutex;

            mod service;

            pub fn run(duration: std::time::Duration) -> [f64; 2] {
                let mut builder = tokio::runtime::Builder::new_multi_thread();
                let runtime = builder.worker_threads(2).enable_all().build().expect("a runtime");
                let report = runtime.block_on(service::run(duration)).expect("loopback works");
                let per_second = report.served as f64 / report.elapsed.as_secs_f64();
                [per_second, report.waits.value_at_percentile(99.0) as f64]
            }
        }
    };
}

service_with!(with_ours, abortable_mutex::Mutex);
service_with!(with_tokio, tokio::sync::Mutex);

pub fn runs(duration: Duration) -> [Run; 2] {
    [Box::new(move || with_ours::run(duration)), Box::new(move || with_tokio::run(duration))]
}
