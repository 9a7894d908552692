//! What the threads of one seed share.

use std::sync::Arc;

use anyhow::Result;
use fastrand::Rng;
use thermocline::internals::Simulation;
use thermocline::{Db, Error, Hhdi, Keyspace, Ltu, Options, Policy, Siberia};
use thermocline_devices::sim::Machine;

use super::lane::{Floor, Lane, LaneShape, Window};
use super::pauses::{PausingDisk, pause, pause_in_spans};
use super::tally::{Count, Tally};
use crate::crashtest::SimConfig;
use crate::crashtest::records::KeyspaceId;
use crate::units::MIB;

/// The keyspace that is dropped, created again and placed.
pub(super) const PASSING: KeyspaceId = 1;

pub(super) struct Scene {
    pub(super) db: Db,
    pub(super) simulation: Simulation,
    pub(super) options: Options,
    pub(super) lanes: Vec<Lane>,
    pub(super) tally: Tally,
}

impl Scene {
    pub(super) fn new(SimConfig { seed, in_bucket }: SimConfig, rng: &mut Rng) -> Result<Self> {
        let machine = Machine::new(seed, [512, 4096][rng.usize(..2)]);
        let siberia = Siberia::new().sample_rate(1.0).slice(200);
        let policy = [Policy::Adaptive, Hhdi::new().into(), Ltu::new().into(), siberia.into()]
            [seed as usize % 4];
        let options = Options::new()
            .fast_capacity(MIB + rng.u64(..3) * MIB / 4)
            .slow_capacity(rng.u64(16..64) * MIB)
            .memory(MIB << rng.u32(..2))
            .policy(policy);

        pause_in_spans();
        let simulation =
            Simulation { threads: true, in_bucket, ..Simulation::new(machine.clone()) };
        let disk = |name| Arc::new(PausingDisk(machine.disk(name)));
        let db = if in_bucket {
            machine.on_read(Some(Box::new(|_| pause())));
            simulation.open_in(disk("fast"), machine.bucket(), &options)?
        } else {
            simulation.open_on(disk("fast"), disk("slow"), &options)?
        };
        db.create_keyspace(&PASSING.to_string())?;

        let lane = |space, numbers, value_lens, batch, pace| {
            Lane::new(LaneShape { space, numbers, value_lens, batch, pace })
        };
        let lanes = vec![
            // So few keys that every thread is at the same ones.
            lane(0, 0..16, 8..=600, 6, 40),
            // Small rows, which spill into fast runs.
            lane(0, 1000..1000 + rng.u32(1500..4000), 100..=200, 150, 25),
            // Values that overflow the fast tier. The longest take more than a segment.
            lane(0, 10_000..10_000 + rng.u32(60..160), 1000..=20_000, 3, 25),
            lane(PASSING, 0..40, 8..=600, 10, 25),
        ];
        Ok(Self { db, simulation, options, lanes, tally: Tally::default() })
    }

    /// `None` between a drop and the next creation.
    pub(super) fn keyspace(&self, space: KeyspaceId) -> Option<Keyspace> {
        match space {
            0 => Some(Keyspace::clone(&self.db)),
            _ => self.db.keyspace(&space.to_string()),
        }
    }

    pub(super) fn any_lane(&self, rng: &mut Rng) -> &Lane {
        &self.lanes[rng.usize(..self.lanes.len())]
    }

    /// The states that each lane may have been in while `event` ran.
    pub(super) fn windows_around<T>(
        &self,
        floor: Floor,
        event: impl FnOnce() -> T,
    ) -> (T, Vec<Window<'_>>) {
        let floors: Vec<_> = self.lanes.iter().map(|lane| lane.floor(floor)).collect();
        let outcome = event();
        (outcome, self.lanes.iter().zip(floors).map(|(lane, it)| lane.window_from(it)).collect())
    }

    pub(super) fn windows(&self) -> Vec<Window<'_>> {
        self.windows_around(Floor::Read, || ()).1
    }

    /// `None` for a refusal that the other threads explain. Their snapshots and iterators, which
    /// pause like anything else, can pin all of so small a tier.
    pub(super) fn excuse<T>(&self, outcome: thermocline::Result<T>) -> Result<Option<T>> {
        match outcome {
            Ok(answer) => Ok(Some(answer)),
            Err(Error::Full { .. }) => {
                self.tally.count(Count::Refusals);
                Ok(None)
            }
            Err(Error::WrongPlacement { .. } | Error::NoKeyspace { .. }) => Ok(None),
            Err(error) => Err(error.into()),
        }
    }
}
