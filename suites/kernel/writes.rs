//! What a driver sends to its hardware.

use crate::device::seam::BusWatch;
use crate::rule::prelude::*;
use crate::suites::cite::G_FMT;
use crate::text::count;

rule! {
    /// Setting a TRY format, rectangle or frame interval writes nothing to the device.
    ///
    /// A failing driver programs its registers whatever `which` says, as the I2C or regmap tracepoints show.
    /// Reading a register passes, with the address and page that must be sent for it.
    try_leaves_hardware, Must, G_FMT, each Stream
}
fn try_leaves_hardware(stream: &Stream) -> Outcome {
    let Some(node) = &stream.entity().node else { return skip("no node") };
    let mut bus = stream.bench.session.system().watch_bus(node).or_else(unobservable)?;
    let formats = stream.formats()?;
    // Opening a handle may power the chip up: the one that found the probes, and the case's own at its first call.
    let _ = stream.quietly(|| stream.get(Try));
    bus.writes().or_else(unobservable)?;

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
    let writes = bus.writes().or_else(unobservable)?;
    let Some(first) = writes.first() else { return Ok(()) };
    let actual = format!("{}, the first {first}", count(writes.len(), "write"));
    finding(format!("setting {item} in TRY state wrote to the device")).values("no write", actual).stop()
}

fn unobservable<T>(why: String) -> Outcome<T> {
    skip_as(Reason::Unobservable, why)
}
