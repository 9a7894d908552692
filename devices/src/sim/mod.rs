//! A machine in memory, whose crashes and faults follow from one seed.
//!
//! ```
//! use thermocline_devices::sim::Machine;
//! use thermocline_devices::{AlignedBuf, Device};
//!
//! let machine = Machine::new(7, 4096);
//! let disk = machine.disk("fast");
//! let mut sector = AlignedBuf::zeroed(4096, disk.info().alignment);
//! sector.fill(1);
//! disk.grow(8192)?;
//! disk.write(0, &sector)?;
//! disk.sync()?;
//! disk.write(4096, &sector)?;
//!
//! machine.power_loss(); // The second sector is now kept, dropped or torn.
//! assert_eq!(machine.contents("fast")[..4096], *sector);
//! assert!(disk.sync().is_err());
//! assert!(machine.disk("fast").sync().is_ok());
//! # Ok::<(), std::io::Error>(())
//! ```

mod bucket;
mod device;
mod disk;
mod faults;
mod hdd;
mod hook;
mod machine;
mod staging;

pub use self::bucket::{BUCKET, SimBucket};
pub use self::device::SimDevice;
pub use self::faults::{Failing, IoEvent, IoKind};
pub use self::hdd::{HddCost, HddModel};
pub use self::hook::ReadHook;
pub use self::machine::Machine;
