//! Watches register writes through the kernel's tracepoints.
//!
//! A worker makes a trace instance of its own when it first needs one, so no other user of tracing is disturbed.

use std::fs::{self, File};
use std::io::{self, Read};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use super::seam::{BusWatch, Node, task_name};

const INSTANCES: [&str; 2] = ["/sys/kernel/tracing/instances", "/sys/kernel/debug/tracing/instances"];
const I2C_EVENTS: [&str; 4] = ["i2c/i2c_write", "i2c/i2c_read", "smbus/smbus_write", "smbus/smbus_read"];
const REGMAP_EVENTS: [&str; 2] = ["regmap/regmap_reg_write", "regmap/regmap_hw_write_start"];
/// The most trace text that is read after one call.
const TEXT_LIMIT: u64 = 8 << 20;

/// How the hardware is reached.
#[derive(Debug, PartialEq, Eq)]
enum Bus {
    /// The adapter's name. A multiplexer above it is switched on another adapter, and so does not count.
    I2c(String),
    /// The device's name.
    Regmap(String),
}

impl Bus {
    fn of(node: &Node) -> Option<Self> {
        let mut path = node.parent.as_ref()?.rsplit('/');
        let device = path.next()?;
        if let Some(adapter) = path.next().filter(|name| name.starts_with("i2c-")) {
            return Some(Self::I2c(adapter.to_owned()));
        }
        let mut maps = fs::read_dir("/sys/kernel/debug/regmap").ok()?.flatten();
        let is_ours = |name: &str| {
            name.strip_prefix(device).is_some_and(|rest| rest.is_empty() || rest.starts_with('-'))
        };
        maps.any(|map| is_ours(&map.file_name().to_string_lossy())).then(|| Self::Regmap(device.to_owned()))
    }
}

pub struct Tracer {
    instance: PathBuf,
    pipe: File,
    bus: Bus,
    /// Our id as the kernel knows it, which differs from `getpid` in a container.
    pid: String,
}

impl Tracer {
    pub fn start(node: &Node) -> Result<Self, String> {
        let bus =
            Bus::of(node).ok_or("the device is reached neither by I2C nor by a regmap that can be seen")?;
        Self::on(bus).map_err(|error| match error.kind() {
            io::ErrorKind::PermissionDenied => "watching the bus takes the right to use tracefs".to_owned(),
            io::ErrorKind::NotFound => "tracefs is not mounted, or lacks the tracepoints".to_owned(),
            _ => format!("tracing cannot be set up: {error}"),
        })
    }

    fn on(bus: Bus) -> io::Result<Self> {
        let instance = instance()?;
        let events = if matches!(bus, Bus::I2c(_)) { &I2C_EVENTS[..] } else { &REGMAP_EVENTS };
        for event in events {
            fs::write(instance.join(format!("events/{event}/enable")), "1")?;
        }
        let pipe = File::options()
            .read(true)
            .custom_flags(nix::libc::O_NONBLOCK)
            .open(instance.join("trace_pipe"))?;
        let mut tracer = Self { instance, pipe, bus, pid: String::new() };
        fs::write(tracer.instance.join("tracing_on"), "1")?;
        fs::write(tracer.instance.join("trace_marker"), "start")?;
        let text = tracer.drain()?;
        let marker = text.lines().filter_map(event).rfind(|event| event.name == "tracing_mark_write");
        tracer.pid = marker.ok_or_else(|| io::Error::other("the trace stays empty"))?.pid.to_owned();
        for event in events {
            // Other tasks' traffic could overflow the buffer. Without the filter, `writes` still tells it from ours.
            let filter = tracer.instance.join(format!("events/{event}/filter"));
            let _ = fs::write(filter, format!("common_pid == {}", tracer.pid));
        }
        Ok(tracer)
    }

    fn drain(&mut self) -> io::Result<String> {
        let mut bytes = Vec::new();
        match (&self.pipe).take(TEXT_LIMIT).read_to_end(&mut bytes) {
            Err(error) if error.kind() != io::ErrorKind::WouldBlock => Err(error),
            _ => Ok(String::from_utf8_lossy(&bytes).into_owned()),
        }
    }
}

impl BusWatch for Tracer {
    fn writes(&mut self) -> Result<Vec<String>, String> {
        let text = self.drain().map_err(|error| format!("the trace cannot be read: {error}"))?;
        if text.contains("[LOST ") {
            return Err("the trace overflowed".to_owned());
        }
        Ok(writes(&text, &self.pid, &self.bus))
    }
}

impl Drop for Tracer {
    fn drop(&mut self) {
        let _ = fs::write(self.instance.join("tracing_on"), "0");
    }
}

fn instance() -> io::Result<PathBuf> {
    let is_there =
        |path: &&&str| !fs::metadata(path).is_err_and(|error| error.kind() == io::ErrorKind::NotFound);
    let instances = Path::new(INSTANCES.iter().find(is_there).ok_or(io::ErrorKind::NotFound)?);
    let instance = instances.join(task_name(std::process::id()));
    match fs::create_dir(&instance) {
        Ok(()) => sweep(instances),
        Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {}
        Err(error) => return Err(error),
    }
    Ok(instance)
}

/// Removes the instances of workers that were killed together with their supervisors.
fn sweep(instances: &Path) {
    for name in fs::read_dir(instances).into_iter().flatten().flatten().map(|entry| entry.file_name()) {
        let pid = name.to_str().and_then(|name| name.rsplit('-').next()?.parse().ok());
        let is_left = |&pid: &u32| name == *task_name(pid) && !Path::new(&format!("/proc/{pid}")).exists();
        pid.filter(is_left).into_iter().for_each(remove);
    }
}

/// Removes the instance of worker `pid`, if it made one.
pub fn remove(pid: u32) {
    let _ =
        INSTANCES.iter().find(|instances| fs::remove_dir(Path::new(instances).join(task_name(pid))).is_ok());
}

struct Event<'a> {
    pid: &'a str,
    name: &'a str,
    /// The adapter or the regmap.
    place: &'a str,
    details: &'a str,
}

/// Parses `task-PID [CPU] flags time: name: place details`.
fn event(line: &str) -> Option<Event<'_>> {
    let (task, rest) = line.split_once(" [")?;
    let pid = task.rsplit_once('-').filter(|(_, pid)| pid.starts_with(|c: char| c.is_ascii_digit()))?.1;
    let (name, rest) = rest.split_once(": ")?.1.split_once(": ")?;
    let (place, details) = rest.split_once(' ').unwrap_or((rest, ""));
    Some(Event { pid: pid.split(' ').next()?, name, place, details })
}

impl Event<'_> {
    fn field(&self, prefix: &str) -> Option<&str> {
        self.details.split(' ').find_map(|word| word.strip_prefix(prefix))
    }

    fn is_at_most(&self, bytes: u32) -> bool {
        self.field("l=").and_then(|length| length.parse::<u32>().ok()).is_some_and(|length| length <= bytes)
    }
}

/// The writes of task `pid` in a trace, without those that are only part of reading a register.
fn writes(text: &str, pid: &str, bus: &Bus) -> Vec<String> {
    let (Bus::I2c(place) | Bus::Regmap(place)) = bus;
    let events: Vec<_> =
        text.lines().filter_map(event).filter(|e| e.pid == pid && e.place == place).collect();
    let is = |index: usize, name: &str| events.get(index).is_some_and(|event| event.name == name);
    // A register's address is sent in the transfer that reads it, or in a short one just before.
    let addresses = |index: usize| {
        is(index, "i2c_write")
            && is(index + 1, "i2c_read")
            && (events[index + 1].field("#") != Some("0") || events[index].is_at_most(4))
    };
    // A chip with pages of registers is told the page first: one byte to an 8-bit register.
    let turns_page = |index: usize| {
        let is_short = events[index].is_at_most(if is(index, "i2c_write") { 2 } else { 1 });
        is_short && (addresses(index + 1) || is(index + 1, "smbus_read"))
    };
    // The core traces an emulated SMBus transfer a second time, as I2C messages.
    let is_write = |&index: &usize| match events[index].name {
        "i2c_write" => !addresses(index) && !turns_page(index),
        "smbus_write" => !is(index + 1, "i2c_write") && !turns_page(index),
        name => name.starts_with("regmap_"),
    };
    (0..events.len()).filter(is_write).map(|i| format!("{}: {}", events[i].name, events[i].details)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn count(events: &[&str]) -> usize {
        let line = |event: &&str| format!("  conform-7-61      [001] .....     6.768149: {event}\n");
        writes(&events.iter().map(line).collect::<String>(), "61", &Bus::I2c("i2c-3".into())).len()
    }

    const ADDRESS: &str = "i2c_write: i2c-3 #0 a=010 f=0000 l=2 [01-60]";
    const READ: &str = "i2c_read: i2c-3 #1 a=010 f=0001 l=1";
    const WRITE: &str = "i2c_write: i2c-3 #0 a=010 f=0000 l=3 [01-60-05]";

    #[test]
    fn reading_a_register_is_no_write() {
        assert_eq!(count(&[ADDRESS, READ]), 0);
        assert_eq!(count(&[ADDRESS, "i2c_read: i2c-3 #0 a=010 f=0001 l=1"]), 0);
        assert_eq!(count(&["i2c_write: i2c-3 #0 a=010 f=0000 l=2 [0e-40]", ADDRESS, READ]), 0);
    }

    #[test]
    fn a_write_counts_once_wherever_it_stands() {
        assert_eq!(count(&[WRITE, ADDRESS, READ]), 1);
        assert_eq!(count(&[ADDRESS, READ, WRITE]), 1);
        let smbus = "smbus_write: i2c-3 a=010 f=0000 c=4 BYTE_DATA l=1 [05]";
        assert_eq!(count(&[smbus]), 1);
        assert_eq!(count(&[smbus, "i2c_write: i2c-3 #0 a=010 f=0000 l=2 [04-05]"]), 1);
    }

    #[test]
    fn other_tasks_and_other_buses_are_not_ours() {
        assert_eq!(count(&[&WRITE.replace("i2c-3", "i2c-30")]), 0);
        let other = format!(" kworker/0:1-610 [000] ..... 6.7: {WRITE}");
        assert!(writes(&other, "61", &Bus::I2c("i2c-3".into())).is_empty());
        assert_eq!(writes(&other, "610", &Bus::I2c("i2c-3".into())).len(), 1);
    }
}
