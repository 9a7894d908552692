//! The devices beneath Thermocline's tiers.

mod device;

pub use device::{Device, DeviceInfo, IoPath, ReadRequest, Staging};
