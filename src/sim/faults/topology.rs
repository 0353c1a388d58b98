//! Bugs in the graph that a media device shows, and in link set-up.

use std::path::Path;

use nix::errno::Errno;

use super::node::unless_many_are_open;
use crate::sim::media::MediaFile;
use crate::uapi::field;
use crate::uapi::media::link_flag::{ANCILLARY_LINK, ENABLED, IMMUTABLE, INTERFACE_LINK};
use crate::uapi::media::{
    LinkDesc, V2Entity, V2Interface, V2Link, V2Pad, V2Topology, entity_flag, entity_id_flag, function,
    pad_flag,
};

faults! {
    /// The serial number fills its field to the last byte.
    "unterminated-serial" on "scaler-pipeline" breaks "topology.info-is-text":
    media::information => |media, answer, correct| correct(media, answer).map(|()| answer.serial.fill(b'7'));

    /// The bus info is empty.
    "no-bus-info" on "scaler-pipeline" breaks "topology.info-is-complete":
    media::information => |media, answer, correct| correct(media, answer).map(|()| answer.bus_info.fill(0));

    /// The topology claims four billion links.
    "absurd-link-count" on "scaler-pipeline" breaks "topology.counts-are-true":
    topology::topology => |media, call, correct| {
        correct(media, call)?;
        call.write(&V2Topology { num_links: u32::MAX, ..call.read()? })
    };

    /// The topology counts one pad more than it has.
    "counts-one-more-pad" on "scaler-pipeline" breaks "topology.counts-are-true":
    topology::topology => |media, call, correct| {
        correct(media, call)?;
        let answer: V2Topology = call.read()?;
        call.write(&V2Topology { num_pads: answer.num_pads + 1, ..answer })
    };

    /// G_TOPOLOGY succeeds with arrays that are too short.
    "topology-cut-short" on "scaler-pipeline" breaks "topology.short-array":
    topology::store_array => |media, call, offset, fitting, _, correct| {
        correct(media, call, offset, fitting, true)
    };

    /// G_TOPOLOGY succeeds when it cannot store an array.
    "topology-ignores-efault" on "scaler-pipeline" breaks "topology.rejects-bad-pointers":
    topology::store_array => |media, call, offset, fitting, is_whole, correct| {
        correct(media, call, offset, fitting, is_whole)
            .or_else(|_| correct(media, call, offset, &[], is_whole))
    };

    /// ENUM_ENTITIES leaves the reserved fields as they were.
    "entities-keep-reserved" on "scaler-pipeline" breaks "topology.clears-reserved":
    media::enumerate_entity => |media, request, correct| {
        let sent = request.reserved;
        correct(media, request).map(|()| request.reserved = sent)
    };

    /// The media node gives EINVAL for an unknown ioctl.
    "media-unknown-is-einval" on "scaler-pipeline" breaks "topology.unknown-ioctls":
    media::dispatch => |media, call, correct| match correct(media, call) {
        Err(Errno::ENOTTY) => Err(Errno::EINVAL),
        result => result,
    };

    /// The media node has a limit on open files.
    "media-few-handles" on "scaler-pipeline" breaks "topology.many-opens":
    node::open_node => |simulator, path, correct| {
        let file = correct(simulator, path)?;
        if file.entity.is_none() { unless_many_are_open(file) } else { Ok(file) }
    };

    /// All data links have one id.
    "shared-link-id" on "scaler-pipeline" breaks "topology.unique-ids":
    topology::links => |media, correct| {
        let mut links = correct(media);
        links.iter_mut().filter(|link| is_data(link)).for_each(|link| link.id = media.0.graph.links[0].id);
        links
    };

    /// A link leads to a pad that has gone.
    "dangling-link" on "scaler-pipeline" breaks "topology.references-resolve":
    topology::links => |media, correct| {
        let mut links = correct(media);
        if let Some(&first) = links.iter().find(|link| is_data(link)) {
            links.push(V2Link {
                id: first.id | 0xff_ffff,
                sink_id: first.sink_id | 0xff_ffff,
                flags: 0,
                ..first
            });
        }
        links
    };

    /// The topology numbers pads from 1.
    "pads-from-one" on "scaler-pipeline" breaks "topology.pad-indexes":
    topology::pads => |media, correct| {
        correct(media).into_iter().map(|pad| V2Pad { index: pad.index + 1, ..pad }).collect()
    };

    /// Interfaces have an undefined flag.
    "interface-flags" on "scaler-pipeline" breaks "topology.interfaces-are-valid":
    topology::interfaces => |media, correct| {
        correct(media).into_iter().map(|interface| V2Interface { flags: 1, ..interface }).collect()
    };

    /// Every entity is marked as the default.
    "all-default" on "receivers" breaks "topology.one-default":
    topology::entity => |media, index, correct| {
        V2Entity { flags: entity_flag::DEFAULT, ..correct(media, index) }
    };

    /// The first entity's name is in Latin-1.
    "name-not-utf8" on "scaler-pipeline" breaks "topology.name-is-text":
    topology::entity => |media, index, correct| {
        let mut entity = correct(media, index);
        if index == 0 {
            entity.name[0] = 0xb5;
        }
        entity
    };

    /// The first entity's name fills its field to the last byte.
    "name-unterminated" on "scaler-pipeline" breaks "topology.name-is-text":
    topology::entity => |media, index, correct| {
        let entity = correct(media, index);
        V2Entity { name: entity.name.map(|byte| if index == 0 && byte == 0 { b'.' } else { byte }), ..entity }
    };

    /// All names start with the same 32 bytes.
    "long-common-prefix" on "scaler-pipeline" breaks "topology.name-is-unique":
    topology::entity => |media, index, correct| {
        let name = format!("simulated-image-signal-processor {}", media.0.board.entities[index].name());
        V2Entity { name: field(&name), ..correct(media, index) }
    };

    /// Sub-devices other than sensors have no function.
    "no-function" on "scaler-pipeline" breaks "topology.has-function":
    topology::entity => |media, index, correct| {
        let entity = correct(media, index);
        if is_processor(media, index) {
            V2Entity { function: function::V4L2_SUBDEV_UNKNOWN, ..entity }
        } else {
            entity
        }
    };

    /// Sub-devices other than sensors claim to be multiplexers.
    "all-multiplexers" on "scaler-pipeline" breaks "topology.pads-suit-function":
    topology::entity => |media, index, correct| {
        let entity = correct(media, index);
        if is_processor(media, index) { V2Entity { function: function::VID_MUX, ..entity } } else { entity }
    };

    /// A capture node's pad is both sink and source.
    "pad-both-ways" on "scaler-pipeline" breaks "topology.pad-has-direction":
    topology::pad_flags => |media, end, correct| {
        correct(media, end) | if is_capture(media, end.entity) { pad_flag::SOURCE } else { 0 }
    };

    /// A capture node's pad is a source.
    "capture-pad-is-source" on "scaler-pipeline" breaks "topology.link-has-direction":
    topology::pad_flags => |media, end, correct| {
        if is_capture(media, end.entity) { pad_flag::SOURCE } else { correct(media, end) }
    };

    /// Immutable links are shown as disabled.
    "immutable-disabled" on "sink-crop" breaks "topology.immutable-is-enabled":
    topology::link_flags => |media, live, link, correct| match correct(media, live, link) {
        flags if flags & IMMUTABLE != 0 => flags & !ENABLED,
        flags => flags,
    };

    /// Every link is shown as enabled.
    "all-links-enabled" on "receivers" breaks "topology.one-enabled-link":
    topology::link_flags => |media, live, link, correct| correct(media, live, link) | ENABLED;

    /// A capture node's interface is not linked to its entity.
    "unlinked-video-node" on "scaler-pipeline" breaks "topology.has-interface":
    topology::links => |media, correct| {
        let mut links = correct(media);
        for (index, entity) in media.0.graph.entities.iter().enumerate() {
            links.retain(|link| link.id != entity.interface_link_id || !is_capture(media, index));
        }
        links
    };

    /// The first sub-device has an interface but no node.
    "missing-node" on "scaler-pipeline" breaks "topology.node-exists":
    node::list_nodes => |simulator, correct| {
        correct(simulator).into_iter().filter(|node| node.path != Path::new("/dev/v4l-subdev0")).collect()
    };

    /// ENUM_ENTITIES counts incoming links too.
    "counts-inbound-links" on "scaler-pipeline" breaks "topology.legacy-entities-agree":
    media::enumerate_entity => |media, request, correct| {
        let links = media.0.graph.entities[media.find(request.id)?].links.iter().flatten();
        correct(media, request).map(|()| request.links = links.count() as u16)
    };

    /// ENUM_LINKS shows no flag but ENABLED.
    "legacy-loses-immutable" on "sink-crop" breaks "topology.legacy-links-agree":
    media::describe_link => |media, live, index, correct| {
        let link = correct(media, live, index);
        LinkDesc { flags: link.flags & ENABLED, ..link }
    };

    /// An unknown entity id stands for the next entity.
    "finds-next-entity" on "scaler-pipeline" breaks "topology.rejects-bad-entity":
    media::find => |media, id, correct| {
        correct(media, id).or_else(|_| correct(media, id | entity_id_flag::NEXT))
    };

    /// SETUP_LINK does not look at the pads.
    "link-any-pad" on "scaler-pipeline" breaks "topology.rejects-bad-link":
    media::find_link => |media, source, sink, _| {
        media.outgoing(source.entity).find(|&link| media.0.graph.links[link].sink.entity == sink.entity)
    };

    /// An immutable link refuses the flags that it has.
    "immutable-refuses-all" on "sink-crop" breaks "topology.accepts-current-flags":
    media::change_link => |media, live, link, wanted, correct| {
        if live.link_flags[link] & IMMUTABLE != 0 {
            Err(Errno::EINVAL)
        } else {
            correct(media, live, link, wanted)
        }
    };

    /// An immutable link can be switched off.
    "immutable-switches" on "sink-crop" breaks "topology.keeps-fixed-flags":
    media::change_link => |media, live, link, wanted, correct| {
        if media.link_flags(live, link) ^ wanted != ENABLED {
            return correct(media, live, link, wanted);
        }
        media.refuse_while_streaming(live, link)?;
        media.switch_link(live, link, wanted)
    };

    /// SETUP_LINK succeeds and stores nothing.
    "link-switch-lost" on "receivers" breaks "topology.link-switches":
    media::switch_link => |media, live, link, wanted, correct| {
        let old = live.link_flags[link];
        correct(media, live, link, wanted).map(|()| live.link_flags[link] = old)
    };

    /// Enabling a link disables the one that its sink pad had.
    "link-evicts-rival" on "receivers" breaks "topology.link-switches":
    media::switch_link => |media, live, link, wanted, correct| {
        let graph = &media.0.graph;
        for &rival in graph.links_at(graph.links[link].sink).iter().filter(|_| wanted & ENABLED != 0) {
            live.link_flags[rival] &= !ENABLED;
        }
        correct(media, live, link, wanted)
    };

    /// A second link into a sink pad can be enabled.
    "link-shares-sink" on "receivers" breaks "topology.sink-takes-one-link":
    media::switch_link => |_, live, link, wanted, _| {
        live.link_flags[link] = wanted;
        Ok(())
    };

    /// Once an entity's input has been disabled, enabling any other gives EBUSY.
    "input-never-released" on "receivers" breaks "topology.input-is-released":
    media::switch_link => |media, live, link, wanted, correct| {
        let (faults, entity) = (&media.0.faults, media.0.graph.links[link].sink.entity);
        if faults.recall("input", entity).is_some_and(|input: usize| input != link) {
            return Err(Errno::EBUSY);
        }
        faults.note("input", entity, link);
        correct(media, live, link, wanted)
    };
}

fn is_data(link: &V2Link) -> bool {
    link.flags & (INTERFACE_LINK | ANCILLARY_LINK) == 0
}

fn is_capture(media: &MediaFile, entity: usize) -> bool {
    media.0.board.entities[entity].capture.is_some()
}

/// Whether an entity is a sub-device other than a sensor.
fn is_processor(media: &MediaFile, entity: usize) -> bool {
    !is_capture(media, entity) && media.0.board.entities[entity].sensor.is_none()
}
