//! A policy as it is spelled in an argument: `NAME[:SETTING=VALUE]...`.

use std::f64::consts::LN_2;
use std::fmt;
use std::str::FromStr;

use clap::ValueEnum;
use thermocline::{Hhdi, Ltu, Policy, Siberia};

use crate::units::{CountOrPercent, parse_share};

/// For `--help`.
pub(crate) const SETTINGS: &str = "\
Settings follow a policy's name, as in hhdi:alpha=1.5:heat=90%:
  hhdi     alpha, storage (the storage threshold), heat (the heat threshold)
  ltu      alpha, beta (a number, or alpha for the same as that)
  siberia  alpha, sample (the share of accesses logged), slice (the accesses in one)";

/// With `beta=alpha` and no α, a temperature halves in this many accesses for each record.
const LTU_HALF_LIFE: f64 = 4.0;
const NO_SUCH_SETTING: &str = "this policy has no such setting; --help lists them";

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub(crate) enum Baseline {
    Lru,
    Lfu,
    #[value(name = "lru-2")]
    Lru2,
    Arc,
    S3Fifo,
    Dlk,
    Opt,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum PolicyKind {
    Engine(Policy),
    Baseline(Baseline),
}

#[derive(Clone, Debug)]
pub(crate) struct PolicyChoice {
    spelling: String,
    kind: PolicyKind,
    ltu_alpha: Option<f64>,
    is_beta_alpha: bool,
    /// HHDI's thresholds, which a simulation has to apply itself.
    pub(crate) storage_threshold: Option<f64>,
    pub(crate) heat_threshold: Option<f64>,
    /// The records that leave together, in a simulation.
    pub(crate) evict: Option<CountOrPercent>,
}

impl PolicyChoice {
    /// The policy for a fast tier that holds so many records.
    pub(crate) fn kind(&self, records: usize) -> PolicyKind {
        match self.kind {
            PolicyKind::Engine(Policy::Ltu(ltu)) if self.is_beta_alpha => {
                let rate = self.ltu_alpha.unwrap_or(LN_2 / (LTU_HALF_LIFE * records.max(1) as f64));
                PolicyKind::Engine(ltu.alpha(rate).beta(rate).into())
            }
            kind => kind,
        }
    }

    fn set(&mut self, setting: &str, value: &str) -> Result<(), String> {
        let number = || value.parse::<f64>().map_err(|_| "expected a number");
        let policy = match (self.kind, setting) {
            (PolicyKind::Baseline(Baseline::Lru | Baseline::Lfu | Baseline::Lru2), "evict")
            | (PolicyKind::Engine(_), "evict") => {
                self.evict = Some(value.parse()?);
                return Ok(());
            }
            (PolicyKind::Engine(policy), _) => policy,
            (PolicyKind::Baseline(_), _) => return Err(NO_SUCH_SETTING.into()),
        };
        self.kind = PolicyKind::Engine(match (policy, setting) {
            (Policy::Hhdi(hhdi), "alpha") => hhdi.alpha(number()?).into(),
            (Policy::Hhdi(hhdi), "storage") => {
                hhdi.storage_threshold(*self.storage_threshold.insert(parse_share(value)?)).into()
            }
            (Policy::Hhdi(hhdi), "heat") => {
                hhdi.heat_threshold(*self.heat_threshold.insert(parse_share(value)?)).into()
            }
            (Policy::Ltu(ltu), "alpha") => ltu.alpha(*self.ltu_alpha.insert(number()?)).into(),
            (Policy::Ltu(ltu), "beta") => {
                self.is_beta_alpha = value == "alpha";
                if self.is_beta_alpha { policy } else { ltu.beta(number()?).into() }
            }
            (Policy::Siberia(siberia), "alpha") => siberia.alpha(number()?).into(),
            (Policy::Siberia(siberia), "sample") => siberia.sample_rate(parse_share(value)?).into(),
            (Policy::Siberia(siberia), "slice") => {
                siberia.slice(value.parse().map_err(|_| "expected a count")?).into()
            }
            _ => return Err(NO_SUCH_SETTING.into()),
        });
        Ok(())
    }
}

impl FromStr for PolicyChoice {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let spelling = text.trim().to_ascii_lowercase();
        let mut parts = spelling.split(':');
        let kind = match parts.next().unwrap_or_default() {
            "adaptive" => PolicyKind::Engine(Policy::Adaptive),
            "hhdi" => PolicyKind::Engine(Hhdi::new().into()),
            "ltu" => PolicyKind::Engine(Ltu::new().into()),
            "siberia" => PolicyKind::Engine(Siberia::new().into()),
            name => PolicyKind::Baseline(Baseline::from_str(name, true).map_err(|_| {
                "expected adaptive, hhdi, ltu or siberia, or in a simulation lru, lfu, lru-2, arc, \
                 s3-fifo, dlk or opt"
            })?),
        };
        let mut choice = Self {
            spelling: spelling.clone(),
            kind,
            ltu_alpha: None,
            is_beta_alpha: false,
            storage_threshold: None,
            heat_threshold: None,
            evict: None,
        };
        for part in parts {
            let (setting, value) =
                part.split_once('=').ok_or("expected SETTING=VALUE after a colon")?;
            choice.set(setting, value).map_err(|problem| format!("{setting}: {problem}"))?;
        }
        if choice.evict.is_some() && choice.heat_threshold.is_some() {
            return Err("evict and heat both say how many records leave; give one".into());
        }
        Ok(choice)
    }
}

impl fmt::Display for PolicyChoice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.spelling)
    }
}

/// The policy of a real store.
#[derive(clap::Args)]
pub(crate) struct StorePolicy {
    /// adaptive, hhdi, ltu or siberia, with any of the settings that simulate --help lists
    #[arg(long, value_name = "POLICY", default_value = "adaptive")]
    #[arg(value_parser = parse_for_store)]
    policy: PolicyChoice,
}

fn parse_for_store(text: &str) -> Result<PolicyChoice, String> {
    match text.parse()? {
        PolicyChoice { kind: PolicyKind::Baseline(_), .. } => {
            Err("only simulate has that; a store has adaptive, hhdi, ltu or siberia".into())
        }
        PolicyChoice { evict: Some(_), .. } => {
            Err("only simulate has evict; a store goes by its watermarks".into())
        }
        choice => Ok(choice),
    }
}

impl StorePolicy {
    /// The policy for a fast tier that holds about so many records.
    pub(crate) fn for_records(&self, records: u64) -> Policy {
        match self.policy.kind(records as usize) {
            PolicyKind::Engine(policy) => policy,
            PolicyKind::Baseline(_) => Policy::default(),
        }
    }
}

impl fmt::Display for StorePolicy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.policy.fmt(f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn settings_reach_the_engine() {
        let hhdi = Hhdi::new().alpha(2.0).storage_threshold(0.5).heat_threshold(0.75);
        let spellings: [(&str, Policy); 4] = [
            ("HHDI:alpha=2:storage=50%:heat=0.75", hhdi.into()),
            ("ltu:beta=alpha:alpha=0.5", Ltu::new().alpha(0.5).beta(0.5).into()),
            ("ltu:beta=alpha", Ltu::new().alpha(LN_2 / 40.0).beta(LN_2 / 40.0).into()),
            ("siberia:sample=50%:slice=9", Siberia::new().sample_rate(0.5).slice(9).into()),
        ];
        for (text, policy) in spellings {
            assert_eq!(text.parse::<PolicyChoice>().unwrap().kind(10), PolicyKind::Engine(policy));
        }
    }
}
