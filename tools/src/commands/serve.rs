//! `thermocline serve`

use std::fs;
use std::net::{SocketAddr, TcpListener};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use super::store::{KeyspaceChoice, StoreArgs};
use crate::policy::StorePolicy;
use crate::serve::{Limits, Server};
use crate::terminal::console;
use crate::terminal::exit::Failure;
use crate::units::{GIB, KIB, parse_size};

/// The records taken to fit on the fast tier, for the one setting that needs a count in advance.
const LIKELY_RECORDS: u64 = 1_000_000;

/// Serve a store over the Redis protocol, creating it if need be
///
/// It lets existing clients and load generators drive a store. It is not a Redis replacement: it has
/// strings alone, and no TLS.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  thermocline serve data
  thermocline serve data --listen 0.0.0.0:6379 --password-file secret.txt

Commands: GET, SET (with NX, XX, EX, PX), ADD, DEL, EXISTS, MGET, MSET, SCAN, PING, INFO, AUTH.")]
pub(crate) struct Serve {
    #[command(flatten)]
    store: StoreArgs,
    /// The IP address and the port. Any address but a loopback one needs a password
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:6379")]
    listen: SocketAddr,
    /// A file whose first line is the password that clients must give
    #[arg(long, value_name = "FILE")]
    password_file: Option<PathBuf>,
    /// Make every write survive power loss before it is acknowledged
    #[arg(long)]
    sync: bool,
    /// Refuse connections beyond this many
    #[arg(long, value_name = "COUNT", default_value_t = 256)]
    #[arg(value_parser = clap::value_parser!(u16).range(1..))]
    max_connections: u16,
    /// Refuse a request that is larger, and an MGET whose values are
    #[arg(long, value_name = "SIZE", default_value = "16m")]
    #[arg(value_parser = |text: &str| parse_size(text, KIB..=GIB))]
    max_request: u64,
    #[command(flatten)]
    keyspace: KeyspaceChoice,
    #[command(flatten)]
    policy: StorePolicy,
}

impl Serve {
    pub(super) fn run(self) -> Result<()> {
        let address = self.listen;
        let password = self.password_file.as_deref().map(read_password).transpose()?;
        if password.is_none() && !address.ip().to_canonical().is_loopback() {
            let problem = format!("{address} is not a loopback address; give it --password-file");
            return Err(Failure::Usage(problem).into());
        }
        let listener =
            TcpListener::bind(address).with_context(|| format!("cannot listen on {address}"))?;
        let options = self.store.options().policy(self.policy.for_records(LIKELY_RECORDS));
        let db = options.sync_writes(self.sync).open(&self.store.directory)?;
        let keyspace = self.keyspace.find_or_create(&db)?;
        let limits =
            Limits { connections: self.max_connections.into(), request: self.max_request as usize };
        Server::new(db.clone(), keyspace, password, limits).run(&listener)?;
        db.sync()?;
        drop(db);
        console::note("closed the store");
        Ok(())
    }
}

fn read_password(path: &Path) -> Result<String> {
    let name = path.display();
    let text = fs::read_to_string(path).with_context(|| format!("cannot read {name} as UTF-8"))?;
    match text.trim_start_matches('\u{feff}').lines().next() {
        Some(password) if !password.is_empty() => Ok(password.into()),
        _ => Err(Failure::Usage(format!("the first line of {name} has no password")).into()),
    }
}
