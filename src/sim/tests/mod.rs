//! Drives the simulator through the seam alone, so that no mistake in the typed calls can hide one here.

mod board_files;
mod replay;
mod robustness;
mod specification;
mod streaming;

use std::mem::offset_of;

use bytemuck::Pod;
use nix::Result;

use super::Simulator;
use super::board::RouteText;
use crate::device::seam::{Argument, Buffer, File, Slot, System};
use crate::uapi::bus_code::code;
use crate::uapi::ioctl::{self, Ioctl};
use crate::uapi::subdev::{
    ClientCapability, Format, PadFormat, Rect, Route, Routing, Selection, field, which,
};

fn boot(board: &str) -> Simulator {
    Simulator::load(board, &[]).unwrap()
}

/// An open node. Formats and rectangles go in and out as text.
struct Handle {
    file: Box<dyn File>,
    which: u32,
}

/// Opens the node of an entity, or with an empty name the media device.
fn open(simulator: &Simulator, name: &str) -> Handle {
    let node = simulator.nodes().unwrap().into_iter().find(|node| node.name == name).unwrap();
    let handle = Handle { file: simulator.open(&node.path).unwrap(), which: which::ACTIVE };
    let _only_subdevs_have_it =
        handle.call(ioctl::SUBDEV_S_CLIENT_CAP, ClientCapability { capabilities: !0 });
    handle
}

impl Handle {
    fn call<T: Pod>(&self, ioctl: Ioctl<T>, head: T) -> Result<T> {
        self.call_with(ioctl, head, &mut [])
    }

    fn call_with<T: Pod>(&self, ioctl: Ioctl<T>, mut head: T, buffers: &mut [Buffer]) -> Result<T> {
        self.file
            .ioctl(ioctl.number, &mut Argument { head: Some(bytemuck::bytes_of_mut(&mut head)), buffers })?;
        Ok(head)
    }

    fn format(&self, pad: u32, stream: u32) -> String {
        let request = PadFormat { which: self.which, pad, stream, ..PadFormat::default() };
        self.call(ioctl::SUBDEV_G_FMT, request).unwrap().format.to_string()
    }

    fn try_set(&self, pad: u32, stream: u32, text: &str) -> Result<String> {
        let (code, size) = text.split_once('/').unwrap();
        let (width, height) = size.split_once('x').unwrap();
        let format = Format {
            code: code::ALL.value(code).unwrap(),
            width: width.parse().unwrap(),
            height: height.parse().unwrap(),
            field: field::NONE,
            ..Format::default()
        };
        let request = PadFormat { which: self.which, pad, stream, format, ..PadFormat::default() };
        Ok(self.call(ioctl::SUBDEV_S_FMT, request)?.format.to_string())
    }

    /// Sets a format that must be taken as it is.
    fn set(&self, pad: u32, stream: u32, text: &str) {
        assert_eq!(self.try_set(pad, stream, text).unwrap(), text);
    }

    fn rect(&self, pad: u32, target: u32) -> String {
        let request = Selection { which: self.which, pad, target, ..Selection::default() };
        self.call(ioctl::SUBDEV_G_SELECTION, request).unwrap().rect.to_string()
    }

    fn select(
        &self,
        pad: u32,
        target: u32,
        flags: u32,
        (left, top, width, height): (i32, i32, u32, u32),
    ) -> String {
        let rect = Rect { left, top, width, height };
        let request = Selection { which: self.which, pad, target, flags, rect, ..Selection::default() };
        self.call(ioctl::SUBDEV_S_SELECTION, request).unwrap().rect.to_string()
    }

    fn route<T: AsRef<str>>(&self, table: &[T]) -> Result<Vec<String>> {
        let mut routes: Vec<Route> =
            table.iter().map(|text| RouteText::try_from(text.as_ref().to_owned()).unwrap().0).collect();
        routes.resize(64, Route::default());
        let head = Routing {
            which: self.which,
            len_routes: 64,
            num_routes: table.len() as u32,
            ..Routing::default()
        };
        let buffer = Buffer::new(Slot::address(offset_of!(Routing, routes)), &mut routes);
        let count = self.call_with(ioctl::SUBDEV_S_ROUTING, head, &mut [buffer])?.num_routes;
        Ok(routes[..count as usize].iter().map(Route::to_string).collect())
    }

    /// Sets a table that must be taken as it is.
    fn set_routes(&self, table: &[&str]) {
        assert_eq!(self.route(table).unwrap(), table);
    }
}
