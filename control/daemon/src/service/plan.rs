//! What the daemon is to run: the command line laid over the config file.

use std::{collections::BTreeMap, path::PathBuf};

use anyhow::{Result, ensure};
use clap::{Args, ValueHint};
use meshpace_core::{Keys, Policy, Settings};

use crate::{
    config::{self, Config, MAX_INTERFACES},
    export::Endpoint,
    netlink::interface_name,
};

#[derive(Args, Default)]
pub struct RunArgs {
    /// The mesh interfaces, such as mesh0 [default: those with a table in the config file]
    #[arg(value_name = "IFACE", value_parser = interface_name)]
    pub interfaces: Vec<String>,
    /// This node joins the mesh to the outside [default: if its default route leaves the mesh]
    #[arg(long)]
    pub gateway: bool,
    /// This node is no gateway, whatever its routes say
    #[arg(long, conflicts_with = "gateway")]
    pub no_gateway: bool,
    /// The controller [default: auto]
    #[arg(long, value_name = "P")]
    pub policy: Option<Policy>,
    /// The mesh's key, from `meshpace keygen`
    #[arg(long, value_name = "F", value_hint = ValueHint::FilePath)]
    pub key_file: Option<PathBuf>,
    /// Coordinate without a key; anyone in range can lie, but what a lie can do is bounded
    #[arg(long, conflicts_with = "key_file")]
    pub open: bool,
    /// A TOML file of settings, read again on SIGHUP; flags win over it
    #[arg(long, value_name = "F", value_hint = ValueHint::FilePath)]
    pub config: Option<PathBuf>,
    /// Where to serve /metrics, or `off` [default: 127.0.0.1:9468]
    #[arg(long, value_name = "ADDR")]
    pub metrics: Option<Endpoint>,
    /// Measure and show what would be limited, and touch no packet
    #[arg(long)]
    pub observe: bool,
}

pub struct Plan {
    pub metrics: Option<Endpoint>,
    pub interfaces: BTreeMap<String, Job>,
}

/// How one interface is to be run.
#[derive(Clone)]
pub struct Job {
    pub settings: Settings,
    pub keys: Option<Keys>,
    pub warning: Option<String>,
}

impl Job {
    /// Reads the key file that the settings name.
    pub fn new(settings: Settings) -> Result<Self> {
        let key_file = settings.key_file.as_deref();
        Ok(Self {
            keys: key_file.map(config::read_keys).transpose()?,
            warning: key_file.and_then(config::key_exposure),
            settings,
        })
    }
}

impl RunArgs {
    /// Reads every file, so that a plan that exists can be carried out.
    pub fn plan(&self) -> Result<Plan> {
        let config = self.config.as_deref().map(Config::read).transpose()?;
        let config = config.unwrap_or_default();
        let mut names: Vec<_> = self.interfaces.iter().collect();
        if names.is_empty() {
            names.extend(config.interfaces.keys());
        }
        ensure!(
            !names.is_empty(),
            "no interface is named: write `meshpace run mesh0`, or add [interface.mesh0] to the config file"
        );
        ensure!(
            names.len() <= MAX_INTERFACES,
            "one daemon runs at most {MAX_INTERFACES} interfaces"
        );
        let mut interfaces = BTreeMap::new();
        for name in names {
            let mut settings = config.settings_of(name).clone();
            if self.gateway || self.no_gateway {
                settings.gateway_override = Some(self.gateway);
            }
            settings.observe |= self.observe;
            settings.open |= self.open;
            settings.policy = self.policy.unwrap_or(settings.policy);
            settings.key_file = self.key_file.clone().or(settings.key_file);
            interfaces.insert(name.clone(), Job::new(settings)?);
        }
        Ok(Plan {
            metrics: self.metrics.or(config.metrics),
            interfaces,
        })
    }
}
