//! What a driver sends to its hardware.

use crate::device::seam::BusWatch;
use crate::rule::prelude::*;
use crate::text::count;

rule! {
    /// Setting a TRY format, rectangle or frame interval writes nothing to the device.
    ///
    /// A failing driver programs its registers whatever `which` says, as the I2C or regmap tracepoints show.
    /// Reading a register passes, with the address and page that must be sent for it.
    ///
    /// Inferred: The text says that TRY formats leave the state of the hardware untouched, and names only formats.
    try_leaves_hardware, Must, "dev-subdev.rst, Format Negotiation", each Stream
}
fn try_leaves_hardware(stream: &Stream) -> Outcome {
    let Some(node) = &stream.entity().node else { return skip("no node") };
    let mut bus = stream.bench.session.system().watch_bus(node).or_else(unobservable)?;
    // This opens handles, which may power the chip up.
    let settings = other_settings(stream)?;
    bus.writes().or_else(unobservable)?;

    let mut accepted = false;
    for (item, value) in settings {
        stream.attempt();
        accepted |= !stream.write(Try, item, &value).value.is_refused();
        expect_no_write(&mut *bus, item)?;
    }
    require!(accepted, "the driver takes no TRY setting");
    Ok(())
}

/// A few other formats, each rectangle halved, and the frame interval doubled where TRY state has one.
pub fn other_settings(stream: &Stream) -> Outcome<Vec<(Item, Value)>> {
    let formats = stream.formats()?;
    let formats = formats.list(Probes::Few).iter();
    let mut settings =
        Vec::from_iter(formats.map(|&format| (Item::Format(stream.at), Value::Format(format))));
    for item in stream.port().steps() {
        if let Value::Rect(rect) = stream.quietly(|| stream.read(Try, item)).value {
            settings
                .push((item, Value::Rect(Rect { width: rect.width / 2, height: rect.height / 2, ..rect })));
        }
    }
    if stream.port().has_interval
        && stream.client_capabilities() & crate::uapi::subdev::client_capability::INTERVAL_USES_WHICH != 0
        && let Ok(mut interval) = stream.quietly(|| stream.interval(Active, stream.at))
    {
        interval.numerator = interval.numerator.saturating_mul(2);
        settings.push((Item::Interval(stream.at), Value::Interval(interval)));
    }
    Ok(settings)
}

fn expect_no_write(bus: &mut dyn BusWatch, item: Item) -> Outcome {
    let writes = bus.writes().or_else(unobservable)?;
    let Some(first) = writes.first() else { return Ok(()) };
    let actual = format!("{}, the first {first}", count(writes.len(), "write"));
    finding(format!("setting {item} in TRY state wrote to the device")).values("no write", actual).stop()
}
