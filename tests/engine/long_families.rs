//! Many different long prefixes must not outgrow the manifest of a tiny store.

use std::collections::BTreeMap;

use thermocline::Error;
use thermocline::internals::Worker;

use crate::support::{MIB, Rig, get, noise, small};

#[test]
fn a_tiny_store_takes_them_until_it_is_full() {
    for (seed, families, prefix_len) in [(0, 3, 3000), (5, 40, 5000), (6, 40, 20_000)] {
        let mut rig = Rig::with(seed, small().slow_capacity(8 * MIB));
        let (mut rng, mut lens) = (fastrand::Rng::with_seed(seed), BTreeMap::new());
        let key = |(family, number): (u64, u64)| {
            [noise(family, prefix_len), number.to_be_bytes().into()].concat()
        };
        let outcome = (0..4000).try_for_each(|_| {
            let name = (rng.u64(..families), rng.u64(..3000 / families));
            let len = rng.usize(..20_000);
            rig.put(key(name), noise(name.1, len))?;
            lens.insert(name, len);
            if rng.u8(..3) == 0 {
                rig.step(Worker::ALL[rng.usize(..3)]);
            }
            Ok(())
        });
        assert!(matches!(outcome, Err(Error::Full { .. })), "{outcome:?}");
        rig.kill();
        assert!(lens.iter().all(|(&name, &len)| get(&rig, key(name)) == Some(noise(name.1, len))));
        rig.check();
    }
}
