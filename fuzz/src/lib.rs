//! What the targets share. An input is a parser's number, a case's number, and the bytes to read.
//!
//! `FUZZ_ONLY=name,name` limits a search to some of a target's parsers.

#[path = "../../engine/mutation/allocator.rs"]
mod allocator;

use std::path::Path;

use thermocline::mutation::{Case, Parsers, mutated};

/// One byte for the parser, and two for the case.
const CHOICE_LEN: usize = 3;
/// A forged store has hundreds of seeds, and each takes milliseconds.
const TRIED_SEEDS: u16 = 20;

pub struct Target {
    parsers: Parsers,
    /// The most heap that reading one input may hold at once.
    memory: usize,
}

impl Target {
    pub fn new(mut parsers: Parsers, memory: usize) -> Self {
        if let Ok(only) = std::env::var("FUZZ_ONLY") {
            let names: Vec<_> = parsers.iter().map(|(name, _)| *name).collect();
            let only: Vec<_> = only.split(',').collect();
            assert!(only.iter().all(|name| names.contains(name)), "the parsers are {names:?}");
            parsers.iter_mut().filter(|it| !only.contains(&it.0)).for_each(|it| it.1.clear());
        }
        Self { parsers, memory }
    }

    /// Adds every seed to the target's corpus. A parser must accept its first seeds.
    pub fn write_seeds(&self, target: &str) {
        let corpus = Path::new(env!("CARGO_MANIFEST_DIR")).join("corpus").join(target);
        std::fs::create_dir_all(&corpus).unwrap();
        for ((name, cases), parser) in self.parsers.iter().zip(0..) {
            for (case, number) in cases.iter().zip(0u16..) {
                let input = [&[parser][..], &number.to_le_bytes(), &case.seed].concat();
                let path = corpus.join(format!("seed-{name}-{number}"));
                if !std::fs::read(&path).is_ok_and(|old| old == input) {
                    let is_good = number >= TRIED_SEEDS || case.accepts(&case.seed);
                    assert!(is_good, "{} is refused", path.display());
                    std::fs::write(path, input).unwrap();
                }
            }
        }
    }

    pub fn run(&self, input: &[u8]) {
        let Some((case, bytes)) = self.choose(input) else { return };
        let peak = allocator::peak_during(|| _ = case.accepts(bytes));
        assert!(peak <= self.memory, "it allocated {peak} bytes");
    }

    fn choose<'a>(&self, input: &'a [u8]) -> Option<(&Case, &'a [u8])> {
        let (&[parser, low, high], bytes) = input.split_first_chunk::<CHOICE_LEN>()?;
        let (_, cases) = self.parsers.get(usize::from(parser))?;
        Some((cases.get(usize::from(u16::from_le_bytes([low, high])))?, bytes))
    }
}

/// Leaves the choice alone, since bytes seldom suit another case. Half of the changes are the unit
/// tests', which know about varints, and half are libFuzzer's.
pub fn mutate(input: &mut [u8], len: usize, most: usize, seed: u32) -> usize {
    if len <= CHOICE_LEN || most <= CHOICE_LEN {
        return libfuzzer_sys::fuzzer_mutate(input, len, most);
    }
    let (bytes, len, most) = (&mut input[CHOICE_LEN..], len - CHOICE_LEN, most - CHOICE_LEN);
    if seed.is_multiple_of(2) {
        return CHOICE_LEN + libfuzzer_sys::fuzzer_mutate(bytes, len, most);
    }
    let new = mutated(&bytes[..len], seed.into());
    let len = new.len().min(most);
    bytes[..len].copy_from_slice(&new[..len]);
    CHOICE_LEN + len
}

/// Makes a binary the fuzz target of some parsers, each of which may hold so much heap.
#[macro_export]
macro_rules! target {
    ($parsers:expr, $memory:expr) => {
        static TARGET: std::sync::LazyLock<$crate::Target> =
            std::sync::LazyLock::new(|| $crate::Target::new($parsers, $memory));

        libfuzzer_sys::fuzz_target!(
            init: TARGET.write_seeds(env!("CARGO_BIN_NAME")),
            |input: &[u8]| TARGET.run(input)
        );
        libfuzzer_sys::fuzz_mutator!(|input: &mut [u8], len: usize, most: usize, seed: u32| {
            $crate::mutate(input, len, most, seed)
        });
    };
}
