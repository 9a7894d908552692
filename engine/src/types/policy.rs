//! Ways to tell hot from cold, and when to migrate.

use crate::{Error, Result};

/// How a store decides which records stay on the fast tier. It can differ from one opening to the next.
///
/// ```
/// use thermocline::{Hhdi, Options};
///
/// # let directory = tempfile::tempdir()?;
/// let db = Options::new().policy(Hhdi::new().alpha(1.5)).open(&directory)?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum Policy {
    /// Weighs frequency against recency as the workload asks, and remembers records that have left.
    #[default]
    Adaptive,
    /// A count of accesses over a power of the age.
    Hhdi(Hhdi),
    /// A temperature that cools with time, and spreads to the record accessed just before.
    Ltu(Ltu),
    /// A sample of accesses, logged and classified in the background.
    Siberia(Siberia),
}

/// The settings of [`Policy::Hhdi`], from Fang Peng (2024).
#[derive(Clone, Copy, Debug, PartialEq)]
#[must_use]
pub struct Hhdi {
    pub(crate) alpha: f64,
    storage_threshold: Option<f64>,
    heat_threshold: Option<f64>,
}

impl Hhdi {
    /// α is 1.2, and the thresholds follow [`Options::watermarks`](crate::Options::watermarks).
    pub fn new() -> Self {
        Self { alpha: 1.2, storage_threshold: None, heat_threshold: None }
    }

    /// The power of the age, from 0 to 3. Between 1 and 2 is sensible.
    pub fn alpha(self, alpha: f64) -> Self {
        Self { alpha, ..self }
    }

    /// The share of the fast tier at which migration starts: the high watermark.
    pub fn storage_threshold(self, share: f64) -> Self {
        Self { storage_threshold: Some(share), ..self }
    }

    /// The share of that which stays. It fixes the low watermark.
    pub fn heat_threshold(self, share: f64) -> Self {
        Self { heat_threshold: Some(share), ..self }
    }
}

/// The settings of [`Policy::Ltu`], from Xu Jiaxin (2021). It spends 12 bytes on a record in
/// the log, and one on a row of a fast run.
#[derive(Clone, Copy, Debug, PartialEq)]
#[must_use]
pub struct Ltu {
    pub(crate) alpha: Option<f64>,
    pub(crate) beta: f64,
}

impl Ltu {
    /// A temperature halves in four accesses for each record that fits, and β is 0.05.
    pub fn new() -> Self {
        Self { alpha: None, beta: 0.05 }
    }

    /// The rate of cooling, for each access to the store.
    pub fn alpha(self, alpha: f64) -> Self {
        Self { alpha: Some(alpha), ..self }
    }

    /// How much an access warms the record's predecessor, and a delete cools it.
    pub fn beta(self, beta: f64) -> Self {
        Self { beta, ..self }
    }
}

/// The settings of [`Policy::Siberia`], from Levandoski, Larson and Stoica (2013).
#[derive(Clone, Copy, Debug, PartialEq)]
#[must_use]
pub struct Siberia {
    pub(crate) alpha: f64,
    pub(crate) sample_rate: f64,
    pub(crate) slice: Option<u64>,
}

impl Siberia {
    /// α is 0.05, and a tenth of the accesses are logged. A slice is 10,000 accesses, or one for each
    /// record that fits if that is more.
    pub fn new() -> Self {
        Self { alpha: 0.05, sample_rate: 0.1, slice: None }
    }

    /// The weight of the latest slice, between 0 and 1.
    pub fn alpha(self, alpha: f64) -> Self {
        Self { alpha, ..self }
    }

    /// The share of accesses that are logged.
    pub fn sample_rate(self, share: f64) -> Self {
        Self { sample_rate: share, ..self }
    }

    /// The accesses in a slice of the log. It is classified after each.
    pub fn slice(self, accesses: u64) -> Self {
        Self { slice: Some(accesses), ..self }
    }
}

macro_rules! settings_of_policies {
    ($($name:ident),*) => {$(
        impl Default for $name {
            fn default() -> Self {
                Self::new()
            }
        }

        impl From<$name> for Policy {
            fn from(settings: $name) -> Self {
                Self::$name(settings)
            }
        }
    )*};
}

settings_of_policies!(Hhdi, Ltu, Siberia);

/// When migration starts and stops, as shares of the fast tier's usable space.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum Watermarks {
    /// It starts at 0.8. Where it stops moves between 0.6 and 0.76, toward a gap in the records' heat.
    /// Under [`Policy::Adaptive`] both also move: up to 0.97 while the store is mostly read, and
    /// down by an eighth while it is much written and has room to spare.
    #[default]
    SelfAdjusting,
    /// Both stay as given. A fuller tier serves more reads, and costs more SSD writes to clean.
    Fixed {
        /// Where it stops.
        low: f64,
        /// Where it starts: 0.9 at most.
        high: f64,
    },
}

impl Policy {
    /// The high watermark, and the low one unless it adjusts itself.
    pub(crate) fn watermarks(self, chosen: Watermarks) -> (f64, Option<f64>) {
        let (high, low) = match chosen {
            Watermarks::SelfAdjusting => (0.8, None),
            Watermarks::Fixed { low, high } => (high, Some(low)),
        };
        let Self::Hhdi(hhdi) = self else { return (high, low) };
        let high = hhdi.storage_threshold.unwrap_or(high);
        (high, hhdi.heat_threshold.map(|kept| kept * high).or(low))
    }

    pub(crate) fn check(self, watermarks: Watermarks) -> Result<()> {
        let require = |is_met: bool, rule: &str| match is_met {
            true => Ok(()),
            false => Err(Error::invalid_options(format!(
                "{rule}; the options have {self:?} and {watermarks:?}"
            ))),
        };
        let (high, low) = self.watermarks(watermarks);
        require((0.05..=0.9).contains(&high), "the high watermark must be from 0.05 to 0.9")?;
        require(
            low.is_none_or(|low| 0.0 <= low && low < high),
            "the low watermark must be from 0 to below the high one",
        )?;
        match self {
            Self::Adaptive => Ok(()),
            Self::Hhdi(Hhdi { alpha, .. }) => {
                require((0.0..=3.0).contains(&alpha), "alpha must be from 0 to 3")
            }
            Self::Ltu(Ltu { alpha, beta }) => require(
                alpha.into_iter().chain([beta]).all(|rate| (0.0..=10.0).contains(&rate)),
                "alpha and beta must be from 0 to 10",
            ),
            Self::Siberia(Siberia { alpha, sample_rate, slice }) => {
                require(0.0 < alpha && alpha < 1.0, "alpha must be between 0 and 1")?;
                require(
                    0.0 < sample_rate && sample_rate <= 1.0,
                    "the sample rate must be above 0, and 1 at most",
                )?;
                require(slice != Some(0), "a slice must have an access")
            }
        }
    }
}
