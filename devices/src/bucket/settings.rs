//! What a caller says about how to reach a bucket.

use std::collections::BTreeMap;
use std::fmt;

/// Values for the `AWS_` variables, which take precedence over those of the environment.
#[derive(Clone, Default)]
pub struct BucketSettings(pub(super) BTreeMap<String, String>);

impl BucketSettings {
    /// Sets one, by the name of its variable.
    pub fn set(&mut self, name: &str, value: &str) {
        self.0.insert(name.to_ascii_uppercase(), value.to_owned());
    }
}

/// Gives the names alone, because some values are secrets.
impl fmt::Debug for BucketSettings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_set().entries(self.0.keys()).finish()
    }
}
