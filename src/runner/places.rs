//! Points findings at the driver's source, with the table that the lab hands its guest.

use std::collections::HashMap;
use std::{env, fs};

use crate::device::log::Call;
use crate::device::{Operations, splat, trials};
use crate::report::model::{CaseResult, Location};
use crate::uapi::ioctl::number::{SUBDEV_G_FMT, SUBDEV_G_SELECTION};

/// Names the table. A line of it has a module, a function or a frame of a call trace, a line number, and a file.
pub const PLACES: &str = "SUBDEV_CONFORM_PLACES";
/// How many places a finding names at most.
const MOST: usize = 3;

/// The functions that have answered `calls`, the likeliest to be at fault first. `known` come before those, and
/// may also be names of operations.
pub fn answering(operations: &Operations, calls: &[Call], known: &[String]) -> Vec<Location> {
    let mut calls = Vec::from_iter(calls.iter().rev().filter(|call| call.shows || call.sets()));
    calls.sort_by_key(|call| (!call.shows, !call.sets()));
    let requests = || calls.iter().filter_map(|call| Some(call.ioctl()?.0));
    let mut functions = Vec::from_iter(known.iter().map(|name| operations.named(name).unwrap_or(name)));
    let is_of_defaults = !calls.iter().any(|call| call.sets())
        && requests().any(|request| matches!(request, SUBDEV_G_FMT | SUBDEV_G_SELECTION));
    functions.extend(requests().filter_map(|request| operations.serving(request)));
    functions.extend(operations.named("init_state").filter(|_| is_of_defaults));
    // What no call explains, such as a control that is missing, is set up there.
    functions.extend(operations.named("probe").filter(|_| functions.is_empty()));
    let mut locations: Vec<Location> = Vec::new();
    for (function, module) in functions.into_iter().map(|text| text.split_once(" [").unwrap_or((text, ""))) {
        let location = Location::unplaced(trials::function(function), module.trim_end_matches(']'));
        locations.extend((!locations.contains(&location)).then_some(location));
    }
    locations
}

/// Gives each location its file and line, after the frames of the kernel's report. The rest are dropped.
pub fn resolve(results: &mut [CaseResult]) {
    let text = env::var_os(PLACES).and_then(|path| fs::read_to_string(path).ok()).unwrap_or_default();
    let table = Table::parse(&text);
    for evidence in results.iter_mut().filter_map(|result| result.evidence.as_mut()) {
        let logged =
            splat::frames(&evidence.kernel_log).filter_map(|(frame, module)| table.find(module, frame));
        let answering = evidence.locations.iter().filter_map(|each| table.find(&each.module, &each.function));
        let mut locations: Vec<Location> = Vec::new();
        for location in logged.chain(answering) {
            let is_new = locations.iter().all(|known| known.function != location.function);
            locations.extend((is_new && locations.len() < MOST).then_some(location));
        }
        evidence.locations = locations;
    }
}

/// For each function or frame: the modules that have it, each with the line and the file.
struct Table<'a>(HashMap<&'a str, Vec<(&'a str, u32, &'a str)>>);

impl<'a> Table<'a> {
    fn parse(text: &'a str) -> Self {
        let mut table = HashMap::<_, Vec<_>>::new();
        for line in text.lines() {
            if let [module, name, number, file] = Vec::from_iter(line.splitn(4, ' '))[..] {
                table.entry(name).or_default().extend(number.parse().map(|number| (module, number, file)));
            }
        }
        Self(table)
    }

    /// A frame that the lab has not decoded stands at the head of its function. An empty `module` is any.
    fn find(&self, module: &str, frame: &str) -> Option<Location> {
        let function = trials::function(frame);
        let places = [frame, function].into_iter().filter_map(|name| self.0.get(name)).flatten();
        let &(module, line, file) =
            places.into_iter().find(|place| module.is_empty() || place.0 == module)?;
        Some(Location { file: file.to_owned(), line, ..Location::unplaced(function, module) })
    }
}

#[cfg(test)]
mod tests {
    use super::Table;

    #[test]
    fn a_frame_has_its_own_line_if_it_was_decoded_and_else_its_function_s() {
        let table = Table::parse("a set 10 my cam/a.c\nb set 20 b.c\nb set+0x8/0x40 23 b.c\n");
        let place =
            |module, frame| table.find(module, frame).map(|found| format!("{}:{}", found.file, found.line));
        assert_eq!(place("b", "set+0x8/0x40").unwrap(), "b.c:23");
        assert_eq!(place("b", "set.cold+0x9/0x40").unwrap(), "b.c:20");
        assert_eq!(place("a", "set+0x8/0x40").unwrap(), "my cam/a.c:10");
        assert_eq!(place("videodev", "set"), None);
    }
}
