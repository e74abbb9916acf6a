//! Completing the names that commands take.

use crate::Invocation;

wire! {
    #[derive(Default)]
    #[serde(default)]
    pub struct NamesParams {
        pub invocation: Invocation,
        /// What has been typed.
        pub prefix: String,
        /// Offer cached artifacts as well as elements.
        pub artifacts: bool,
    }

    pub struct NamesResult {
        /// Sorted. One that ends in a slash stands for all the names that start so.
        pub names: Vec<String>,
    }
}
