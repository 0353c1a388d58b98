//! A guest that stays up and tries the boards that it is handed. `fixtures/lab/trials` is its side.

use std::path::PathBuf;
use std::thread::{self, Scope, ScopedJoinHandle};
use std::time::{Duration, Instant};
use std::{env, fs, io, panic};

use nix::sys::signal::{SigSet, SigmaskHow, Signal};
use tempfile::TempDir;

use super::draft::Draft;
use super::trial::{End, Trial};
use crate::lab::cache::Cache;
use crate::lab::error::{At, Error, Result};
use crate::lab::parameters::Parameters;
use crate::lab::places::Places;
use crate::lab::setup::Setup;
use crate::lab::{Args, ProbeOrder, boot, host, overlay};

const SCRIPT: &str = include_str!("../../../fixtures/lab/trials");
/// Boards are never unplugged, and the kernel has only 256 sub-device nodes.
const TRIALS_PER_BOOT: usize = 200;
/// A kernel that has this option, such as Linux 6.1, has GPIO numbers for only a few boards.
const FEW_GPIOS: (&str, usize) = ("CONFIG_ARCH_NR_GPIO=", 28);
/// For one probe, and the boot before it.
const PATIENCE: Duration = Duration::from_secs(120);
const POLL: Duration = Duration::from_millis(10);

pub struct Guest<'scope, 'env> {
    scope: &'scope Scope<'scope, 'env>,
    args: &'env Args,
    cache: &'env Cache,
    boot: Option<Boot<'scope>>,
}

struct Boot<'scope> {
    /// The guest's /out.
    shared: TempDir,
    thread: ScopedJoinHandle<'scope, Result<u8>>,
    /// The modules that it has, with their contents.
    loaded: Vec<(String, Vec<u8>)>,
    trials: usize,
    most_trials: usize,
    parameters: Parameters,
}

impl<'env> Guest<'_, 'env> {
    /// Lends `work` a guest, which boots when it is first needed and again after a crash.
    pub fn with<T>(
        args: &'env Args,
        cache: &'env Cache,
        work: impl FnOnce(&mut Guest<'_, 'env>) -> Result<T>,
    ) -> Result<T> {
        // These signals are left to the thread that watches QEMU, which stops it and reports back.
        let signals = SigSet::from_iter([Signal::SIGINT, Signal::SIGTERM, Signal::SIGHUP]);
        let before =
            signals.thread_swap_mask(SigmaskHow::SIG_BLOCK).map_err(io::Error::from).at("signals")?;
        let result = thread::scope(|scope| work(&mut Guest { scope, args, cache, boot: None }));
        before.thread_set_mask().map_err(io::Error::from).at("signals")?;
        result
    }

    /// Loads these modules of `setup`, if the guest lacks them, and plugs the draft in.
    pub fn offer(&mut self, setup: &'env Setup, modules: &[String], draft: &Draft) -> Result<Trial> {
        let mut boot = self.boot.take().map_or_else(|| self.start(setup), Ok)?;
        let directory = boot.hand_over(setup, modules, draft);
        let boot = self.boot.insert(boot);
        let directory = directory?;
        let start = Instant::now();
        let read = |name| host::read_lossy(&directory.join(name)).unwrap_or_default();
        while !read("end").ends_with('\n') && !boot.thread.is_finished() && start.elapsed() < PATIENCE {
            thread::sleep(POLL);
        }
        let (mut log, is_up) = (read("log"), !boot.thread.is_finished());
        let end = match read("end").trim() {
            "probed" => End::Probed,
            "asleep" => End::Asleep,
            "no-node" => End::NoNode,
            "refused" => End::Refused,
            "not-loaded" => End::NotLoaded,
            "crashed" => End::Crashed,
            _ if is_up => End::Hung,
            _ => {
                log = host::read_lossy(&boot.shared.path().join("kernel.log")).unwrap_or_default();
                if !log.contains("Kernel panic") {
                    return Err(self.lost(&log));
                }
                End::Crashed
            }
        };
        let trial = Trial::read(end, &log, &read("reads"));
        if boot.trials >= boot.most_trials || matches!(end, End::NotLoaded | End::Crashed | End::Hung) {
            self.stop();
        }
        Ok(trial)
    }

    /// Stops the guest, so that the next trial finds none of the modules of earlier ones.
    pub fn stop(&mut self) -> Option<Error> {
        let boot = self.boot.take()?;
        // If this cannot be written, the time limit ends the guest.
        let _ = fs::write(boot.shared.path().join("stop"), "");
        boot.thread.join().unwrap_or_else(|cause| panic::resume_unwind(cause)).err()
    }

    /// Why the guest ended by itself. Its log moves to where the user can still read it.
    fn lost(&mut self, log: &str) -> Error {
        let kept = self.args.out.join("kernel.log");
        match self.stop() {
            Some(Error::Guest { problem, .. }) => {
                host::write(&kept, log).err().unwrap_or(Error::Guest { problem, log: kept })
            }
            Some(error) => error,
            None => Error::Request("the guest stopped while a board was being worked out".to_owned()),
        }
    }
}

impl<'scope, 'env> Guest<'scope, 'env> {
    fn start(&self, setup: &'env Setup) -> Result<Boot<'scope>> {
        let shared = tempfile::tempdir().at(env::temp_dir())?;
        let script = shared.path().join("trials");
        host::write(&script, SCRIPT)?;
        let mut args = self.args.clone();
        (args.script, args.out, args.probe_order) =
            (Some(script), shared.path().to_owned(), ProbeOrder::Given);
        (args.harness, args.with) = (Vec::new(), Vec::new());
        let mut loaded = Vec::new();
        setup.modules.load("rig", &mut loaded)?;
        let has_few_gpios = host::read_lossy(&setup.kernel.path.join(".config"))?.contains(FEW_GPIOS.0);
        let most_trials = if has_few_gpios { FEW_GPIOS.1 } else { TRIALS_PER_BOOT };
        let (cache, parameters) = (self.cache, Parameters::of(&[], &args.parameter)?);
        let thread = self.scope.spawn(move || boot::run(&args, false, cache, setup, &[], Places::default()));
        Ok(Boot { shared, thread, loaded, trials: 0, most_trials, parameters })
    }
}

impl Drop for Guest<'_, '_> {
    fn drop(&mut self) {
        self.stop();
    }
}

impl Boot<'_> {
    /// Writes the next trial's directory.
    fn hand_over(&mut self, setup: &Setup, modules: &[String], draft: &Draft) -> Result<PathBuf> {
        self.trials += 1;
        let directory = self.shared.path().join(self.trials.to_string());
        let (before, mut list) = (self.loaded.len(), String::new());
        modules.iter().try_for_each(|module| setup.modules.load(module, &mut self.loaded))?;
        for (name, content) in &self.loaded[before..] {
            host::write(&directory.join(format!("{name}.ko")), content)?;
            list.extend([name, " ", self.parameters.get(name).unwrap_or_default(), "\n"]);
        }
        let board = draft.board(&format!("t{}.toml", self.trials))?;
        let blob = overlay::compile(&board.name, &overlay::source(&board, false), &directory)?;
        host::write(&directory.join("boards").join(format!("{}.dtbo", board.name)), blob)?;
        let unready = directory.join("modules");
        host::write(&unready, list)?;
        fs::rename(&unready, directory.join("ready")).at(&unready)?;
        Ok(directory)
    }
}
