//! The media node itself: its information, and how it treats its callers' memory.

use bytemuck::{bytes_of, cast_slice};

use super::{G_TOPOLOGY, PRACTICE, is_text, quoted};
use crate::device::seam::{Argument, Buffer, Slot};
use crate::device::{OBJECT_LIMIT, TopologyArray};
use crate::rule::prelude::*;
use crate::suites::node::{JUNK, expect_many_opens, expect_unknown_ioctls, expect_zeroed, junk};
use crate::uapi::media::{DeviceInfo, EntityDesc, LinksEnum, V2Topology};
use crate::uapi::until_nul;

const DEVICE_INFO: &str = "media-ioc-device-info.rst, Description";

fn information(media: &Media) -> Outcome<DeviceInfo> {
    Ok(media.call(ioctl::DEVICE_INFO, junk())?)
}

rule! {
    /// The strings of the device information are terminated: the model in UTF-8, the others in ASCII.
    ///
    /// A failing driver fills a field to its last byte, or copies a name from the hardware as it is.
    info_is_text, Must, DEVICE_INFO, each Media
}
fn info_is_text(media: &Media) -> Outcome {
    let info = information(media)?;
    let fields: [(_, &[u8], _); 4] = [
        ("driver", &info.driver, "ASCII"),
        ("model", &info.model, "UTF-8"),
        ("serial", &info.serial, "ASCII"),
        ("bus_info", &info.bus_info, "ASCII"),
    ];
    for (name, field, encoding) in fields {
        if !is_text(field) || encoding == "ASCII" && !until_nul(field).is_ascii() {
            let expected = format!("at most {} bytes of {encoding}, and a NUL", field.len() - 1);
            let message = format!("the device's `{name}` is not a terminated {encoding} string");
            return finding(message).values(expected, quoted(field)).stop();
        }
    }
    Ok(())
}

rule! {
    /// The device names its driver and model, its bus info starts with a type of bus, and both versions are set.
    ///
    /// A failing driver leaves `bus_info` empty, so that two devices of its kind cannot be told apart.
    ///
    /// Inferred: The text says what each member holds, and does not forbid an empty name or a version of 0.
    info_is_complete, Should, DEVICE_INFO, each Media, at most Formal, follows ["topology.info-is-text"]
}
fn info_is_complete(media: &Media) -> Outcome {
    const BUSES: [&str; 9] =
        ["platform:", "PCI:", "PCIe:", "usb-", "I2C:", "ISA:", "parport", "rmi4:", "gadget."];
    let info = information(media)?;
    ensure!(info.driver[0] != 0, "the device's `driver` is empty");
    ensure!(info.model[0] != 0, "the device's `model` is empty");
    if !BUSES.iter().any(|bus| info.bus_info.starts_with(bus.as_bytes())) {
        let expected = format!("one of {}, and the place on that bus", BUSES.join(" "));
        return finding("the device's `bus_info` names no bus")
            .values(expected, quoted(&info.bus_info))
            .stop();
    }
    for (name, version) in [("media_version", info.media_version), ("driver_version", info.driver_version)] {
        ensure!(
            (1..1 << 24).contains(&version),
            "the device's `{name}` is {version:#x}, which is no version"
        );
    }
    Ok(())
}

rule! {
    /// The topology counts at least one entity, and fills exactly as many objects as it counts.
    ///
    /// A failing kernel leaves a count as the caller's memory had it, or changes the caller's pointers. No
    /// topology that claims over 32768 objects of a kind is read: its sub-devices are then judged one by one.
    ///
    /// Inferred: The text says that the call counts the objects and fills the arrays, and sets no least number.
    counts_are_true, Must, G_TOPOLOGY, each Media
}
fn counts_are_true(media: &Media) -> Outcome {
    let head = media.call(ioctl::G_TOPOLOGY, V2Topology::default())?;
    for array in TopologyArray::ALL {
        if array.count(&head) > OBJECT_LIMIT {
            let message = format!("the topology claims an absurd number of {}", array.name);
            return finding(message)
                .values(format_args!("at most {OBJECT_LIMIT}"), array.count(&head))
                .stop();
        }
    }
    ensure!(head.num_entities > 0, "the topology has no entity");
    for array in TopologyArray::ALL {
        media.attempt();
        let (count, name) = (array.count(&head), array.name);
        let mut memory = vec![JUNK; (count as usize + 1) * array.size];
        let answer = media.topology_array(array, count + 1, Some(&mut memory))?;
        ensure_eq!(count, array.count(&answer), "the number of {name} changes when they are read");
        let filled = memory.chunks(array.size).filter(|object| object[..4] != [JUNK; 4]).count();
        ensure_eq!(count, filled as u32, "the topology fills another number of {name} than it counts");
        let pointers = [answer.ptr_entities, answer.ptr_interfaces, answer.ptr_pads, answer.ptr_links];
        ensure!(pointers.iter().all(|pointer| pointer.0 == 0), "G_TOPOLOGY changes the caller's pointers");
    }
    Ok(())
}

/// The topology's counts. Skips the case if they are absurd.
fn counts(media: &Media) -> Outcome<V2Topology> {
    let head = media.quietly(|| media.call(ioctl::G_TOPOLOGY, V2Topology::default()))?;
    require!(!head.is_absurd(), "the topology is too large to read");
    Ok(head)
}

rule! {
    /// An array that is too short for the topology gives `ENOSPC`, and nothing is written beyond it.
    ///
    /// A failing kernel cuts the list short and reports success.
    short_array, Must, "media-ioc-g-topology.rst, Return Value", each Media, follows ["topology.counts-are-true"]
}
fn short_array(media: &Media) -> Outcome {
    let head = counts(media)?;
    let arrays: Vec<_> = TopologyArray::ALL.into_iter().filter(|array| array.count(&head) > 1).collect();
    require!(!arrays.is_empty(), "the topology has no two objects of a kind");
    for array in arrays {
        media.attempt();
        let (count, name) = (array.count(&head), array.name);
        let mut memory = vec![JUNK; count as usize * array.size];
        let result = media.topology_array(array, count - 1, Some(&mut memory));
        expect_errno(result, Errno::ENOSPC, format_args!("an array with too little room for the {name}"))?;
        let is_intact = memory[memory.len() - array.size..].iter().all(|&byte| byte == JUNK);
        ensure!(is_intact, "G_TOPOLOGY writes beyond the room given for the {name}");
    }
    Ok(())
}

rule! {
    /// A pointer to memory that does not exist gives `EFAULT`.
    ///
    /// A failing kernel ignores the result of copying an array out, and reports success.
    ///
    /// The rule tries a null argument, and a bad pointer for each array of `G_TOPOLOGY` and `ENUM_LINKS`.
    ///
    /// Inferred: The text gives EFAULT as the error for a failed copy to or from user space.
    rejects_bad_pointers, Must, "gen-errors.rst, Generic Error Codes", each Media, at most Hostile
}
fn rejects_bad_pointers(media: &Media) -> Outcome {
    let head = counts(media)?;
    let result = media.call_raw(ioctl::DEVICE_INFO.number, &mut Argument::default());
    expect_errno(result, Errno::EFAULT, "DEVICE_INFO with a null pointer")?;
    for array in TopologyArray::ALL.into_iter().filter(|array| array.count(&head) > 0) {
        media.attempt();
        let result = media.topology_array(array, array.count(&head), None);
        expect_errno(
            result,
            Errno::EFAULT,
            format_args!("G_TOPOLOGY with a bad pointer for the {}", array.name),
        )?;
    }
    let device = &media.bench.device;
    let with_pads = device.entities.iter().find(|entity| !entity.pads.is_empty());
    let with_links = device.links.first().map(|link| &device.entities[link.source.entity]);
    for (name, offset, entity) in [
        ("pads", std::mem::offset_of!(LinksEnum, pads), with_pads),
        ("links", std::mem::offset_of!(LinksEnum, links), with_links),
    ] {
        let Some(entity) = entity else { continue };
        media.attempt();
        let request = &mut LinksEnum { entity: entity.id, ..LinksEnum::default() };
        let buffers = &mut [Buffer { slot: Slot::pointer(offset), memory: None }];
        let result = media.call_with(ioctl::ENUM_LINKS, request, buffers);
        expect_errno(result, Errno::EFAULT, format_args!("ENUM_LINKS with a bad pointer for the {name}"))?;
    }
    Ok(())
}

rule! {
    /// The calls that describe the device return their reserved and obsolete fields as zeros.
    ///
    /// A failing kernel leaves what the caller had there, so that the fields can never be given a meaning.
    clears_reserved, Must, "media-ioc-g-topology.rst and the pages of the other calls, Description", each Media, at most Formal
}
fn clears_reserved(media: &Media) -> Outcome {
    expect_zeroed(bytes_of(&information(media)?.reserved), "DEVICE_INFO")?;
    media.attempt();
    let request =
        V2Topology { reserved1: 1, reserved2: 1, reserved3: 1, reserved4: 1, ..V2Topology::default() };
    let head = media.call(ioctl::G_TOPOLOGY, request)?;
    expect_zeroed(
        cast_slice(&[head.reserved1, head.reserved2, head.reserved3, head.reserved4]),
        "G_TOPOLOGY",
    )?;

    media.attempt();
    let raw = media.topology()?;
    let words = (raw.entities.iter().map(|entity| &entity.reserved[..]))
        .chain(raw.interfaces.iter().map(|interface| &interface.reserved[..]))
        .chain(raw.pads.iter().map(|pad| &pad.reserved[..]))
        .chain(raw.links.iter().map(|link| &link.reserved[..]));
    words.into_iter().try_for_each(|words| expect_zeroed(cast_slice(words), "G_TOPOLOGY"))?;

    for (index, entity) in media.bench.device.entities.iter().enumerate() {
        media.attempt();
        let answer = media.call(ioctl::ENUM_ENTITIES, EntityDesc { id: entity.id, ..junk() })?;
        expect_zeroed(
            cast_slice(&[&answer.reserved[..], &[answer.revision, answer.group_id]].concat()),
            "ENUM_ENTITIES",
        )?;
        media.attempt();
        let listed = super::legacy::links_of(media, &media.bench.device, index)?;
        let ends =
            listed.links.iter().flat_map(|link| [link.reserved, link.source.reserved, link.sink.reserved]);
        let words: Vec<_> = listed.pads.iter().map(|pad| pad.reserved).chain(ends).collect();
        expect_zeroed(cast_slice(&[&listed.reserved[..], words.as_flattened()].concat()), "ENUM_LINKS")?;
    }
    Ok(())
}

rule! {
    /// The media node gives `ENOTTY` for an ioctl that it does not know, and leaves the argument alone.
    ///
    /// A failing kernel gives `EINVAL`, which programs take for a call that exists.
    unknown_ioctls, Must, "gen-errors.rst, Generic Error Codes; media-func-ioctl.rst, Return Value", each Media, at most Formal
}
fn unknown_ioctls(media: &Media) -> Outcome {
    expect_unknown_ioctls(media, b'|')
}

rule! {
    /// The media node can be open a hundred times at once.
    ///
    /// A failing kernel limits the number of handles, so that one program locks another out.
    many_opens, Should, PRACTICE, each Media
}
fn many_opens(media: &Media) -> Outcome {
    expect_many_opens(media, |handle| handle.call(ioctl::DEVICE_INFO, DeviceInfo::default()).map(drop))
}
