//! The calls on pads write their whole answer, and leave the rest of the request as it was.

use bytemuck::bytes_of;

use super::{expect_zeroed, junk};
use crate::device::CallError;
use crate::rule::Port;
use crate::rule::prelude::*;
use crate::suites::cite::G_FMT;
use crate::uapi::describe::Abi;
use crate::uapi::ioctl::Ioctl;
use crate::uapi::subdev::{CodeEnum, Crop, PadFormat, PadInterval, Routing, Selection, SizeEnum};

const CALLS: &str = "vidioc-subdev-g-fmt.rst and the pages of the other calls on pads, Description";

/// How many streams of a sub-device a case looks at: half from either end.
const PORTS: usize = 6;

/// What a call was asked, and what it answered.
struct Exchange {
    call: String,
    /// The name of each input, its value in the request, and its value in the answer.
    inputs: Vec<(&'static str, u32, u32)>,
    reserved: Vec<u8>,
}

/// The argument of a pair of calls that get and set something.
trait Request: Abi {
    /// The fields that say what the call is about.
    fn inputs(&self) -> Vec<(&'static str, u32)>;
    fn reserved(&self) -> Vec<u8>;
    /// A request to set the value in `answer`, with everything else as here.
    fn with_value_of(self, answer: Self) -> Self;
}

macro_rules! requests {
    ($($name:ident { $($input:ident),* } $value:ident, $($($reserved:ident).+),+;)*) => {$(
        impl Request for $name {
            fn inputs(&self) -> Vec<(&'static str, u32)> {
                vec![$((stringify!($input), self.$input)),*]
            }

            fn reserved(&self) -> Vec<u8> {
                [$(bytes_of(&self.$($reserved).+)),+].concat()
            }

            fn with_value_of(self, answer: Self) -> Self {
                let mut request = Self { $value: answer.$value, ..self };
                $(request.$($reserved).+ = junk();)+
                request
            }
        }
    )*};
}
requests! {
    PadFormat { which, pad, stream } format, reserved, format.reserved;
    Selection { which, pad, stream, target } rect, reserved;
    Crop { which, pad, stream } rect, reserved;
    PadInterval { which, pad, stream } interval, reserved;
}

fn ports(subdev: &Subdev) -> impl Iterator<Item = &Port> {
    let all = &subdev.layout().ports;
    let is_near_an_end = |index: usize| index < PORTS / 2 || index + PORTS / 2 >= all.len();
    all.iter().enumerate().filter(move |&(index, _)| is_near_an_end(index)).map(|(_, port)| port)
}

fn has_intervals(subdev: &Subdev, port: &Port, which: Which) -> bool {
    port.has_interval && subdev.has_intervals_in(which)
}

/// Makes calls with junk in their reserved fields, and has each that succeeds checked.
struct Caller<'a> {
    subdev: &'a Subdev,
    check: &'a dyn Fn(&Exchange) -> Outcome,
    answered: bool,
}

impl Caller<'_> {
    fn call<T: Request>(&mut self, call: Ioctl<T>, request: T, which: Which, at: At) -> Outcome<Option<T>> {
        self.subdev.attempt();
        let Ok(answer) = self.subdev.call(call, request) else { return Ok(None) };
        let inputs = request.inputs().into_iter().zip(answer.inputs());
        // Before Linux 6.8 the `which` of an interval is a reserved field, and comes back as zero.
        let is_interval = [ioctl::SUBDEV_G_FRAME_INTERVAL.number, ioctl::SUBDEV_S_FRAME_INTERVAL.number]
            .contains(&call.number);
        let lacks_which = is_interval && !self.subdev.has_intervals_in(Try);
        let inputs = inputs.filter(|((name, _), _)| !(lacks_which && *name == "which"));
        self.answered = true;
        (self.check)(&Exchange {
            call: format!(
                "{}({which}) on {at}",
                ioctl::name(call.number).trim_start_matches("VIDIOC_SUBDEV_")
            ),
            inputs: inputs.map(|((name, sent), (_, returned))| (name, sent, returned)).collect(),
            reserved: answer.reserved(),
        })?;
        Ok(Some(answer))
    }

    /// Gets a value, and sets it again where `set` is given and the state is TRY.
    fn pair<T: Request>(
        &mut self,
        get: Ioctl<T>,
        set: Option<Ioctl<T>>,
        blank: T,
        which: Which,
        at: At,
    ) -> Outcome {
        let answer = self.call(get, blank.with_value_of(blank), which, at)?;
        if let Some((answer, set)) = answer.zip(set).filter(|_| which == Try) {
            self.call(set, blank.with_value_of(answer), which, at)?;
        }
        Ok(())
    }

    fn port(&mut self, port: &Port, state: Which) -> Outcome {
        let (which, at, At { pad, stream }) = (state as u32, port.at, port.at);
        let format = PadFormat { which, pad, stream, ..PadFormat::default() };
        self.pair(ioctl::SUBDEV_G_FMT, Some(ioctl::SUBDEV_S_FMT), format, state, at)?;
        for &target in &port.targets {
            let set = [target::CROP, target::COMPOSE].contains(&target).then_some(ioctl::SUBDEV_S_SELECTION);
            let selection = Selection { which, pad, stream, target, ..Selection::default() };
            self.pair(ioctl::SUBDEV_G_SELECTION, set, selection, state, at)?;
        }
        if port.has(target::CROP) {
            let crop = Crop { which, pad, stream, ..Crop::default() };
            self.pair(ioctl::SUBDEV_G_CROP, Some(ioctl::SUBDEV_S_CROP), crop, state, at)?;
        }
        if has_intervals(self.subdev, port, state) {
            let interval = PadInterval { which, pad, stream, ..PadInterval::default() };
            self.pair(
                ioctl::SUBDEV_G_FRAME_INTERVAL,
                Some(ioctl::SUBDEV_S_FRAME_INTERVAL),
                interval,
                state,
                at,
            )?;
        }
        Ok(())
    }
}

fn each_exchange(subdev: &Subdev, check: &dyn Fn(&Exchange) -> Outcome) -> Outcome {
    let mut caller = Caller { subdev, check, answered: false };
    for which in [Active, Try] {
        ports(subdev).try_for_each(|port| caller.port(port, which))?;
    }
    require!(caller.answered, because NotImplemented, "the sub-device answers no call on a pad");
    Ok(())
}

rule! {
    /// The format, selection, crop and interval calls return their reserved fields as zeros.
    ///
    /// A failing driver copies a format from a variable that it has not cleared, and so leaks kernel memory.
    clears_reserved, Must, CALLS, each Subdev, at most Formal
}
fn clears_reserved(subdev: &Subdev) -> Outcome {
    each_exchange(subdev, &|exchange| expect_zeroed(&exchange.reserved, &exchange.call))
}

rule! {
    /// A call returns the `which`, `pad`, `stream`, `target` and `len_routes` that it was given.
    ///
    /// A failing driver clears the whole argument, or changes the pad to reuse the code of another. A program
    /// that passes the answer to the next call then addresses something else.
    ///
    /// Inferred: The text has the driver fill in the answer, and promises of len_routes alone that it stays.
    echoes_input, Should, "vidioc-subdev-g-fmt.rst and vidioc-subdev-g-routing.rst, Description", each Subdev, at most Formal
}
fn echoes_input(subdev: &Subdev) -> Outcome {
    each_exchange(subdev, &|Exchange { call, inputs, .. }| {
        for (name, sent, returned) in inputs {
            ensure_eq!(sent, returned, "{call} changes the caller's `{name}`");
        }
        Ok(())
    })?;
    for which in [Active, Try].into_iter().filter(|_| subdev.facts().routes.is_some()) {
        subdev.attempt();
        if let Ok(answer) =
            subdev.call(ioctl::SUBDEV_G_ROUTING, Routing { which: which as u32, ..Routing::default() })
        {
            ensure_eq!(which as u32, answer.which, "G_ROUTING({which}) changes the caller's `which`");
            ensure_eq!(0, answer.len_routes, "G_ROUTING({which}) changes the caller's `len_routes`");
        }
    }
    Ok(())
}

rule! {
    /// A call that succeeds returns 0.
    ///
    /// A failing driver passes on the result of a helper that returns a count or a mask. Programs that compare
    /// the result with 0 take that for an error, and so does a bridge driver that makes the call.
    returns_zero, Must, "vidioc-subdev-g-fmt.rst and the pages of the other calls on pads, Return Value", each Subdev, at most Formal
}
fn returns_zero(subdev: &Subdev) -> Outcome {
    let check = |call: &str| {
        ensure_eq!(0, subdev.returned(), "{call} succeeds with a value other than 0");
        Ok(())
    };
    each_exchange(subdev, &|exchange| check(&exchange.call))?;
    for &Port { at, format, .. } in ports(subdev) {
        let (which, At { pad, stream }, code) = (Try as u32, at, format.unwrap_or_default().code);
        subdev.attempt();
        if subdev
            .call(ioctl::SUBDEV_ENUM_MBUS_CODE, CodeEnum { which, pad, stream, ..CodeEnum::default() })
            .is_ok()
        {
            check(&format!("ENUM_MBUS_CODE on {at}"))?;
        }
        subdev.attempt();
        if subdev
            .call(ioctl::SUBDEV_ENUM_FRAME_SIZE, SizeEnum { which, pad, stream, code, ..SizeEnum::default() })
            .is_ok()
        {
            check(&format!("ENUM_FRAME_SIZE on {at}"))?;
        }
    }
    Ok(())
}

/// Reads a value into cleared memory and into junk. The two must agree.
fn expect_filled<V: Abi>(
    subdev: &Subdev,
    what: impl Fn() -> String,
    get: impl Fn(V) -> Result<V, CallError>,
) -> Outcome<bool> {
    subdev.attempt();
    let (Ok(clean), Ok(dirty)) = (get(V::zeroed()), get(junk())) else { return Ok(false) };
    let is_left = |field: &&crate::uapi::describe::Field| {
        let range = field.offset..field.offset + field.layout.size();
        // `flags` is an input, and `reserved` has its own rule.
        !["flags", "reserved"].contains(&field.name)
            && bytes_of(&clean)[range.clone()] != bytes_of(&dirty)[range]
    };
    let left: Vec<_> = V::TYPE.fields().filter(is_left).map(|field| field.name).collect();
    ensure!(left.is_empty(), "{} leaves {} as the caller had it", what(), left.join(", "));
    Ok(true)
}

rule! {
    /// Getting a format, a rectangle or an interval fills in every member, whatever the caller's memory held.
    ///
    /// A failing driver sets the size and the code one by one, and forgets the field order or the colorimetry.
    ///
    /// Inferred: The text says that the driver fills in the members of a format or an interval, and implies it for
    /// rectangles.
    fills_answer, Must, G_FMT, each Subdev
}
fn fills_answer(subdev: &Subdev) -> Outcome {
    let mut answered = false;
    for (state, port) in
        [Active, Try].into_iter().flat_map(|which| ports(subdev).map(move |port| (which, port)))
    {
        let (which, at, At { pad, stream }) = (state as u32, port.at, port.at);
        answered |= expect_filled(
            subdev,
            || format!("G_FMT({state}) on {at}"),
            |format| {
                let format = Format { flags: 0, reserved: [0; 10], ..format };
                let request = PadFormat { which, pad, stream, format, reserved: [0; 7] };
                Ok(subdev.call(ioctl::SUBDEV_G_FMT, request)?.format)
            },
        )?;
        for &target in &port.targets {
            let what = || format!("G_SELECTION({state}) of {} on {at}", target::ALL.name(target));
            answered |= expect_filled(subdev, what, |rect| {
                let request = Selection { which, pad, stream, target, rect, ..Selection::default() };
                Ok(subdev.call(ioctl::SUBDEV_G_SELECTION, request)?.rect)
            })?;
        }
        if has_intervals(subdev, port, state) {
            answered |= expect_filled(
                subdev,
                || format!("G_FRAME_INTERVAL({state}) on {at}"),
                |interval| {
                    let request = PadInterval { which, pad, stream, interval, reserved: [0; 7] };
                    Ok(subdev.call(ioctl::SUBDEV_G_FRAME_INTERVAL, request)?.interval)
                },
            )?;
        }
    }
    require!(answered, because NotImplemented, "the sub-device answers no call on a pad");
    Ok(())
}
