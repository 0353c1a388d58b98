//! What a supervisor and its worker say to each other, as lines of JSON.

use std::io::{self, BufRead, BufReader, Write};
use std::os::unix::net::UnixStream;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::options::Settings;
use crate::device::Hazard;
use crate::graph::Chosen;
use crate::graph::snapshot::Snapshot;
use crate::report::model::{Evidence, Verdict};

/// One device to judge.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Job {
    pub settings: Settings,
    pub chosen: Chosen,
    /// Plan the cases, and run none.
    pub list: bool,
    /// The rest is what earlier workers left when they died.
    pub hazards: Vec<Hazard>,
    pub snapshot: Option<Snapshot>,
    pub remaining: Option<Vec<Planned>>,
}

/// A worker answers a job with these, in this order.
#[derive(Debug, Serialize, Deserialize)]
pub enum Event {
    /// The device as it was found. Nothing has been written yet.
    Saved(Snapshot),
    Planned(Vec<Planned>),
    /// The next case has ended, and the device is back as it was.
    Judged(Judgement),
    /// The job is over. These settings would not go back.
    Finished(Vec<String>),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Planned(pub String, pub Option<usize>);

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Judgement(pub Verdict, pub String, pub Option<Box<Evidence>>);

pub struct Channel {
    stream: BufReader<UnixStream>,
    line: Vec<u8>,
}

impl Channel {
    pub fn new(stream: UnixStream) -> Self {
        Self { stream: BufReader::new(stream), line: Vec::new() }
    }

    pub fn send(&mut self, message: &impl Serialize) -> io::Result<()> {
        self.line.clear();
        serde_json::to_writer(&mut self.line, message)?;
        self.line.push(b'\n');
        self.stream.get_mut().write_all(&self.line)
    }

    /// `None` if the other side has gone.
    pub fn receive<T: DeserializeOwned>(&mut self) -> io::Result<Option<T>> {
        self.line.clear();
        match self.stream.read_until(b'\n', &mut self.line) {
            Ok(_) if self.line.ends_with(b"\n") => Ok(Some(serde_json::from_slice(&self.line)?)),
            Err(error) if error.kind() != io::ErrorKind::ConnectionReset => Err(error),
            _ => Ok(None),
        }
    }
}
