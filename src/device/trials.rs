//! The rig's part in a trial: it lists a driver's steps, fails one, and counts what the driver keeps.
//!
//! `fixtures/lab/rig/trial.c` and `steps.c` explain the two files through which that goes.

use std::ops::RangeInclusive;
use std::{fmt, fs, io};

use nix::errno::Errno;

use super::binding::Binding;

const TRIAL: &str = "/sys/kernel/debug/rig/trial";
const STEPS: &str = "/sys/kernel/debug/rig/steps";
/// With a byte in its low bits, this makes a read give that byte.
const FILL: i32 = 0x100;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StepKind {
    Allocation,
    DmaAllocation,
    Read,
    Write,
    ClockRequest,
    SupplyRequest,
    LineRequest,
    Enabling,
    Property,
    /// Of a sub-device, a notifier, a node or an interrupt handler.
    Registration,
    GetRate,
    SetRate,
}

/// Something that a driver does and that can fail, at one place in its code.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Step {
    index: usize,
    pub kind: StepKind,
    /// How often it was taken.
    pub count: u32,
    /// False where the driver need not learn of an error, as in another driver's transfer or in a power-down.
    pub is_own: bool,
    /// The name of a property, a clock and so on.
    pub name: String,
    /// The innermost return address in the driver.
    pub address: u64,
    pub callee: String,
    /// The driver's part of the stack, innermost first, each as `function+offset/size`.
    pub frames: Vec<String>,
}

/// What the rig does to a driver.
#[derive(Clone, Debug)]
pub enum Mishap {
    /// At the given taking of the step, counted from 1, or at each.
    Error(Step, Option<u32>, Errno),
    /// Each byte that the step reads at these takings is this one.
    Fill(Step, RangeInclusive<u32>, u8),
    AbsentChip,
    InvertedBits,
    Lanes(u32),
    FasterClock,
}

/// Memory that was allocated under a driver, and is still in use.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Allocation {
    /// It is lower for an older one.
    pub serial: u32,
    pub size: u64,
    /// Whether the trial before has left memory from the same place.
    pub piles_up: bool,
    pub callee: String,
    pub frame: String,
}

/// What has changed since [`Trials::begin`].
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Balance {
    pub has_struck: bool,
    /// Whether the transfer that failed was sent again.
    pub was_repeated: bool,
    /// Of all that the driver has sent on the bus.
    pub checksum: i32,
    /// Enables less disables.
    pub clocks: i32,
    pub supplies: i32,
    /// Whether a clock that the runtime suspend callback switches off is on while the device is suspended.
    pub has_restless_clock: bool,
    pub usage_count: i32,
    /// How often runtime PM is disabled now. It is 1 for a device without a driver.
    pub disable_depth: i32,
    /// Whether a runtime PM callback has failed, after which the PM core calls none.
    pub has_pm_error: bool,
    /// `None` without KASAN, which alone knows of all that is freed.
    pub allocations: Option<Vec<Allocation>>,
    /// The device tree nodes whose reference count has moved. `None` if the device has no node.
    pub nodes: Option<Vec<(String, i32)>>,
}

/// The rig, watching one device until this is dropped.
pub struct Trials(());

fn command(text: &str) -> io::Result<()> {
    fs::write(TRIAL, text)
}

/// `function+offset/size [module]` without the module.
fn frame(text: &str) -> String {
    text.split(' ').next().unwrap_or_default().to_owned()
}

/// A frame's function, without what the compiler has added to its name.
pub fn function(frame: &str) -> &str {
    frame.split(['+', '.', ' ']).next().unwrap_or_default()
}

impl Trials {
    /// `None` outside the lab.
    pub fn watch(binding: &Binding) -> Option<Self> {
        command(&format!("watch {} {}", binding.bus, binding.device)).ok().map(Self)
    }

    pub fn forget_steps(&self) -> io::Result<()> {
        command("list")
    }

    /// Those taken since they were last forgotten.
    pub fn steps(&self) -> io::Result<Vec<Step>> {
        Ok(fs::read_to_string(STEPS)?.lines().enumerate().filter_map(step).collect())
    }

    /// An unbound chip also gets its first register values back.
    pub fn begin(&self) -> io::Result<()> {
        command("begin")
    }

    pub fn arm(&self, mishap: &Mishap) -> io::Result<()> {
        command(&match mishap {
            Mishap::Error(step, nth, errno) => {
                // User space has no name for EPROBE_DEFER, and sees it as EAGAIN.
                let code = if *errno == Errno::EAGAIN { 517 } else { *errno as i32 };
                format!("fail {} {} {} -{code}", step.index, nth.unwrap_or(1), nth.unwrap_or(u32::MAX))
            }
            Mishap::Fill(step, passes, byte) => {
                // A driver that polls takes the step more often than it did.
                let last = if *passes.end() == step.count { u32::MAX } else { *passes.end() };
                format!("fail {} {} {last} {}", step.index, passes.start(), FILL | i32::from(*byte))
            }
            Mishap::AbsentChip => "absent".to_owned(),
            Mishap::InvertedBits => "invert".to_owned(),
            Mishap::Lanes(lanes) => format!("lanes {lanes}"),
            Mishap::FasterClock => "faster 1".to_owned(),
        })
    }

    pub fn disarm(&self) -> io::Result<()> {
        command("disarm")
    }

    /// Undoes what the driver has left wrong in its runtime PM state.
    pub fn mend(&self) -> io::Result<()> {
        command("mend")
    }

    /// Waits for deferred probes, and cuts an autosuspend delay short.
    pub fn settle(&self) -> io::Result<()> {
        command("settle")
    }

    /// It settles first.
    pub fn balance(&self) -> io::Result<Balance> {
        Ok(balance(&fs::read_to_string(TRIAL)?))
    }
}

impl Drop for Trials {
    fn drop(&mut self) {
        let _ = command("watch");
    }
}

fn step((index, line): (usize, &str)) -> Option<Step> {
    let fields = Vec::from_iter(line.split('\t'));
    let [kind, count, is_own, name, address, callee, frames @ ..] = &fields[..] else { return None };
    let kind = match *kind {
        "allocation" => StepKind::Allocation,
        "dma-allocation" => StepKind::DmaAllocation,
        "read" => StepKind::Read,
        "write" => StepKind::Write,
        "clock-request" => StepKind::ClockRequest,
        "supply-request" => StepKind::SupplyRequest,
        "line-request" => StepKind::LineRequest,
        "enabling" => StepKind::Enabling,
        "property" => StepKind::Property,
        "registration" => StepKind::Registration,
        "get-rate" => StepKind::GetRate,
        "set-rate" => StepKind::SetRate,
        _ => return None,
    };
    Some(Step {
        index,
        kind,
        count: count.parse().ok()?,
        is_own: *is_own == "1",
        name: (*name).to_owned(),
        address: u64::from_str_radix(address, 16).ok()?,
        callee: function(callee).to_owned(),
        frames: frames.iter().map(|text| frame(text)).collect(),
    })
}

fn balance(text: &str) -> Balance {
    let mut balance = Balance::default();
    for fields in text.lines().map(|line| Vec::from_iter(line.split('\t'))) {
        let number = fields.get(1).and_then(|field| field.parse().ok()).unwrap_or(0);
        match fields[..] {
            ["struck", _] => balance.has_struck = number != 0,
            ["repeated", _] => balance.was_repeated = number != 0,
            ["checksum", _] => balance.checksum = number,
            ["clocks", _] => balance.clocks = number,
            ["restless", _] => balance.has_restless_clock = number != 0,
            ["supplies", _] => balance.supplies = number,
            ["usage", _] => balance.usage_count = number,
            ["disabled", _] => balance.disable_depth = number,
            ["pm-error", _] => balance.has_pm_error = number != 0,
            ["nodes", _] => balance.nodes = (number > 0).then(Vec::new),
            ["node", _, path] => balance.nodes.get_or_insert_default().push((path.to_owned(), number)),
            ["allocations"] => balance.allocations = Some(Vec::new()),
            ["allocation", _, size, piles_up, callee, site] => {
                balance.allocations.get_or_insert_default().push(Allocation {
                    serial: number as u32,
                    size: size.parse().unwrap_or_default(),
                    piles_up: piles_up == "1",
                    callee: function(callee).to_owned(),
                    frame: frame(site),
                });
            }
            _ => {}
        }
    }
    balance
}

/// Names a call of the driver that allocates.
pub fn describe_call(callee: &str, frame: &str) -> String {
    let callee = callee.trim_start_matches("rig_wrap_").trim_start_matches('_');
    let is_allocator =
        callee.contains("malloc") || callee.ends_with("_noprof") || callee.starts_with("trace_");
    let what = if is_allocator { "an allocation".to_owned() } else { format!("the call to {callee}") };
    format!("{what} in {}", function(frame))
}

impl Step {
    /// The functions of the driver in which it is taken.
    pub fn place(&self) -> String {
        Vec::from_iter(self.frames.iter().map(|frame| function(frame))).join(" < ")
    }

    pub fn frame(&self) -> &str {
        self.frames.first().map_or("", String::as_str)
    }
}

/// A clause that follows "in which".
impl fmt::Display for Mishap {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (step, nth, errno) = match self {
            Self::Error(step, nth, errno) => (step, nth, errno),
            Self::Fill(step, passes, byte) => {
                write!(out, "the read in {} gives {byte:#04x} bytes", step.place())?;
                let (first, last, all) = (passes.start(), passes.end(), step.count);
                return if *passes == (1..=all) {
                    Ok(())
                } else {
                    write!(out, " (at passes {first} to {last} of {all})")
                };
            }
            Self::AbsentChip => return out.write_str("the chip does not answer"),
            Self::InvertedBits => return out.write_str("the chip has another id"),
            Self::Lanes(lanes) => {
                return write!(out, "data-lanes has {}", crate::text::count(*lanes as usize, "lane"));
            }
            Self::FasterClock => return out.write_str("the clock is an eighth faster"),
        };
        let (name, place) = (&step.name, step.place());
        let named =
            |what: &str| if name.is_empty() { format!("a {what}") } else { format!("the {what} \"{name}\"") };
        match step.kind {
            StepKind::Allocation => {
                write!(out, "{} finds no memory", describe_call(&step.callee, step.frame()))
            }
            StepKind::DmaAllocation => write!(out, "a DMA allocation in {place} finds no memory"),
            StepKind::Property => write!(out, "the firmware has no {name}"),
            StepKind::Registration => write!(out, "{name} in {place} gives {errno:?}"),
            StepKind::Read => write!(out, "a read in {place} gives {errno:?}"),
            StepKind::Write => write!(out, "a write in {place} gives {errno:?}"),
            StepKind::Enabling => write!(out, "enabling {name} in {place} gives {errno:?}"),
            StepKind::GetRate | StepKind::SetRate => {
                write!(out, "setting a clock's rate in {place} gives {errno:?}")
            }
            StepKind::ClockRequest | StepKind::SupplyRequest | StepKind::LineRequest => {
                let what = match step.kind {
                    StepKind::ClockRequest => "clock",
                    StepKind::SupplyRequest => "supply",
                    _ => "GPIO",
                };
                let error =
                    if *errno == Errno::EAGAIN { "EPROBE_DEFER".to_owned() } else { format!("{errno:?}") };
                write!(out, "the request for {} in {place} gives {error}", named(what))
            }
        }?;
        match nth.filter(|_| step.count > 1) {
            Some(nth) => write!(out, " (at pass {nth} of {})", step.count),
            None => Ok(()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_failed_step_is_named_by_the_driver_s_functions() {
        let line = "write\t30\t1\t\tffffffffa0001234\tregmap_write\tcam_write.isra.0+0x1f/0x40 [cam]\tcam_start+0x54/0x90 [cam]";
        let step = step((7, line)).unwrap();
        assert_eq!(
            (step.index, step.address, step.frame()),
            (7, 0xffff_ffff_a000_1234, "cam_write.isra.0+0x1f/0x40")
        );
        assert_eq!(
            Mishap::Error(step, Some(30), Errno::EIO).to_string(),
            "a write in cam_write < cam_start gives EIO (at pass 30 of 30)"
        );
    }

    #[test]
    fn a_device_without_a_firmware_node_has_no_count_of_references() {
        assert_eq!(balance("clocks\t-1\nnodes\t0\n"), Balance { clocks: -1, ..Balance::default() });
        assert_eq!(balance("nodes\t9\nnode\t2\t/a/port\n").nodes, Some(vec![("/a/port".to_owned(), 2)]));
    }
}
