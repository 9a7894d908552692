//! The capacities of the tiers, and the size of a segment.

use super::Geometry;
use crate::config::Config;
use crate::device::Disk;
use crate::{Error, Result, Tier};

pub(crate) const MIN_CAPACITY: u64 = 1 << 20;
const MIN_MEMORY: u64 = 1 << 20;
const DEFAULT_FAST_CAPACITY: u64 = 1 << 30;
pub(crate) const UNLIMITED: u64 = u64::MAX;
/// Cleaning needs many segments to choose from, and the manifest lists them all.
const SEGMENT_COUNTS: (u64, u64) = (128, 1 << 16);
/// Segments keep their size when the capacity is raised, and much work grows with their number.
const MOST_SEGMENTS_WHEN_RAISED: u64 = 1 << 18;
/// Writes of this size reach an SSD's full speed.
const AMPLE_SEGMENT: u64 = 1 << 20;

pub(crate) struct Sizes {
    pub(crate) geometry: Geometry,
    pub(crate) fast_capacity: u64,
    pub(crate) slow_capacity: u64,
}

impl Sizes {
    /// What can be refused before any file is created.
    pub(crate) fn check_options(config: &Config) -> Result<()> {
        for (tier, chosen) in
            [(Tier::Fast, config.fast.capacity), (Tier::Slow, config.slow.capacity)]
        {
            chosen.map_or(Ok(()), |capacity| at_least(tier, capacity, MIN_CAPACITY))?;
        }
        config.policy.check(config.watermarks)?;
        Self::check_memory(config.memory, MIN_MEMORY)
    }

    pub(super) fn check_memory(memory: u64, least: u64) -> Result<()> {
        if memory < least {
            let problem =
                format!("a memory budget of {memory} bytes is too small; {}", ask_for(least));
            return Err(Error::invalid_options(problem));
        }
        Ok(())
    }

    /// `slow` is `None` for a bucket.
    pub(crate) fn for_new_store(config: &Config, fast: &Disk, slow: Option<&Disk>) -> Result<Self> {
        let usual = if fast.info().fixed_size { UNLIMITED } else { DEFAULT_FAST_CAPACITY };
        let fast_capacity = within_device(config.fast.capacity.unwrap_or(usual), Some(fast))?;
        let slow_capacity = within_device(config.slow.capacity.unwrap_or(UNLIMITED), slow)?;
        let (fewest, most) = SEGMENT_COUNTS;
        let (smallest, largest) = Geometry::SEGMENT_SIZES.into_inner();
        let size = (fast_capacity / fewest)
            .min(config.memory / 32)
            .min(AMPLE_SEGMENT)
            .max(fast_capacity / most);
        let size = size.max(4 * fast.sector() as u64).clamp(smallest, largest);
        let geometry = Geometry { segment_size: 1 << size.ilog2() };
        Self { geometry, fast_capacity, slow_capacity }.checked(fast, slow)
    }

    /// The largest capacity that does not, by itself, give a new fast tier larger segments than these.
    pub(crate) fn most_created_with(geometry: Geometry) -> u64 {
        geometry.bytes(1) * SEGMENT_COUNTS.1
    }

    /// A capacity may change, but not to less than the end of what the tier holds.
    pub(crate) fn for_reopening(
        config: &Config,
        fast: &Disk,
        slow: Option<&Disk>,
        stored: &Self,
        [fast_end, slow_end]: [u64; 2],
    ) -> Result<Self> {
        let geometry = stored.geometry;
        let fast_capacity =
            within_device(config.fast.capacity.unwrap_or(stored.fast_capacity), Some(fast))?;
        let slow_capacity =
            within_device(config.slow.capacity.unwrap_or(stored.slow_capacity), slow)?;
        at_least(Tier::Fast, fast_capacity, fast_end)?;
        let most = geometry.bytes(1) * MOST_SEGMENTS_WHEN_RAISED;
        if fast_capacity > most && geometry.bytes(1) < *Geometry::SEGMENT_SIZES.end() {
            return Err(Error::invalid_options(format!(
                "this store's fast tier can be raised to {} GiB at most; \
                 for more, copy the records into a new store",
                most >> 30
            )));
        }
        at_least(Tier::Slow, slow_capacity, slow_end)?;
        Self { geometry, fast_capacity, slow_capacity }.checked(fast, slow)
    }

    fn checked(self, fast: &Disk, slow: Option<&Disk>) -> Result<Self> {
        at_least(Tier::Fast, self.fast_capacity, self.geometry.tier_size(Geometry::MIN_SEGMENTS))?;
        let slow = slow.map(|slow| (slow, self.slow_capacity));
        for (disk, capacity) in [(fast, self.fast_capacity)].into_iter().chain(slow) {
            let (size, is_raw) = (disk.size()?, disk.info().fixed_size);
            at_least(
                disk.tier(),
                capacity,
                if is_raw { MIN_CAPACITY } else { size.max(MIN_CAPACITY) },
            )?;
            if is_raw && capacity > size {
                return Err(Error::invalid_options(format!(
                    "{} has {size} bytes, too few for a {} of {capacity}; choose a capacity that fits",
                    disk.path().display(),
                    disk.tier(),
                )));
            }
        }
        Ok(self)
    }
}

/// On a raw device, no limit means all of it.
fn within_device(capacity: u64, disk: Option<&Disk>) -> Result<u64> {
    match disk {
        Some(disk) if capacity == UNLIMITED && disk.info().fixed_size => disk.size(),
        _ => Ok(capacity),
    }
}

fn at_least(tier: Tier, capacity: u64, least: u64) -> Result<()> {
    if capacity < least {
        let problem = format!("a {tier} of {capacity} bytes is too small; {}", ask_for(least));
        return Err(Error::invalid_options(problem));
    }
    Ok(())
}

fn ask_for(least: u64) -> String {
    format!("give it at least {least} ({} MiB will do)", least.div_ceil(1 << 20))
}
