//! One fixed sequence of calls on vimc, real or simulated, and a transcript of the answers.
//!
//! tests/lab/simulator.rs runs this test here and in the lab, and compares the two transcripts. They leave out
//! what cannot agree: object ids, device numbers and versions. The calls leave vimc reconfigured.

mod media;
mod streaming;
mod subdev;

use std::error::Error;
use std::fmt::Display;
use std::sync::Arc;
use std::{env, fs};

use crate::device::kernel::Linux;
use crate::device::seam::{Argument, System};
use crate::device::{CallError, Handle, Session};
use crate::graph::discover;
use crate::sim::Simulator;

const MODEL: &str = "VIMC MDEV";

/// With `REPLAY_ON_KERNEL` set, this calls the running kernel. `REPLAY_TRANSCRIPT` names a file for the answers.
#[test]
fn vimc_gives_every_kind_of_answer() {
    let board = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/lab/vimc.toml");
    let system: Arc<dyn System> = match env::var_os("REPLAY_ON_KERNEL") {
        Some(_) => Arc::new(Linux),
        None => Arc::new(Simulator::load(board, &[]).unwrap()),
    };
    let transcript = replay(system).unwrap();
    if let Some(path) = env::var_os("REPLAY_TRANSCRIPT") {
        fs::write(path, &transcript).unwrap();
    }
    for answer in ["start: ok", "EPIPE", "EBUSY", "EFAULT", "ENOSPC", "E2BIG", "ENOTTY"] {
        assert!(transcript.contains(answer), "no call was answered with {answer}");
    }
}

fn replay(system: Arc<dyn System>) -> Result<String, Box<dyn Error>> {
    let session = Session::new(system, false)?;
    let mut devices = discover(&session)?.devices.into_iter();
    let device = devices.find(|device| device.model == MODEL).ok_or("no vimc device found")?;
    let media = session.open(device.media_path().ok_or("vimc has no media node")?)?;

    let mut transcript = Transcript::default();
    media::replay(&mut transcript, &device, &media)?;
    for entity in &device.entities {
        if let Some(path) = entity.subdev_path() {
            transcript.subject.clone_from(&entity.name);
            subdev::replay(&mut transcript, entity, &session.open(path)?);
        }
    }
    streaming::replay(&mut transcript, &device, &media)?;
    Ok(transcript.text)
}

#[derive(Default)]
struct Transcript {
    subject: String,
    text: String,
}

impl Transcript {
    fn note(&mut self, call: impl Display, answer: Result<impl Display, CallError>) {
        let answer = answer.map_or_else(|error| format!("{:?}", error.errno), |answer| answer.to_string());
        self.text += &format!("{}: {call}: {answer}\n", self.subject);
    }

    fn status<T>(&mut self, call: impl Display, answer: Result<T, CallError>) {
        self.note(call, answer.map(|_| "ok"));
    }

    /// Makes each call with a null pointer, and a few calls that do not exist.
    fn bad_calls(&mut self, handle: &Handle, requests: &[u32]) {
        for &request in requests {
            let name = crate::uapi::ioctl::name(request);
            self.status(format_args!("{name}(NULL)"), handle.call_raw(request, &mut Argument::default()));
        }
        let unknown = [
            ("no data", nix::request_code_none!(b'V', 250)),
            ("output", nix::request_code_read!(b'V', 250, 4)),
            ("input", nix::request_code_write!(b'V', 250, 4)),
            ("both", nix::request_code_readwrite!(b'|', 250, 4)),
        ];
        for (kind, request) in unknown {
            let argument = &mut Argument { head: Some(&mut [0; 4]), buffers: &mut [] };
            self.status(format_args!("unknown ioctl, {kind}"), handle.call_raw(request as u32, argument));
            let null = handle.call_raw(request as u32, &mut Argument::default());
            self.status(format_args!("unknown ioctl, {kind}, NULL"), null);
        }
    }
}

/// A struct with every bit set, so that the answer shows which fields the kernel wrote.
fn dirty<T: bytemuck::Pod>() -> T {
    let mut value = T::zeroed();
    bytemuck::bytes_of_mut(&mut value).fill(0xff);
    value
}
