//! Longer explanations, one topic to a page.
//!
//! These modules hold only text. You cannot import them.

// The pages are the files in `docs/`, whose links lead to each other there. The first definition of
// a link wins, so those here make them lead to these modules.
macro_rules! page {
    ($(#[$before:meta])* $name:ident) => {
        page!($(#[$before])* $name, stringify!($name));
    };
    ($(#[$before:meta])* $name:ident, $file:expr) => {
        $(#[$before])*
        ///
        /// [cancellation]: crate::guides::cancellation
        /// [debugging]: crate::guides::debugging
        /// [design]: crate::guides::design
        /// [futurelock]: crate::guides::cancellation#futurelock
        /// [guarantees]: crate::guides::guarantees
        /// [lock-order]: crate::guides::lock_order
        /// [memory]: crate::guides::guarantees#memory
        /// [performance]: crate::guides::performance#diagnostics
        /// [platforms]: crate::guides::guarantees#platforms
        ///
        #[doc = include_str!(concat!("../docs/", $file, ".md"))]
        pub mod $name {}
    };
}

page!(migrating);
page!(cancellation);
page!(debugging);
page!(lock_order, "lock-order");
page!(guarantees);
page!(design);
page! {
    /// Time, space and features beside other crates.
    ///
    // Rustdoc copies no images, so the chart goes in as text, and the page's link to it is hidden.
    /// <style>img[src="performance.svg"] { display: none } .chart svg { width: 100%; height: auto }</style>
    /// <div class="chart">
    #[doc = include_str!("../docs/performance.svg")]
    /// </div>
    performance
}
