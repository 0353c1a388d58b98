//! Bugs in frame intervals.

use nix::errno::Errno;

use crate::sim::driver::{Op, Which};
use crate::uapi::subdev::client_capability::INTERVAL_USES_WHICH;
use crate::uapi::subdev::{Fraction, which};

faults! {
    /// G_FRAME_INTERVAL gives a numerator of zero.
    "interval-lacks-numerator" on "scaler-pipeline" breaks "intervals.has-period":
    driver::interval::get_interval => |ops, which, key, correct| {
        Ok(Fraction { numerator: 0, ..correct(ops, which, key)? })
    };

    /// S_FRAME_INTERVAL gives EINVAL for a rate that is not in its table.
    "refuses-unlisted-interval" on "scaler-pipeline" breaks "intervals.adjusts":
    driver::interval::adjust_interval => |driver, choices, request, correct| {
        let is_taken = has_zero(request) || choices.contains(&request);
        if is_taken { correct(driver, choices, request) } else { Err(Errno::EINVAL) }
    };

    /// S_FRAME_INTERVAL gives EINVAL for a fraction with a zero in it.
    "refuses-zero-interval" on "scaler-pipeline" breaks "intervals.replaces-zero":
    driver::interval::adjust_interval => |driver, choices, request, correct| {
        if has_zero(request) { Err(Errno::EINVAL) } else { correct(driver, choices, request) }
    };

    /// S_FRAME_INTERVAL adjusts the interval but does not store it.
    "interval-not-stored" on "scaler-pipeline" breaks "intervals.reads-back":
    driver::interval::set_interval => |ops, which, key, request, correct| {
        let old = ops.state(which)[key].interval;
        correct(ops, which, key, request).inspect(|_| ops.state(which)[key].interval = old)
    };

    /// S_FRAME_INTERVAL takes the table entry after the closest.
    "interval-next-slower" on "scaler-pipeline" breaks "intervals.fixed-point":
    driver::interval::adjust_interval => |driver, choices, request, correct| {
        let closest = correct(driver, choices, request)?;
        let next = choices.iter().skip_while(|&&choice| choice != closest).nth(1);
        Ok(*next.filter(|_| !has_zero(request)).unwrap_or(&closest))
    };

    /// S_FRAME_INTERVAL moves to the smallest mode for the highest rate.
    "interval-changes-mode" on "scaler-pipeline" breaks "intervals.leaves-format":
    driver::interval::set_interval => |ops, which, key, request, correct| {
        let interval = correct(ops, which, key, request)?;
        if interval == ops.intervals(which, key)?[0] {
            let smallest = ops.state(which)[key].format.with_size((0, 0));
            ops.set_format(which, key, smallest)?;
        }
        Ok(interval)
    };

    /// A rate is listed that S_FRAME_INTERVAL does not take.
    "lists-extra-interval" on "scaler-pipeline" breaks "intervals.listed-can-be-set":
    driver::interval::intervals_for => |ops, which, key, code, size, correct| {
        Ok([correct(ops, which, key, code, size)?, vec![Fraction { numerator: 1, denominator: 240 }]]
            .concat())
    };

    /// The list of intervals stops one entry early.
    "hides-last-interval" on "scaler-pipeline" breaks "intervals.answer-is-listed":
    driver::interval::intervals_for => |ops, which, key, code, size, correct| {
        let mut listed = correct(ops, which, key, code, size)?;
        listed.pop();
        Ok(listed)
    };

    /// S_FRAME_INTERVAL falls back to the default unless the rate matches exactly.
    "exact-or-default-interval" on "scaler-pipeline" breaks "intervals.closest":
    driver::interval::adjust_interval => |driver, choices, request, correct| {
        correct(driver, choices, if choices.contains(&request) { request } else { choices[0] })
    };

    /// The interval calls refuse TRY.
    "active-interval-only" on "scaler-pipeline" breaks "intervals.has-try-state":
    driver::interval::get_interval => |ops, which, key, correct| {
        if which == Which::Try { Err(Errno::EINVAL) } else { correct(ops, which, key) }
    },
    driver::interval::set_interval => |ops, which, key, request, correct| {
        if which == Which::Try { Err(Errno::EINVAL) } else { correct(ops, which, key, request) }
    };

    /// S_FRAME_INTERVAL(TRY) stores the ACTIVE interval too.
    "try-sets-interval" on "scaler-pipeline" breaks "intervals.try-leaves-active":
    driver::interval::set_interval => |ops, which, key, request, correct| {
        let interval = correct(ops, which, key, request)?;
        if ops.device.active.has(key) {
            ops.device.active[key].interval = interval;
        }
        Ok(interval)
    };

    /// S_FRAME_INTERVAL(TRY) stores any interval without a zero.
    "try-interval-unadjusted" on "scaler-pipeline" breaks "intervals.try-matches-active":
    driver::interval::adjust_interval => |driver, choices, request, correct| match driver.which {
        Which::Try if !has_zero(request) => Ok(request),
        _ => correct(driver, choices, request),
    };

    /// The interval calls heed `which` without the client capability.
    "interval-obeys-plain-client" on "scaler-pipeline" breaks "intervals.plain-client-gets-active":
    subdev::client_has => |core, capability, correct| {
        capability == INTERVAL_USES_WHICH || correct(core, capability)
    };

    /// G_ and S_FRAME_INTERVAL take a pad that does not exist for pad 0.
    "interval-any-pad" on "scaler-pipeline" breaks "intervals.rejects-bad-request":
    subdev::interval => |core, request, sets, correct| {
        if core.ops.entity.pad(request.pad).is_none() {
            request.pad = 0;
        }
        correct(core, request, sets)
    };

    /// Sub-devices other than sensors report an interval on all their pads.
    "interval-on-every-pad" on "scaler-pipeline" breaks "intervals.single-pad":
    subdev::interval => |core, request, sets, correct| {
        if sets || core.ops.entity.sensor.is_some() {
            return correct(core, request, sets);
        }
        if !core.client_has(INTERVAL_USES_WHICH) {
            request.which = which::ACTIVE;
        }
        core.locate(Op::Format, request.which, request.pad, &mut request.stream)?;
        request.interval = Fraction { numerator: 1, denominator: 30 };
        request.reserved.fill(0);
        Ok(())
    };

    /// G_FRAME_INTERVAL is missing.
    "no-get-interval" on "scaler-pipeline" breaks "intervals.can-be-read":
    driver::interval::get_interval => |_, _, _, _| Err(Errno::ENOTTY);
}

fn has_zero(interval: Fraction) -> bool {
    interval.numerator == 0 || interval.denominator == 0
}
