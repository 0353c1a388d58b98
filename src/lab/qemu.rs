//! Runs the guest.

use std::ffi::OsString;
use std::fs::{self, File};
use std::io;
use std::os::unix::process::ExitStatusExt;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};
use std::{env, thread};

use nix::sys::signal::{SigSet, Signal};
use nix::sys::signalfd::{SfdFlags, SignalFd};

use super::arch::{Platform, X86_64};
use super::cache::{self, Cache};
use super::console::Console;
use super::error::{At, Error, Result};
use super::host;
use crate::streams::Watched;

const OVERRIDE: &str = "SUBDEV_CONFORM_ACCEL";

/// `cma` sets aside the RAM for frames.
const COMMAND_LINE: &str = "quiet panic=-1 log_buf_len=4M fw_devlink=off cma=512M";
/// Working KVM reaches the end of a boot in a fraction of this.
const KVM_TRIAL: Duration = Duration::from_secs(5);
const RETRIES: usize = 2;
const POLL: Duration = Duration::from_millis(20);
/// A minute. The guest gives a pulse every 5 s. Polls are counted, since time also passes while the host sleeps.
const POLLS_WITHOUT_PULSE: u32 = 3000;
/// Two minutes, for the first pulse.
const POLLS_TO_BOOT: u32 = 6000;

pub struct Machine<'a> {
    pub platform: &'a Platform,
    pub image: &'a Path,
    pub initramfs: &'a Path,
    /// The guest's /host.
    pub shared: &'a Path,
    /// The guest's /out.
    pub out: &'a Path,
    pub log: &'a Path,
    /// Whether a guest whose pulse has stopped counts as frozen.
    pub must_pulse: bool,
    /// More words for the kernel's command line.
    pub options: &'a str,
}

#[derive(PartialEq, Eq)]
pub enum End {
    /// The guest stopped by itself.
    Stopped,
    TimeLimit,
    Frozen,
    Interrupted,
}

impl Machine<'_> {
    /// Passes the guest's output on as it comes.
    pub fn run(&self, cache: &Cache, limit: Duration) -> Result<End> {
        // With two emulated processors, one boot in some hundreds aborts QEMU or loses a timer and hangs.
        for _ in 0..RETRIES {
            match self.run_once(cache, limit) {
                Err(Error::Emulator(how))
                    if !Console::new(&host::read_lossy(self.log)?).command_started() =>
                {
                    let how = how.lines().next().unwrap_or_default().trim_end_matches(':');
                    eprintln!("lab: {how}; booting again");
                }
                end => return end,
            }
        }
        self.run_once(cache, limit)
    }

    fn run_once(&self, cache: &Cache, limit: Duration) -> Result<End> {
        let accelerator =
            if self.platform.is_native() { accelerator(cache, self.image)? } else { "tcg".to_owned() };
        let mut qemu = command(self.platform, &accelerator, self.image, self.log, self.options);
        qemu.arg("-initrd").arg(self.initramfs);
        for (tag, path) in [("host", self.shared), ("out", self.out)] {
            let share = format!("local,mount_tag={tag},security_model=none,multidevs=remap");
            qemu.arg("-virtfs").arg(with_path(&share, path));
        }
        let follow = |name| {
            let path = self.shared.join(name);
            host::write(&path, "")?;
            File::open(&path).at(&path)
        };
        let (mut stdout, mut stderr) = (follow("stdout")?, follow("stderr")?);
        let (mut pulse, mut silence) = (follow("pulse")?, None);
        // From here on these signals wait to be read, so that the guest's files still come back.
        let signals = SigSet::from_iter([Signal::SIGINT, Signal::SIGTERM, Signal::SIGHUP]);
        let flags = SfdFlags::SFD_NONBLOCK | SfdFlags::SFD_CLOEXEC;
        let signals = signals.thread_block().and_then(|()| SignalFd::with_flags(&signals, flags));
        let signals = signals.map_err(io::Error::from).at("signalfd")?;
        let mut polls = 0;
        let end = supervise(qemu, limit, || {
            polls += 1;
            // A reader that has gone away is no reason to lose the reports.
            let _ = io::copy(&mut stdout, &mut Watched(io::stdout()));
            let _ = io::copy(&mut stderr, &mut Watched(io::stderr()));
            let has_pulsed = io::copy(&mut pulse, &mut io::sink()).is_ok_and(|bytes| bytes > 0);
            silence = if has_pulsed { Some(0) } else { silence.map(|polls| polls + 1) };
            if matches!(signals.read_signal(), Ok(Some(_))) {
                return Some(End::Interrupted);
            }
            let is_stillborn = silence.is_none() && polls > POLLS_TO_BOOT;
            (is_stillborn || self.must_pulse && silence > Some(POLLS_WITHOUT_PULSE)).then_some(End::Frozen)
        })?;
        if end == End::Frozen && silence.is_none() {
            let log = self.log.display();
            return Err(Error::Emulator(format!(
                "the guest's kernel hung as it booted\nIts log is in {log}"
            )));
        }
        Ok(end)
    }
}

fn command(platform: &Platform, accelerator: &str, image: &Path, log: &Path, options: &str) -> Command {
    let mut qemu = Command::new("setpriv");
    qemu.args(["--pdeathsig", "KILL", platform.emulator.0, "-accel", accelerator])
        .args(platform.machine)
        .args(["-m", "1536M", "-smp", "2", "-nodefaults", "-no-user-config", "-no-reboot"])
        .args(["-nic", "none", "-display", "none", "-serial", "chardev:log", "-chardev"])
        .arg(with_path("file,id=log", log))
        .args(["-append", &format!("{} {COMMAND_LINE} {options}", platform.command_line), "-kernel"])
        .arg(image);
    qemu
}

/// Appends a path to a list of QEMU options, in which a comma is written twice.
fn with_path(options: &str, path: &Path) -> OsString {
    use std::os::unix::ffi::OsStringExt;
    let pieces = path.as_os_str().as_encoded_bytes().split(|&byte| byte == b',');
    let path = Vec::from_iter(pieces).join(&b",,"[..]);
    OsString::from_vec([options.as_bytes(), b",path=", &path].concat())
}

/// Calls `tick` while QEMU runs and once after. It gives a reason to stop, if there is one.
fn supervise(mut qemu: Command, limit: Duration, mut tick: impl FnMut() -> Option<End>) -> Result<End> {
    let complaints = tempfile::NamedTempFile::new().at(env::temp_dir())?;
    qemu.stdin(Stdio::null()).stdout(Stdio::null());
    qemu.stderr(complaints.reopen().at(complaints.path())?);
    let mut child = qemu.spawn().at("QEMU")?;
    let start = Instant::now();
    loop {
        let status = child.try_wait().at("QEMU")?;
        let reason = tick();
        match status {
            Some(_) if reason == Some(End::Interrupted) => return Ok(End::Interrupted),
            Some(status) if status.success() => return Ok(End::Stopped),
            Some(status) => {
                let output = host::quote_tail(host::read_lossy(complaints.path())?.lines());
                let output = format!("{output}\n  ({status})");
                let has_crashed = [Signal::SIGABRT, Signal::SIGSEGV]
                    .map(|signal| Some(signal as i32))
                    .contains(&status.signal());
                return Err(if has_crashed {
                    Error::Emulator(format!("QEMU crashed:\n{output}"))
                } else {
                    Error::Tool { job: "QEMU".to_owned(), output }
                });
            }
            None if reason.is_some() || start.elapsed() > limit => {
                child.kill().and_then(|()| child.wait()).at("QEMU")?;
                tick();
                return Ok(reason.unwrap_or(End::TimeLimit));
            }
            None => thread::sleep(POLL),
        }
    }
}

/// KVM if a kernel really boots with it: inside another virtual machine it may open and then hang.
/// The answer holds until the host restarts.
fn accelerator(cache: &Cache, image: &Path) -> Result<String> {
    match env::var(OVERRIDE) {
        Ok(choice) if choice == "kvm" || choice == "tcg" => return Ok(choice),
        Ok(choice) if !choice.is_empty() => {
            return Err(Error::Request(format!("{OVERRIDE} must be kvm or tcg, not {choice:?}")));
        }
        _ => {}
    }
    if File::options().read(true).write(true).open("/dev/kvm").is_err() {
        return Ok("tcg".to_owned());
    }
    let boot = fs::read("/proc/sys/kernel/random/boot_id").unwrap_or_default();
    let trial = cache.entry(&format!("kvm/{}", cache::key(boot)), |directory| {
        // With no file system, a kernel that gets all the way panics and so ends QEMU.
        let log = directory.join("log");
        let ended = supervise(command(&X86_64, "kvm", image, &log, ""), KVM_TRIAL, || None)
            .is_ok_and(|end| end == End::Stopped);
        let works = ended && host::read_lossy(&log)?.contains("No working init");
        host::write(&directory.join("answer"), if works { "kvm" } else { "tcg" })
    })?;
    host::read_lossy(&trial.join("answer"))
}
