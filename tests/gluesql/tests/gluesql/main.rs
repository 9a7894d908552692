//! GlueSQL on Thermocline, with every record sent to the slow tier between statements.

#![expect(clippy::unwrap_used, reason = "a test's helpers fail by panicking too")]

mod cold;
mod gluesql_connections;
mod gluesql_suite;
