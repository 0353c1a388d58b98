//! What a supervisor and its worker say to each other, as lines of JSON.

use std::io::{self, BufRead, BufReader, Write};
use std::os::unix::net::UnixStream;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::find::{Search, Survey};
use super::options::Settings;
use super::resume::Progress;
use super::saved::Slot;
use crate::case::{CaseId, Impact, Planned, Reason, Restriction, Skip, Symptom, Verdict};
use crate::device::{Doing, Hazard};
use crate::graph::snapshot::{Left, Snapshot};
use crate::graph::{Chosen, Device};
use crate::report::model::{CaseResult, Evidence};
use crate::rule::{Finding, Outcome, Stop};

/// Borrowed when it is sent.
#[derive(Debug, Serialize, Deserialize)]
pub enum Request<S = Search, J = Box<Job>> {
    Find(S),
    Work(J),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Task {
    /// Plan the cases, and run none.
    List,
    Judge,
    /// Put the snapshot back, and plan nothing.
    Restore,
}

/// The work on one device.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Job {
    pub settings: Settings,
    pub chosen: Chosen,
    pub task: Task,
    /// Whether the worker waits for a word from the supervisor before each case.
    pub lockstep: bool,
    /// Whether no other device is judged at the same time.
    pub alone: bool,
    /// Where the snapshot is kept on disk until the device is back as it was.
    pub slot: Option<Slot>,
    /// What was done before the reboot, in a resumed run.
    pub progress: Progress,
    /// The rest is what earlier workers left when they died.
    pub hazards: Vec<Hazard>,
    pub snapshot: Option<Snapshot>,
    pub remaining: Option<Vec<Planned>>,
    /// Whether it has been reported that an entity was unbound.
    pub unbound: bool,
}

impl Job {
    pub fn new(settings: Settings, chosen: Chosen, task: Task) -> Self {
        let (slot, snapshot, remaining) = (None, None, None);
        Self {
            settings,
            chosen,
            task,
            lockstep: false,
            alone: true,
            slot,
            progress: Progress::default(),
            hazards: Vec::new(),
            snapshot,
            remaining,
            unbound: false,
        }
    }
}

/// A worker's answers.
#[derive(Debug, Serialize, Deserialize)]
pub enum Event {
    Found(Survey),
    /// The device as it was found. Nothing has been written yet.
    Saved(Snapshot),
    Planned {
        cases: Vec<Planned>,
        filtered_out: usize,
    },
    /// The next case has ended, and the device is back as it was.
    Judged(Judgement),
    /// A finding of a watching rule, made in the course of another case.
    Observed {
        case: Planned,
        judgement: Judgement,
    },
    Note(String),
    /// The case goes on to this. Its time starts anew.
    Doing(Doing),
    /// The case is a long one. Its time starts anew.
    Alive,
    /// An entity has been unbound, which the next verdict says.
    Unbound,
    /// No more cases will run. The last restore begins.
    Closing,
    /// The job is over.
    Finished(Left),
    /// The request cannot be carried out, for this reason.
    Failed(String),
}

/// How a case ended. [`CaseResult`] says what the fields mean.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Judgement {
    pub verdict: Verdict,
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub message: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub reason: Option<Reason>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub cause: Option<CaseId>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub restricted_by: Option<Restriction>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub possible_causes: Vec<CaseId>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub evidence: Option<Box<Evidence>>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub impact: Option<Impact>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub symptoms: Vec<Symptom>,
}

impl Judgement {
    pub fn new(verdict: Verdict, message: impl Into<String>) -> Self {
        Self {
            verdict,
            message: message.into(),
            reason: None,
            cause: None,
            restricted_by: None,
            possible_causes: Vec::new(),
            evidence: None,
            impact: None,
            symptoms: Vec::new(),
        }
    }

    /// `weigh` judges a finding.
    pub fn of(outcome: Outcome, weigh: impl FnOnce(Finding) -> Self) -> Self {
        match outcome {
            Ok(()) => Self::new(Verdict::Pass, ""),
            Err(Stop::Skip(skip)) => skip.into(),
            Err(Stop::Error(message)) => Self::new(Verdict::Error, message),
            Err(Stop::Finding(finding)) => weigh(*finding),
        }
    }

    pub fn into_result(self, case: Planned, device: &Device) -> CaseResult {
        let Self {
            verdict,
            message,
            reason,
            cause,
            restricted_by,
            possible_causes,
            evidence,
            impact,
            symptoms,
        } = self;
        let entity = case.entity.map(|entity| device.entities[entity].name.clone());
        let bare = CaseResult::bare(case.id, verdict);
        CaseResult {
            entity,
            message,
            reason,
            cause,
            restricted_by,
            possible_causes,
            evidence,
            impact,
            symptoms,
            ..bare
        }
    }
}

impl From<Skip> for Judgement {
    fn from(Skip { reason, cause, message }: Skip) -> Self {
        Self { reason: Some(reason), cause, ..Self::new(Verdict::Skip, message) }
    }
}

pub struct Channel {
    stream: BufReader<UnixStream>,
    outgoing: Vec<u8>,
    /// Holds the start of a line if a read timed out in the middle.
    incoming: Vec<u8>,
}

impl Channel {
    pub fn new(stream: UnixStream) -> Self {
        Self { stream: BufReader::with_capacity(1 << 16, stream), outgoing: Vec::new(), incoming: Vec::new() }
    }

    /// Another way to send to the same reader.
    pub fn try_clone(&self) -> io::Result<Self> {
        self.stream.get_ref().try_clone().map(Self::new)
    }

    pub fn send(&mut self, message: &impl Serialize) -> io::Result<()> {
        self.outgoing.clear();
        serde_json::to_writer(&mut self.outgoing, message)?;
        self.outgoing.push(b'\n');
        self.stream.get_mut().write_all(&self.outgoing)
    }

    /// Whether all that has been read has been handed out.
    pub fn is_drained(&self) -> bool {
        self.stream.buffer().is_empty()
    }

    /// `None` if the other side has gone.
    pub fn receive<T: DeserializeOwned>(&mut self) -> io::Result<Option<T>> {
        match self.stream.read_until(b'\n', &mut self.incoming) {
            Ok(_) if self.incoming.ends_with(b"\n") => {
                let message = serde_json::from_slice(&self.incoming);
                self.incoming.clear();
                Ok(Some(message?))
            }
            Err(error) if error.kind() != io::ErrorKind::ConnectionReset => Err(error),
            _ => Ok(None),
        }
    }
}
