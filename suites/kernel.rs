//! What the kernel itself says about a driver.
//!
//! The runner watches the log and the taint during every case of every suite, and reports under these rules.

use crate::device::seam::BusWatch;
use crate::rule::prelude::*;

rule! {
    /// A driver survives the calls that read its state.
    ///
    /// A failing driver oopses or hangs when its node is opened, or when a format or a control is read.
    /// The harness reads all this before any case, and reports a driver that dies then under this rule.
    answers, Must, "dev-subdev.rst, Sub-device Interface", each Subdev
}
fn answers(subdev: &Subdev) -> Outcome {
    let items: Vec<Item> = subdev.layout().ports.iter().flat_map(|port| port.items()).collect();
    for which in [Active, Try] {
        subdev.state(which, &items);
    }
    subdev.controls();
    Ok(())
}

rule! {
    /// No call from user space makes the kernel log a WARNING, a BUG or a checker's report.
    ///
    /// A failing driver trips a `WARN_ON`, KASAN, UBSAN or lockdep in any case of the run. The finding names that
    /// case and quotes the report. Ordinary messages, errors among them, pass.
    log_clean, Must, "Documentation/process/coding-style.rst, Do not WARN lightly", each Subdev
}
fn log_clean(subdev: &Subdev) -> Outcome {
    exercise(subdev)
}

rule! {
    /// No call from user space taints the kernel.
    ///
    /// A failing driver gains the kernel a taint flag that no report in the log explains, as when the log may not
    /// be read. Flags that come from loading a module pass. It is a warning, since a taint does not say who caused it.
    untainted, Should, "Documentation/admin-guide/tainted-kernels.rst, Tainted kernels", each Subdev
}
fn untainted(subdev: &Subdev) -> Outcome {
    exercise(subdev)
}

/// Gives the driver something to do, for a run that has no other case.
fn exercise(subdev: &Subdev) -> Outcome {
    for port in &subdev.layout().ports {
        port.format.map(|format| subdev.set_format(Try, port.at, format));
    }
    Ok(())
}

rule! {
    /// Setting a TRY format, rectangle or frame interval writes nothing to the device.
    ///
    /// A failing driver programs its registers whatever `which` says, as the I2C or regmap tracepoints show.
    /// Reading a register passes, with the address and page that must be sent for it.
    try_leaves_hardware, Must, super::cite::G_FMT, each Stream
}
fn try_leaves_hardware(stream: &Stream) -> Outcome {
    let Some(node) = &stream.entity().node else { return skip("no node") };
    let mut bus = stream.bench.session.system().watch_bus(node).map_err(Stop::Skip)?;
    let formats = stream.formats()?;
    // Opening a handle may power the chip up: the one that found the probes, and the case's own at its first call.
    let _ = stream.quietly(|| stream.get(Try));
    bus.writes().map_err(Stop::Skip)?;

    let mut accepted = false;
    let mut set = |item: Item, value: Value| {
        stream.attempt();
        accepted |= !stream.write(Try, item, &value).value.is_refused();
        expect_no_write(&mut *bus, item)
    };
    for &format in formats.list(Probes::Few) {
        set(Item::Format(stream.at), Value::Format(format))?;
    }
    for item in stream.port().steps() {
        if let Value::Rect(rect) = stream.quietly(|| stream.read(Try, item)).value {
            set(item, Value::Rect(Rect { width: rect.width / 2, height: rect.height / 2, ..rect }))?;
        }
    }
    if stream.port().has_interval
        && stream.client_capabilities() & crate::uapi::subdev::client_capability::INTERVAL_USES_WHICH != 0
        && let Ok(mut interval) = stream.quietly(|| stream.interval(Active, stream.at))
    {
        interval.numerator = interval.numerator.saturating_mul(2);
        set(Item::Interval(stream.at), Value::Interval(interval))?;
    }
    require!(accepted, "the driver takes no TRY setting");
    Ok(())
}

fn expect_no_write(bus: &mut dyn BusWatch, item: Item) -> Outcome {
    let writes = bus.writes().map_err(Stop::Skip)?;
    let Some(first) = writes.first() else { return Ok(()) };
    let actual = format!("{}, the first {first}", crate::report::text::count(writes.len(), "write"));
    finding(format!("setting {item} in TRY state wrote to the device")).values("no write", actual).stop()
}
