//! Xu Jiaxin's three access patterns (2021): sequences that recur in order, sequences that recur
//! reversed, and a power law.

use anyhow::Result;

use super::{Setup, ZIPF, policy};
use crate::datagen::AccessPattern;
use crate::policy_sim::Sweep;
use crate::units::CountOrPercent;

const KEYS: u32 = 5_000;
const REQUESTS: usize = 1_000_000;
/// Our choice: the keys make 100 sequences, of which the smallest tier holds five.
const SEQUENCE: Option<u32> = Some(50);
const CAPACITIES: [f64; 4] = [5.0, 10.0, 20.0, 40.0];
/// Our defaults, the same without warming, and the thesis's rates. All evict 5% together.
const POLICIES: [&str; 5] = ["ltu", "ltu:beta=0", "ltu:alpha=0.05", "lru:evict=5%", "lfu:evict=5%"];

pub(crate) fn run(setup: &Setup) -> Result<()> {
    let policies = POLICIES.into_iter().map(policy).collect::<Result<Vec<_>>>()?;
    let sequences = |and_back| AccessPattern::Sequences { length: SEQUENCE, and_back };
    for (generator, title, file_stem) in [
        (sequences(false), "Loops", "ltu-loop"),
        (sequences(true), "Palindromes", "ltu-palindrome"),
        (ZIPF, "A power law", "ltu-power-law"),
    ] {
        let accesses = setup.generate(generator, KEYS, REQUESTS)?;
        let sweep =
            Sweep::by_capacity(&accesses, &policies, &CAPACITIES.map(CountOrPercent::Percent))?;
        setup.show(&sweep.hit_ratios(), title, file_stem)?;
    }
    Ok(())
}
