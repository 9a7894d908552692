//! What the tests of faults share.

pub(super) mod child;
mod ledger;
mod tapped;

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use thermocline::internals::Simulation;
use thermocline_devices::sim::{IoKind, Machine};

pub(super) use self::ledger::Ledger;
pub(super) use self::tapped::{raw, tapped};
use crate::support::Rig;

/// How a store stops being open.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Ending {
    Close,
    Kill,
    PowerLoss,
}

impl Ending {
    pub(super) const ALL: [Self; 3] = [Self::Close, Self::Kill, Self::PowerLoss];

    pub(super) fn strike(self, machine: &Machine) {
        match self {
            Self::Close => {}
            Self::Kill => machine.kill(),
            Self::PowerLoss => machine.power_loss(),
        }
    }

    /// Syncs first where only that makes the writes so far safe.
    pub(super) fn end(self, rig: &mut Rig) {
        if self == Self::PowerLoss {
            rig.sync().unwrap();
        }
        self.strike(rig.machine());
        rig.close();
    }

    pub(super) fn end_and_reopen(self, rig: &mut Rig) {
        self.end(rig);
        rig.reopen();
    }
}

/// Fails if anything but reads has reached a disk since the trace was started.
#[track_caller]
pub(super) fn assert_only_read(machine: &Machine) {
    let changes: Vec<_> =
        machine.trace().into_iter().filter(|io| io.kind != IoKind::Read).collect();
    assert!(changes.is_empty(), "{changes:?}");
}

/// The store must be closed.
#[track_caller]
pub(super) fn assert_undamaged(simulation: &Simulation) {
    let findings = simulation.check().unwrap().findings;
    assert!(findings.is_empty(), "{findings:?}");
}

/// All that lies under `directory`, with the bytes of each file.
pub(super) fn tree(directory: &Path) -> BTreeMap<PathBuf, Option<Vec<u8>>> {
    let mut found = BTreeMap::new();
    for entry in fs::read_dir(directory).unwrap().map(Result::unwrap) {
        if entry.file_type().unwrap().is_dir() {
            found.extend(tree(&entry.path()));
        }
        found.insert(entry.path(), fs::read(entry.path()).ok());
    }
    found
}
