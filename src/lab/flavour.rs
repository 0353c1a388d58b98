//! Which kernel to boot: the options that choose it, its source and its configuration.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::Once;

use super::arch::Arch;
use super::cache::Cache;
use super::edit::Edited;
use super::error::{Error, Result};
use super::kernel::config::{Config, Origin, Setting};
use super::kernel::{Kernel, Recipe, instruments};
use super::source::Source;
use super::{fixtures, host};
use crate::input::{MIB, Text};
use crate::overwrite::Named;

const STANDARD_SERIES: (u32, u32) = (6, 12);
/// In base.config, but lost without harm: one needs a compiler that has it, and one the driver `cal`.
const DISPENSABLE: &[&str] = &["CONFIG_INIT_STACK_ALL_ZERO", "CONFIG_VIDEO_TI_CAL_MC"];
/// In thorough.config. Before Linux 6.2 x86-64 lacks it, and no allocation is failed there.
const STACK_FILTER: &str = "CONFIG_FAULT_INJECTION_STACKTRACE_FILTER";
const STREAMS_SWITCH: (&str, &str) =
    ("drivers/media/v4l2-core/v4l2-subdev.c", "bool v4l2_subdev_enable_streams_api;");

/// One run may ask for its kernel several times.
static SAY_RELEASE: Once = Once::new();

#[derive(Clone, Debug, clap::Args)]
pub struct Choice {
    /// Which kernel to boot
    #[arg(long, default_value = "standard")]
    pub flavour: Flavour,
    /// The guest's architecture
    #[arg(long, default_value = "x86-64")]
    pub arch: Arch,
    /// Add the kernel's checkers, `--risky`, and the suite `lifecycle`, which unbinds drivers and fails their steps
    #[arg(long)]
    pub thorough: bool,
    /// Say how much of each driver ran, and write coverage.info; this boots the kernel of --thorough
    #[arg(long)]
    pub coverage: bool,
    /// Build the kernel from this source tree, which is only read
    #[arg(long = "kernel", value_name = "TREE")]
    pub tree: Option<PathBuf>,
    /// Add these options, written as in .config, to the kernel's configuration (repeatable)
    #[arg(long, value_name = "FRAGMENT")]
    config: Vec<PathBuf>,
    /// Change a driver for this boot, as this edit file says (repeatable)
    #[arg(long, value_name = "FILE")]
    edit: Vec<PathBuf>,
    /// The streams API, which stock kernels have switched off
    #[arg(long, value_name = "STATE", default_value = "on")]
    streams: Switch,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Flavour {
    /// Debian's linux-source-6.12
    Standard,
    /// The same with KASAN, UBSAN, lockdep and checks for sleeping in atomic context
    Checked,
    /// The newest linux-source in Debian's backports, which apt fetches
    Latest,
    /// Debian's linux-source-6.1
    #[value(name = "6.1")]
    Old,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
enum Switch {
    On,
    Off,
}

impl Choice {
    pub fn source(&self, cache: &Cache) -> Result<Source> {
        match (&self.tree, self.flavour) {
            (Some(tree), _) => Source::user(cache, tree),
            (None, Flavour::Latest) => Source::latest(cache),
            (None, Flavour::Old) => Source::debian(cache, "linux-source-6.1"),
            (None, Flavour::Standard | Flavour::Checked) => Source::debian(cache, "linux-source-6.12"),
        }
    }

    pub fn is_latest(&self) -> bool {
        self.flavour == Flavour::Latest
    }

    /// Reads the edit files and the fragments, as far as that needs no source.
    pub fn check_files(&self) -> Result<()> {
        for path in &self.edit {
            Edited::check(&Text::read(path, MIB)?)?;
        }
        for path in &self.config {
            Config::default().merge(&Text::read(path, MIB)?, &Origin::Spare)?;
        }
        Ok(())
    }

    pub fn files(&self) -> Vec<Named> {
        let edits = self.edit.iter().map(|path| Named::new("--edit", path));
        edits.chain(self.config.iter().map(|path| Named::new("--config", path))).collect()
    }

    /// The changes to the tree's drivers that this boot has.
    pub fn edits(&self, tree: &Path) -> Result<Edited> {
        let mut edited = Edited::default();
        let (file, switch) = STREAMS_SWITCH;
        if self.streams == Switch::On && host::read_lossy(&tree.join(file))?.contains(switch) {
            for text in fixtures::directory("kernel").filter(|text| text.name == "streams.toml") {
                edited.apply(tree, &text)?;
            }
        }
        for path in &self.edit {
            edited.apply(tree, &Text::read(path, MIB)?)?;
        }
        Ok(edited)
    }

    /// The flavour's kernel, with a module for each of `symbols`, such as `CONFIG_VIDEO_IMX219`.
    pub fn kernel(&self, cache: &Cache, source: &Source, symbols: &BTreeSet<&str>) -> Result<Kernel> {
        if self.is_latest() || source.live {
            SAY_RELEASE.call_once(|| eprintln!("lab: the kernel is Linux {}", source.release));
        }
        let is_checked = self.flavour == Flavour::Checked;
        let flavour = match (is_checked, self.is_instrumented()) {
            (false, false) => "standard",
            (false, true) => "thorough",
            (true, false) => "checked",
            (true, true) => "checked-thorough",
        };
        let (config, instruments) =
            (self.configuration(source, symbols)?, instruments::of_kernel(is_checked));
        Kernel::build(cache, &Recipe { source, platform: self.arch.platform(), flavour, config, instruments })
    }

    pub fn is_instrumented(&self) -> bool {
        self.thorough || self.coverage
    }

    /// The flavour's options, then the user's, then a module for each wanted symbol that they lack.
    fn configuration(&self, source: &Source, symbols: &BTreeSet<&str>) -> Result<Config> {
        let mut config = Config::default();
        for fragment in fixtures::directory("kernel") {
            if let Some(origin) = self.origin(&fragment.name, source) {
                config.merge(&fragment, &origin)?;
            }
        }
        let own = format!("{}.config", self.arch.platform().directory);
        for fragment in fixtures::directory("kernel").filter(|fragment| fragment.name == own) {
            config.merge(&fragment, &Origin::Lab)?;
        }
        for symbol in DISPENSABLE.iter().chain([&STACK_FILTER]) {
            config.attribute(symbol, Origin::Spare);
        }
        // Older kernels offer 9p, which carries the guest's files, only along with the IP stack.
        let nine_p = host::read_lossy(&source.path.join("fs/9p/Kconfig"));
        if nine_p.is_ok_and(|text| text.contains("depends on INET")) {
            config.set("CONFIG_INET", "y", Origin::Lab);
        }
        for path in &self.config {
            let fragment = Text::read(path, MIB)?;
            config.merge(&fragment, &Origin::User(fragment.name.clone()))?;
        }
        for symbol in symbols {
            match config.get(symbol) {
                None => config.set(symbol, "m", Origin::Driver),
                Some(Setting { origin: Origin::Spare, .. }) => config.attribute(symbol, Origin::Driver),
                Some(Setting { origin: Origin::User(fragment), value, .. }) if value == "n" => {
                    return Err(Error::Request(format!(
                        "{fragment} switches off {symbol}, which is a driver of this boot"
                    )));
                }
                Some(_) => {}
            }
        }
        Ok(config)
    }

    /// How much this kernel needs a file of fixtures/lab/kernel/, if it has it at all.
    fn origin(&self, file: &str, source: &Source) -> Option<Origin> {
        // A user's tree is built again and again, so it has only the drivers that are asked for.
        let is_full = matches!(self.flavour, Flavour::Standard | Flavour::Latest) && !source.live;
        match file {
            "base.config" => Some(Origin::Lab),
            "newer.config" if source.release.series > STANDARD_SERIES => Some(Origin::Lab),
            "checked.config" if self.flavour == Flavour::Checked || self.is_instrumented() => {
                Some(Origin::Lab)
            }
            "thorough.config" if self.is_instrumented() => Some(Origin::Lab),
            "few.config" => Some(Origin::Spare),
            "all.config" if is_full => Some(Origin::Spare),
            "latest.config" if is_full && self.is_latest() => Some(Origin::Spare),
            _ => None,
        }
    }
}
