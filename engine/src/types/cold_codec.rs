//! What the slow tier is recompressed with.

/// The codec of a run on the slow tier, once a later migration has come. A run is Snappy until then.
/// See [`Options::cold_codec`](crate::Options::cold_codec).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ColdCodec {
    /// GZIP, which every build can read.
    #[default]
    Gzip,
    /// Zstandard, with the `zstd` feature. It is as small, and about twice as fast to write and to read.
    #[cfg(feature = "zstd")]
    Zstd,
}
