//! Transactions that move money between accounts, and readers that must always find all of it.

use std::ops::Range;

use anyhow::{Context, Result, ensure};
use fastrand::Rng;
use thermocline::{Batch, Bytes, Db, Error};

use super::pauses::pause;
use super::scene::Scene;
use super::tally::Count;
use crate::crashtest::model::Model;
use crate::crashtest::records::{KeyId, ValueId};

/// Beyond every lane.
pub(super) const ACCOUNTS: Range<u32> = 100_000..100_008;
const OPENING_BALANCE: u32 = 1000;

fn account(number: u32) -> KeyId {
    KeyId { space: 0, number }
}

/// A balance is a value's serial. Some accounts are small rows, and some are not.
fn statement(number: u32, balance: u32) -> Vec<u8> {
    ValueId { serial: balance, len: 20 + number % 4 * 300, expires: 0 }.bytes()
}

fn balance(value: Option<Bytes>) -> Result<u32> {
    let value = ValueId::parse(&value.context("an account is missing")?);
    Ok(value.context("a balance is garbled")?.serial)
}

pub(super) fn open_accounts(db: &Db) -> Result<()> {
    let mut batch = Batch::new();
    ACCOUNTS.for_each(|it| batch.put(account(it).bytes(), statement(it, OPENING_BALANCE)));
    db.write(batch)?;
    Ok(db.sync()?)
}

pub(super) fn transfer(scene: &Scene, rng: &mut Rng) -> Result<()> {
    let mut numbers = Vec::from_iter(ACCOUNTS);
    rng.shuffle(&mut numbers);
    let (from, to, mut transaction) = (numbers[0], numbers[1], scene.db.transaction());
    let has = balance(transaction.get(account(from).bytes())?)?;
    let other = balance(transaction.get(account(to).bytes())?)?;
    let amount = rng.u32(..=has);
    transaction.put(account(from).bytes(), statement(from, has - amount));
    transaction.put(account(to).bytes(), statement(to, other + amount));
    (0..20).for_each(|_| pause());
    let committed = transaction.commit();
    if !matches!(committed, Err(Error::Conflict)) && scene.excuse(committed)?.is_some() {
        scene.tally.count(Count::Transfers);
    }
    // A rival must then find the conflict on the slow tier.
    if rng.u32(..20) == 0 {
        scene.excuse(scene.db.demote(account(ACCOUNTS.start).bytes()..))?;
    }
    Ok(())
}

pub(super) fn add_up(scene: &Scene, rng: &mut Rng) -> Result<()> {
    let (db, keys) = (&scene.db, Vec::from_iter(ACCOUNTS.map(|it| account(it).bytes())));
    let value_of = |record: thermocline::Result<(Bytes, Bytes)>| record.map(|it| Some(it.1));
    let values: thermocline::Result<Vec<_>> = match rng.u32(..4) {
        0 => db.multi_get(&keys),
        1 => db.range(keys[0].clone()..).map(value_of).collect(),
        2 => db.range(keys[0].clone()..).rev().map(value_of).collect(),
        _ => {
            let snapshot = db.snapshot();
            keys.iter().inspect(|_| pause()).map(|key| snapshot.get(key)).collect()
        }
    };
    scene.tally.count(Count::Reads);
    check_sum(values?.into_iter().map(balance).collect::<Result<_>>()?)
}

pub(super) fn check_accounts(found: &Model) -> Result<()> {
    let accounts = found.records.range(account(ACCOUNTS.start)..account(ACCOUNTS.end));
    check_sum(accounts.map(|(_, value)| value.serial).collect())
}

fn check_sum(balances: Vec<u32>) -> Result<()> {
    let (count, sum) = (ACCOUNTS.len(), ACCOUNTS.len() as u32 * OPENING_BALANCE);
    ensure!(
        (balances.len(), balances.iter().sum()) == (count, sum),
        "{count} accounts should have {sum} between them, and have {balances:?}"
    );
    Ok(())
}
