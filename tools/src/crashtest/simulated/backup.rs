//! A backup to the simulated machine, and what a crash may leave of it.
//!
//! The copy has two disks of its own. The directory that names them is simulated here.

use std::io;
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use fastrand::Rng;
use thermocline::internals::{BackupSite, Simulation, back_up_to};
use thermocline::{Db, Options, Tier};
use thermocline_devices::Device;
use thermocline_devices::sim::Machine;

use crate::crashtest::model::{Model, StoreSnapshot};
use crate::crashtest::records::time;
use crate::units::MIB;

const DISKS: [&str; 2] = ["backup fast", "backup slow"];
/// A disk with no contents. Each change of the directory is a request to it, and so can be hit.
const DIRECTORY: &str = "backup directory";

#[derive(Clone, PartialEq, Eq)]
enum DirectoryChange {
    Claim(Vec<u8>),
    MoveIn(Tier),
}

#[derive(Clone)]
pub(super) struct Backup {
    /// The source when it began, and the time then.
    expected: Model,
    now: u64,
    changes: Vec<DirectoryChange>,
    /// How many of them are durable.
    synced: usize,
    has_begun_copying: bool,
    was_acknowledged: bool,
}

impl Backup {
    /// `db` must hold `expected`.
    pub(super) fn make(
        db: &Db,
        machine: &Machine,
        expected: Model,
        now: u64,
    ) -> (Self, thermocline::Result<()>) {
        let backup = Self {
            expected,
            now,
            changes: Vec::new(),
            synced: 0,
            has_begun_copying: false,
            was_acknowledged: false,
        };
        let simulation = Simulation { store_id: u128::MAX, ..Simulation::new(machine.clone()) };
        let mut site = SimulatedSite { simulation, backup };
        let outcome = back_up_to(db, &mut site);
        site.backup.was_acknowledged = outcome.is_ok() && !machine.is_halted();
        (site.backup, outcome)
    }

    /// Each unsynced change of the directory is kept or lost by itself.
    pub(super) fn lose_power(&mut self, rng: &mut Rng) {
        let unsynced = self.changes.split_off(self.synced);
        self.changes.extend(unsynced.into_iter().filter(|_| rng.bool()));
        self.synced = self.changes.len();
    }

    /// Checks it after a crash, and again after power loss on top of that. Then removes it.
    pub(super) fn check(mut self, machine: &Machine, sector: usize) -> Result<()> {
        self.check_opening(machine, sector).context("in the backup")?;
        let later = machine.fork();
        later.power_loss();
        self.lose_power(&mut Rng::with_seed(machine.io_count()));
        self.check_opening(&later, sector).context("in the backup, after a further power loss")?;
        DISKS.into_iter().for_each(|disk| machine.set_contents(disk, Vec::new()));
        Ok(())
    }

    /// Opens what the directory names. A tier that it lacks is blank, as an opening creates it.
    fn check_opening(&self, machine: &Machine, sector: usize) -> Result<()> {
        let restored = Simulation::new(Machine::new(0, sector));
        for change in &self.changes {
            let (disk, contents) = match change {
                DirectoryChange::Claim(placeholder) => ("fast", placeholder.clone()),
                DirectoryChange::MoveIn(Tier::Fast) => ("fast", machine.contents(DISKS[0])),
                DirectoryChange::MoveIn(Tier::Slow) => ("slow", machine.contents(DISKS[1])),
            };
            restored.machine.set_contents(disk, contents);
        }
        if self.changes.is_empty() && !self.has_begun_copying {
            return Ok(());
        }
        let now = time(self.now);
        let db = match restored.open(&Options::new().memory(8 * MIB).clock(move || now)) {
            Ok(db) => db,
            Err(error) if self.was_acknowledged => {
                bail!("it was finished, but is refused: {error}")
            }
            Err(_) => return Ok(()),
        };
        let differences = self.expected.differences(&StoreSnapshot::new(&db).read()??);
        // Nothing is spent on a close.
        restored.machine.kill();
        ensure!(
            differences.is_empty(),
            "it opens with {} differences from its source, such as {:?}",
            differences.len(),
            differences.first()
        );
        Ok(())
    }
}

struct SimulatedSite {
    simulation: Simulation,
    backup: Backup,
}

impl SimulatedSite {
    fn request(&self) -> io::Result<()> {
        self.simulation.machine.disk(DIRECTORY).sync()
    }

    fn change(&mut self, change: DirectoryChange) -> io::Result<()> {
        self.request().map(|()| self.backup.changes.push(change))
    }
}

impl BackupSite for SimulatedSite {
    fn path(&self) -> &Path {
        Path::new(DIRECTORY)
    }

    fn claim(&mut self, placeholder: &[u8]) -> io::Result<()> {
        self.change(DirectoryChange::Claim(placeholder.into()))
    }

    fn open_copy(&mut self, options: &Options) -> thermocline::Result<Db> {
        self.backup.has_begun_copying = true;
        self.simulation.open_beside(DISKS, options)
    }

    fn move_in(&mut self, tier: Tier) -> io::Result<()> {
        self.change(DirectoryChange::MoveIn(tier))
    }

    fn sync(&mut self) -> io::Result<()> {
        self.request().map(|()| self.backup.synced = self.backup.changes.len())
    }
}
