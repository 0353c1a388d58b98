//! Which kernel to boot: the options that choose it, its source and its configuration.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use super::cache::Cache;
use super::edit::Edited;
use super::error::Result;
use super::kernel::{Kernel, Recipe};
use super::source::Source;
use super::{fixtures, host};
use crate::input::{MIB, Text};

const STREAMS_SWITCH: (&str, &str) =
    ("drivers/media/v4l2-core/v4l2-subdev.c", "bool v4l2_subdev_enable_streams_api;");

#[derive(Debug, clap::Args)]
pub struct Choice {
    /// Which kernel to boot
    #[arg(long, default_value = "standard")]
    pub flavour: Flavour,
    /// Build the kernel from this source tree, which is only read
    #[arg(long = "kernel", value_name = "TREE")]
    pub tree: Option<PathBuf>,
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
            (None, Flavour::Old) => Source::debian(cache, "linux-source-6.1"),
            (None, _) => Source::debian(cache, "linux-source-6.12"),
        }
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
        Kernel::build(cache, &self.recipe(source, symbols))
    }

    /// The flavour's configuration, with a module for each wanted symbol that it lacks.
    fn recipe<'a>(&self, source: &'a Source, symbols: &BTreeSet<&str>) -> Recipe<'a> {
        let (flavour, parts): (_, &[&str]) = match self.flavour {
            Flavour::Checked => ("checked", &["base", "few", "checked"]),
            Flavour::Standard if !source.live => ("standard", &["base", "few", "all"]),
            Flavour::Standard | Flavour::Old => ("standard", &["base", "few"]),
        };
        let chosen = |text: &Text| parts.iter().any(|part| text.name == format!("{part}.config"));
        let files = fixtures::directory("kernel").filter(chosen);
        let mut config = String::from_iter(files.map(|text| text.content));
        // Older kernels offer 9p, which carries the guest's files, only along with the IP stack.
        if host::read_lossy(&source.path.join("fs/9p/Kconfig"))
            .is_ok_and(|text| text.contains("depends on INET"))
        {
            config += "CONFIG_INET=y\n";
        }
        for symbol in symbols {
            if !config.contains(&format!("\n{symbol}=")) {
                config += &format!("{symbol}=m\n");
            }
        }
        Recipe { source, flavour, config }
    }
}
