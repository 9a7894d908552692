//! Feeding decoders bytes that are wrong although their checksum is right.
//!
//! A [`Case`] is some bytes that the engine wrote, and a way to sign and read others in their place.
//! The unit tests make a short, seeded search of each, which `PROPTEST_CASES` and
//! `PROPTEST_RNG_SEED` can vary. The targets in `fuzz/` search the same cases, guided by coverage.

#[cfg(test)]
mod allocator;
mod edit;
#[cfg(feature = "internals")]
pub(crate) mod scene;
#[cfg(test)]
pub(crate) mod trial;
#[cfg(feature = "internals")]
pub(crate) mod workout;

pub use edit::mutated;

/// The most heap that a decoder may hold at once, for an input of a few KiB.
pub const DECODER_MEMORY: usize = 2 << 20;
/// The same for a whole store. The simulated disks count too.
pub const STORE_MEMORY: usize = 16 << 20;

/// One thing to mutate.
pub struct Case {
    /// Bytes that it accepts.
    pub seed: Vec<u8>,
    read: Box<Read>,
}

type Read = dyn Fn(&[u8]) -> bool + Send + Sync;

impl Case {
    /// `read` returns whether it found nothing wrong.
    pub fn new(seed: &[u8], read: impl Fn(&[u8]) -> bool + Send + Sync + 'static) -> Self {
        Self { seed: seed.to_vec(), read: Box::new(read) }
    }

    /// Reads `bytes` in place of the seed.
    pub fn accepts(&self, bytes: &[u8]) -> bool {
        (self.read)(bytes)
    }
}

/// Each parser's name, and its cases.
pub type Parsers = Vec<(&'static str, Vec<Case>)>;

/// The decoders by themselves.
#[cfg(feature = "internals")]
pub fn decoders() -> Parsers {
    use crate::{background, log, manifest, runs};
    let modules = [
        log::mutation::DECODERS,
        runs::mutation::DECODERS,
        manifest::mutation::DECODERS,
        background::mutation::DECODERS,
    ];
    modules.concat().into_iter().map(|(name, cases)| (name, cases())).collect()
}

/// Whole stores, each with one structure forged.
#[cfg(feature = "internals")]
pub fn stores() -> Parsers {
    use crate::{background, log, manifest, runs};
    let modules = [
        log::mutation::FORGERIES,
        runs::mutation::FORGERIES,
        manifest::mutation::FORGERIES,
        background::mutation::FORGERIES,
    ];
    let scenes = scene::Scene::all();
    let in_every_scene = |(name, cases): Forgery| (name, scenes.iter().flat_map(cases).collect());
    modules.concat().into_iter().map(in_every_scene).collect()
}

#[cfg(feature = "internals")]
pub(crate) type Decoding = (&'static str, fn() -> Vec<Case>);
#[cfg(feature = "internals")]
pub(crate) type Forgery = (&'static str, fn(&std::sync::Arc<scene::Scene>) -> Vec<Case>);

/// Lists the functions that give a module's decoder cases, and makes a test of each.
macro_rules! list_decoders {
    ($($name:ident),* $(,)?) => {
        #[cfg(feature = "internals")]
        pub(crate) const DECODERS: &[$crate::mutation::Decoding] =
            &[$((stringify!($name), $name)),*];

        #[cfg(test)]
        mod is_decoded_or_refused {$(
            #[test]
            fn $name() {
                use $crate::mutation::{DECODER_MEMORY, trial::survives};
                let cases = super::$name();
                assert!(cases.iter().all(|case| case.accepts(&case.seed)));
                let tries = 4000 * cases.len() as u32;
                assert!(survives(cases, tries, DECODER_MEMORY) > 0, "no mutation was signed");
            }
        )*}
    };
}

/// The same for those that forge a part of a store, with how many mutations the test tries.
#[cfg(feature = "internals")]
macro_rules! list_forgeries {
    ($($name:ident: $tries:literal),* $(,)?) => {
        pub(crate) const FORGERIES: &[$crate::mutation::Forgery] =
            &[$((stringify!($name), $name)),*];

        #[cfg(test)]
        mod works_or_fails_cleanly {$(
            #[test]
            fn $name() {
                use $crate::mutation::{STORE_MEMORY, scene::Scene, trial::survives};
                survives(super::$name(&Scene::sample()), $tries, STORE_MEMORY);
            }
        )*}
    };
}

pub(crate) use list_decoders;
#[cfg(feature = "internals")]
pub(crate) use list_forgeries;

#[cfg(feature = "internals")]
#[test]
fn stores_of_every_format_can_be_forged_and_are_sound_until_they_are() {
    let mut all = Vec::new();
    for (name, cases) in stores() {
        assert!(
            [&cases[0], &cases[cases.len() - 1]].iter().all(|it| it.accepts(&it.seed)),
            "{name}"
        );
        all.extend(cases);
    }
    trial::survives(all, 30, STORE_MEMORY);
}
