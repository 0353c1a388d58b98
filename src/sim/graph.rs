//! What the kernel works out when a board registers: object ids, device nodes, and each pad's links.

use std::collections::HashMap;
use std::path::PathBuf;

use super::board::Board;
use crate::device::seam::{Node, NodeKind};

pub const DRIVER: &str = "simulator";
const MEDIA_MAJOR: u32 = 240;
const VIDEO_MAJOR: u32 = 81;

/// The top byte of an id gives the kind of object. An entity's is 0.
const PAD: u32 = 1 << 24;
const LINK: u32 = 2 << 24;
const INTERFACE: u32 = 3 << 24;

/// An entity's index in the board, and one of its pads.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct End {
    pub entity: usize,
    pub pad: u32,
}

pub struct Registered {
    pub id: u32,
    pub interface_id: u32,
    pub interface_link_id: u32,
    /// Major and minor, if it has a node.
    pub number: Option<(u32, u32)>,
    /// For each pad, the indexes of its links.
    pub links: Vec<Vec<usize>>,
}

impl Registered {
    pub fn pad_id(&self, pad: u32) -> u32 {
        PAD | (self.id + 1 + pad)
    }
}

pub struct Link {
    pub id: u32,
    pub source: End,
    pub sink: End,
}

/// `entities` and `links` are in the board's order, which is also the order of their ids.
pub struct Graph {
    pub bus_info: String,
    pub entities: Vec<Registered>,
    pub links: Vec<Link>,
    /// For each ancillary link, its id and the ids of its two entities.
    pub ancillary: Vec<[u32; 3]>,
    pub nodes: Vec<Node>,
    /// The entity behind each node, or `None` for the media device.
    pub paths: HashMap<PathBuf, Option<usize>>,
}

/// How many nodes of each kind the machine has so far.
#[derive(Default)]
pub struct Numbers {
    media: u32,
    videos: u32,
    subdevs: u32,
}

/// Gives a count, and raises it.
fn take(count: &mut u32) -> u32 {
    std::mem::replace(count, *count + 1)
}

impl Graph {
    pub fn new(board: &Board, numbers: &mut Numbers) -> Self {
        let model = board.model.get_ref();
        let mut graph = Self {
            bus_info: board.bus_info(),
            entities: Vec::new(),
            links: Vec::new(),
            ancillary: Vec::new(),
            nodes: Vec::new(),
            paths: HashMap::new(),
        };
        let node = |path: String, kind, number, name: &str| Node {
            path: path.into(),
            kind,
            number,
            name: name.to_owned(),
            parent: Some(format!("platform/{model}")),
            driver: Some(board.driver().to_owned()),
        };
        let minor = take(&mut numbers.media);
        graph.add_node(node(format!("/dev/media{minor}"), NodeKind::Media, (MEDIA_MAJOR, minor), ""), None);

        let mut id = 1;
        for (index, entity) in board.entities.iter().enumerate() {
            let number = (!entity.no_node).then_some((VIDEO_MAJOR, numbers.videos + numbers.subdevs));
            if let Some(number) = number {
                let (path, kind) = match entity.capture {
                    Some(_) => (format!("/dev/video{}", take(&mut numbers.videos)), NodeKind::Video),
                    None => (format!("/dev/v4l-subdev{}", take(&mut numbers.subdevs)), NodeKind::Subdev),
                };
                graph.add_node(node(path, kind, number, entity.name()), Some(index));
            }
            let after_pads = id + 1 + entity.pads.len() as u32;
            graph.entities.push(Registered {
                id,
                interface_id: INTERFACE | after_pads,
                interface_link_id: LINK | (after_pads + 1),
                number,
                links: vec![Vec::new(); entity.pads.len()],
            });
            id = after_pads + 2;
        }
        graph.add_links(board, id);
        graph
    }

    fn add_node(&mut self, node: Node, entity: Option<usize>) {
        self.paths.insert(node.path.clone(), entity);
        self.nodes.push(node);
    }

    fn add_links(&mut self, board: &Board, first_id: u32) {
        let indexes: HashMap<_, _> = board.entities.iter().map(|entity| entity.name()).zip(0..).collect();
        let end = |(name, pad): &(String, u32)| End { entity: indexes[name.as_str()], pad: *pad };
        for (link, id) in board.links.iter().zip(first_id..) {
            let link =
                Link { id: LINK | id, source: end(link.source.get_ref()), sink: end(link.sink.get_ref()) };
            for end in [link.source, link.sink] {
                self.entities[end.entity].links[end.pad as usize].push(self.links.len());
            }
            self.links.push(link);
        }
        for (entity, primary) in board.entities.iter().zip(&self.entities) {
            for name in &entity.ancillary {
                let id = LINK | (first_id + (self.links.len() + self.ancillary.len()) as u32);
                self.ancillary.push([id, primary.id, self.entities[indexes[name.get_ref().as_str()]].id]);
            }
        }
    }

    /// The indexes of the links at a pad.
    pub fn links_at(&self, end: End) -> &[usize] {
        &self.entities[end.entity].links[end.pad as usize]
    }
}
