//! EDIDs. Setting one makes a connected source see its display unplugged for a moment.

use bytemuck::bytes_of;

use super::{Feature, With, exists, expect_success};
use crate::device::{CallError, Handle};
use crate::rule::Site;
use crate::rule::prelude::*;
use crate::suites::node::{JUNK, expect_zeroed};
use crate::uapi::ioctl::Ioctl;
use crate::uapi::media::function;
use crate::uapi::timings::{EDID_BLOCK, Edid, MAX_EDID_BLOCKS};

const G_EDID: &str = "vidioc-g-edid.rst, Description";

/// Where [`sample`] has its CEC physical address. A receiver may put that of its own port there.
const ADDRESS: usize = EDID_BLOCK + 8;

/// A pad that has an EDID, or can have one.
type Connector = With<Edids>;

struct Edids;

impl Feature for Edids {
    fn find(handle: &Handle, site: Site, pads: u32) -> Vec<Site> {
        let answers = (0..pads).map(|pad| (pad, count(handle, pad))).take_while(|(_, answer)| exists(answer));
        let pads = answers.filter(|(_, answer)| !answer.is_err_and(|error| error.errno == Errno::EINVAL));
        pads.map(|(pad, _)| site.within(&format!("pad{pad}")).on(At::pad(pad)).about(Item::Edid(pad)))
            .collect()
    }
}

fn count(handle: &Handle, pad: u32) -> Result<u32, CallError> {
    Ok(handle.call(ioctl::SUBDEV_G_EDID, Edid { pad, ..Edid::default() })?.blocks)
}

/// A well-formed EDID 1.3 that offers 640x480, with CTA extensions of which the first declares HDMI.
fn sample(blocks: usize) -> Vec<u8> {
    let mut edid = vec![0; blocks * EDID_BLOCK];
    edid[1..7].fill(0xff);
    edid[18..21].copy_from_slice(&[1, 3, 0x80]);
    edid[35] = 0x20;
    edid[38..54].fill(1);
    edid[126] = (blocks - 1) as u8;
    for (index, block) in edid.chunks_mut(EDID_BLOCK).enumerate() {
        match index {
            0 => {}
            1 => block[..10].copy_from_slice(&[2, 3, 10, 0, 0x65, 0x03, 0x0c, 0x00, 0x10, 0x00]),
            _ => block[..3].copy_from_slice(&[2, 3, 4]),
        }
        block[EDID_BLOCK - 1] = block.iter().fold(0, |sum: u8, &byte| sum.wrapping_sub(byte));
    }
    edid
}

impl Connector {
    /// Makes a call on the blocks from `start`, and gives the argument as it is afterwards, also after an error.
    fn transfer(&self, call: Ioctl<Edid>, start: u32, bytes: &mut [u8]) -> (Result<(), CallError>, Edid) {
        let blocks = (bytes.len() / EDID_BLOCK) as u32;
        let mut edid =
            Edid { pad: self.pad, start_block: start, blocks, reserved: [1; 5], ..Edid::default() };
        (self.edid_call(call, &mut edid, Some(bytes)), edid)
    }

    fn transmits(&self) -> bool {
        self.entity().function == function::DV_ENCODER && !self.entity().is_sink(self.pad)
    }

    /// Skips the case unless it may replace the EDID. One that could not be saved would be lost.
    fn require_replaceable(&self) -> Outcome {
        self.require_active()?;
        require!(!self.transmits(), because NotApplicable, "a transmitter's EDID is that of its display");
        let saved = self.bench.keeper.found().subdevs.get(&self.index);
        require!(
            saved.is_some_and(|state| state.get(Item::Edid(self.pad)).is_some()) || self.bench.may_take_risks(),
            because NeedsRisky, "the EDID could not be saved, so replacing it needs --risky"
        );
        Ok(())
    }

    /// Sets an EDID of two blocks, or of one if the hardware takes no more.
    fn install(&self) -> Outcome<Vec<u8>> {
        self.require_replaceable()?;
        let (edid, result) = match self.set_edid(self.pad, &sample(2)) {
            Err(error) if error.errno == Errno::E2BIG => (sample(1), self.set_edid(self.pad, &sample(1))),
            result => (sample(2), result),
        };
        expect_success(result, "setting a well-formed EDID").map(|()| edid)
    }

    /// The EDID after one is set, where that is possible. Skips the case if there is none.
    fn some_edid(&self) -> Outcome<Vec<u8>> {
        self.quietly(|| {
            let _ = self.install();
            let edid = self.edid(self.pad)?;
            require!(!edid.is_empty(), "the pad has no EDID, and none can be set");
            Ok(edid)
        })
    }
}

rule! {
    /// An EDID that is set is the one that is then read.
    ///
    /// A failing driver writes only the first block, or keeps the end of a longer EDID. It may change the CEC address and that block's checksum.
    ///
    /// Inferred: The text says that an EDID is set as a whole, and that reading gives the current one.
    edid_reads_back, Must, G_EDID, each Connector
}
fn edid_reads_back(connector: &Connector) -> Outcome {
    expect_stored(connector, &connector.install()?)?;
    expect_success(connector.set_edid(connector.pad, &sample(1)), "setting an EDID of one block")?;
    expect_stored(connector, &sample(1))
}

fn expect_stored(connector: &Connector, sent: &[u8]) -> Outcome {
    let stored = expect_success(connector.edid(connector.pad), "reading the EDID that was set")?;
    ensure_eq!(
        sent.len() / EDID_BLOCK,
        stored.len() / EDID_BLOCK,
        "the EDID has another number of blocks than was set"
    );
    let may_differ = [ADDRESS, ADDRESS + 1, 2 * EDID_BLOCK - 1];
    for (offset, (sent, stored)) in
        sent.iter().zip(&stored).enumerate().filter(|(at, _)| !may_differ.contains(at))
    {
        ensure_eq!(sent, stored, "byte {offset} of the EDID differs from what was set");
    }
    Ok(())
}

rule! {
    /// Reading part of an EDID gives the blocks asked for, as far as they exist, and says how many those are.
    ///
    /// A failing driver ignores `start_block`, or leaves `blocks` at a number that it has not filled.
    edid_reads_in_part, Must, G_EDID, each Connector, follows ["timings.edid-reads-back"]
}
fn edid_reads_in_part(connector: &Connector) -> Outcome {
    let whole = connector.some_edid()?;
    let total = whole.len() / EDID_BLOCK;
    for (start, asked) in [(0, 1), (total - 1, 1), (total - 1, 2), (0, MAX_EDID_BLOCKS)] {
        connector.attempt();
        let what = format!("reading {asked} of the EDID's blocks from block {start}");
        let mut bytes = vec![JUNK; asked * EDID_BLOCK];
        let (result, answer) = connector.transfer(ioctl::SUBDEV_G_EDID, start as u32, &mut bytes);
        expect_success(result, &what)?;
        let expected = &whole[start * EDID_BLOCK..(start + asked).min(total) * EDID_BLOCK];
        ensure_eq!(expected.len() / EDID_BLOCK, answer.blocks as usize, "{what} counts the wrong number");
        ensure!(bytes.starts_with(expected), "{what} gives other bytes than reading it whole");
        ensure!(
            (answer.pad, answer.start_block) == (connector.pad, start as u32),
            "{what} changes the request"
        );
    }
    Ok(())
}

rule! {
    /// The EDID calls return their reserved fields as zeros.
    ///
    /// A failing driver relies on the core, which does not clear them for these calls.
    edid_clears_reserved, Must, G_EDID, each Connector, at most Formal
}
fn edid_clears_reserved(connector: &Connector) -> Outcome {
    let (result, answer) = connector.transfer(ioctl::SUBDEV_G_EDID, 0, &mut []);
    result?;
    expect_zeroed(bytes_of(&answer.reserved), "G_EDID")?;
    if connector.require_replaceable().is_ok() {
        connector.attempt();
        if let (Ok(()), answer) = connector.transfer(ioctl::SUBDEV_S_EDID, 0, &mut sample(1)) {
            expect_zeroed(bytes_of(&answer.reserved), "S_EDID")?;
        }
    }
    Ok(())
}

rule! {
    /// Setting no blocks removes the EDID: it then counts 0 blocks, and reading one gives `ENODATA`.
    ///
    /// A failing driver drops the hotplug signal, but keeps handing out the old EDID.
    edid_can_be_removed, Must, G_EDID, each Connector, follows ["timings.edid-reads-back"]
}
fn edid_can_be_removed(connector: &Connector) -> Outcome {
    connector.quietly(|| connector.install())?;
    expect_success(connector.set_edid(connector.pad, &[]), "removing the EDID")?;
    let blocks = expect_success(count(connector, connector.pad), "counting the blocks of a removed EDID")?;
    ensure_eq!(0, blocks, "a removed EDID still has blocks");
    let (result, _) = connector.transfer(ioctl::SUBDEV_G_EDID, 0, &mut [0; EDID_BLOCK]);
    expect_errno(result, Errno::ENODATA, "reading a removed EDID")
}

rule! {
    /// An EDID that is too large gives `E2BIG` and the number of blocks that fit, and is not written.
    ///
    /// A failing driver cuts the EDID short, or does not say how much it can take.
    ///
    /// The rule also checks that this number of blocks is taken, and that one more is not.
    edid_too_large, Must, G_EDID, each Connector, at most Hostile, follows ["timings.edid-reads-back"]
}
fn edid_too_large(connector: &Connector) -> Outcome {
    connector.quietly(|| connector.install())?;
    let (pad, before) = (connector.pad, connector.some_edid()?);
    let (result, answer) = connector.transfer(ioctl::SUBDEV_S_EDID, 0, &mut sample(MAX_EDID_BLOCKS));
    require!(
        result.is_err() || count(connector, pad) != Ok(MAX_EDID_BLOCKS as u32),
        because NotApplicable, "the hardware takes any EDID"
    );
    expect_errno(result, Errno::E2BIG, "an EDID that the hardware cannot hold")?;
    let most = answer.blocks as usize;
    ensure!((1..MAX_EDID_BLOCKS).contains(&most), "E2BIG comes with {most} as the number of blocks that fit");
    ensure!(connector.edid(pad)? == before, "an EDID that was refused changes the current one");
    expect_success(
        connector.set_edid(pad, &sample(most)),
        format_args!("setting the {most} blocks that are said to fit"),
    )?;
    expect_errno(
        connector.set_edid(pad, &sample(most + 1)),
        Errno::E2BIG,
        "one block more than is said to fit",
    )
}

rule! {
    /// The EDID calls refuse a pad or a start block that does not exist, over 256 blocks, and a bad pointer.
    ///
    /// A failing driver writes an EDID from the middle, or reads beyond its end.
    ///
    /// Inferred: The text refuses a bad pad and a write from mid-EDID, allows 256 blocks, and omits a read past the
    /// end.
    edid_rejects_bad_request, Must, G_EDID, each Connector, at most Hostile, follows ["timings.edid-reads-back"]
}
fn edid_rejects_bad_request(connector: &Connector) -> Outcome {
    let total = (connector.some_edid()?.len() / EDID_BLOCK) as u32;
    let sound = Edid { pad: connector.pad, blocks: 1, ..Edid::default() };
    let mut calls = vec![("G_EDID", ioctl::SUBDEV_G_EDID, total)];
    if connector.quietly(|| connector.install()).is_ok() {
        calls.push(("S_EDID", ioctl::SUBDEV_S_EDID, 1));
    }
    for (name, call, start_block) in calls {
        for (what, mut request, is_mapped, errno) in [
            (
                "a pad that does not exist",
                Edid { pad: connector.missing_pad(), ..sound },
                true,
                Errno::EINVAL,
            ),
            ("a start block that it cannot have", Edid { start_block, ..sound }, true, Errno::EINVAL),
            ("257 blocks", Edid { blocks: MAX_EDID_BLOCKS as u32 + 1, ..sound }, true, Errno::EINVAL),
            ("a bad pointer", sound, false, Errno::EFAULT),
        ] {
            connector.attempt();
            let mut bytes = sample(1);
            bytes.resize(request.blocks as usize * EDID_BLOCK, 0);
            let result = connector.edid_call(call, &mut request, is_mapped.then_some(&mut bytes));
            expect_errno(result, errno, format_args!("{name} with {what}"))?;
        }
    }
    Ok(())
}

rule! {
    /// A transmitter's EDID cannot be set.
    ///
    /// A failing driver lets a program replace what it has read from the display.
    edid_is_for_receivers, Must, G_EDID, each Connector
}
fn edid_is_for_receivers(connector: &Connector) -> Outcome {
    require!(connector.transmits(), because NotApplicable, "the pad is not a transmitter's output");
    connector.require_active()?;
    ensure!(connector.set_edid(connector.pad, &sample(1)).is_err(), "a transmitter accepts an EDID");
    Ok(())
}
