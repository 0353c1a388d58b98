//! The device nodes: which exist, and what opening one gives.

use std::cell::Cell;
use std::path::Path;
use std::sync::Arc;

use nix::Result;
use nix::errno::Errno;

use super::Simulator;
use super::kernel::Kernel;
use super::media::MediaFile;
use super::subdev::SubdevFile;
use super::usercopy::Call;
use super::video::VideoFile;
use crate::device::seam::{Argument, File, Node, NodeKind};

impl Simulator {
    fn devices(&self) -> impl Iterator<Item = &Arc<Kernel>> {
        std::iter::once(&self.0).chain(&self.0.others)
    }
}

hookable!(
    /// What is in `/dev`.
    impl Simulator {
        pub fn list_nodes(&self) -> Vec<Node> {
            let mut nodes = Vec::from_iter(self.devices().flat_map(|device| device.graph.nodes.clone()));
            if self.0.board.no_media_device {
                nodes.retain(|node| node.kind != NodeKind::Media);
            }
            nodes
        }

        pub fn open_node(&self, path: &Path) -> Result<OpenFile> {
            let found = self.devices().find_map(|device| Some((device, *device.graph.paths.get(path)?)));
            let (device, entity) = found.ok_or(Errno::ENOENT)?;
            let kernel = Arc::clone(device);
            let file: Box<dyn File> = match entity {
                None => Box::new(MediaFile(kernel)),
                Some(entity) if kernel.board.entities[entity].capture.is_some() => {
                    if kernel.board.entities[entity].vacant {
                        return Err(Errno::ENODEV);
                    }
                    Box::new(VideoFile::open(kernel, entity))
                }
                Some(entity) => Box::new(SubdevFile::open(kernel, entity)),
            };
            Ok(OpenFile { kernel: Arc::clone(device), entity, file, returned: Cell::new(0) })
        }
    }
);

/// An open node of any kind.
pub struct OpenFile {
    pub kernel: Arc<Kernel>,
    /// `None` for the media device.
    pub entity: Option<usize>,
    file: Box<dyn File>,
    returned: Cell<u32>,
}

hookable!(
    /// The entry into the kernel.
    impl OpenFile {
        /// Every ioctl starts here. Gives what the system call returns.
        pub fn system_call(&self, call: &mut Call) -> Result<u32> {
            self.file.ioctl(call.request, call.argument).map(|()| 0)
        }
    }
);

impl File for OpenFile {
    fn ioctl(&self, request: u32, argument: &mut Argument<'_, '_>) -> Result<()> {
        self.system_call(&mut Call { request, argument }).map(|returned| self.returned.set(returned))
    }

    fn returned(&self) -> u32 {
        self.returned.get()
    }

    fn has_event(&self) -> bool {
        self.file.has_event()
    }
}
