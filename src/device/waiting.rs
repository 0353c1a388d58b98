//! What sysfs and debugfs say about devices that have not probed, and about the drivers that wait for them.

use std::path::Path;
use std::{fs, io};

#[derive(Debug, Default, PartialEq, Eq)]
pub struct Waiting {
    /// The I2C devices without a driver: the address, and the name of the chip.
    pub unbound: Vec<(String, String)>,
    /// The devices whose probe is deferred, each with its driver's reason, which may be empty.
    pub deferred: Vec<(String, String)>,
    /// Each bridge or sensor that waits for a sub-device, and that sub-device.
    pub awaited: Vec<(String, String)>,
    /// Why the last two lists may lack something.
    pub hidden: Option<Hidden>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Hidden {
    NeedsRoot,
    NeedsDebugfs,
}

impl Waiting {
    /// `sys` is where sysfs is mounted.
    pub fn read(sys: &Path) -> Self {
        let debug = sys.join("kernel/debug");
        let deferred = text(&debug.join("devices_deferred"));
        let hidden = deferred.as_ref().err().map(|error| match error.kind() {
            io::ErrorKind::PermissionDenied => Hidden::NeedsRoot,
            _ => Hidden::NeedsDebugfs,
        });
        let deferred = deferred_devices(&deferred.unwrap_or_default());
        let mut unbound = unbound_clients(&sys.join("bus/i2c/devices"));
        unbound.retain(|(address, _)| deferred.iter().all(|(device, _)| device != address));
        let pending = text(&debug.join("v4l2-async/pending_async_subdevices")).unwrap_or_default();
        Self { unbound, deferred, awaited: awaited_subdevs(&pending), hidden }
    }
}

fn text(path: &Path) -> io::Result<String> {
    fs::read(path).map(|bytes| String::from_utf8_lossy(&bytes).into_owned())
}

fn deferred_devices(list: &str) -> Vec<(String, String)> {
    let entries = list.lines().filter_map(|line| line.split_once('\t'));
    entries.map(|(device, reason)| (device.to_owned(), reason.trim().to_owned())).collect()
}

/// Each notifier has a line that ends in a colon, and below it an indented one for each sub-device.
fn awaited_subdevs(list: &str) -> Vec<(String, String)> {
    let mut notifier = "";
    let mut awaited = Vec::new();
    for line in list.lines() {
        match line.strip_prefix(" [").and_then(|line| line.split_once("] ")) {
            Some((_, what)) => {
                let what = what.trim_start_matches("dev=");
                let what = match what.split_once(", node=") {
                    Some(("nil", node)) => node.to_owned(),
                    Some((device, node)) => format!("{device} ({node})"),
                    None => what.to_owned(),
                };
                awaited.push((notifier.to_owned(), what));
            }
            None => notifier = line.trim_end_matches(':'),
        }
    }
    awaited
}

fn unbound_clients(bus: &Path) -> Vec<(String, String)> {
    let client = |entry: fs::DirEntry| {
        let address = entry.file_name().to_string_lossy().into_owned();
        let is_adapter = address.strip_prefix("i2c-").is_some_and(|number| number.parse::<u32>().is_ok());
        let name = text(&entry.path().join("name")).ok()?.trim().to_owned();
        (!is_adapter && entry.path().join("driver").symlink_metadata().is_err()).then_some((address, name))
    };
    let mut clients = Vec::from_iter(fs::read_dir(bus).into_iter().flatten().flatten().filter_map(client));
    clients.sort();
    clients
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_device_is_listed_once_with_what_it_waits_for() {
        let sys = tempfile::tempdir().unwrap();
        assert_eq!(
            Waiting::read(sys.path()),
            Waiting { hidden: Some(Hidden::NeedsDebugfs), ..Waiting::default() }
        );
        let pending = "idle:\ncam 1-0010:\n [fwnode] dev=nil, node=/i2c/lens@c\nrx:\n [i2c] dev=2-0036\n";
        for (name, content) in [
            ("bus/i2c/devices/i2c-1/name", "an adapter\n"),
            ("bus/i2c/devices/1-0010/name", "cam\n"),
            ("bus/i2c/devices/1-0010/driver", ""),
            ("bus/i2c/devices/i2c-ACME0001:00-VCM/name", "lens\n"),
            ("bus/i2c/devices/2-0036/name", "cam\n"),
            ("kernel/debug/devices_deferred", "2-0036\tcam: no clock\n1000.dsi\t\n"),
            ("kernel/debug/v4l2-async/pending_async_subdevices", pending),
        ] {
            let path = sys.path().join(name);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, content).unwrap();
        }
        let pairs =
            |list: &[(&str, &str)]| Vec::from_iter(list.iter().map(|&(a, b)| (a.to_owned(), b.to_owned())));
        let expected = Waiting {
            unbound: pairs(&[("i2c-ACME0001:00-VCM", "lens")]),
            deferred: pairs(&[("2-0036", "cam: no clock"), ("1000.dsi", "")]),
            awaited: pairs(&[("cam 1-0010", "/i2c/lens@c"), ("rx", "2-0036")]),
            hidden: None,
        };
        assert_eq!(Waiting::read(sys.path()), expected);
    }
}
