//! The slow tier on a real S3 server.

mod commands;
mod copies;
mod library;
mod server;
