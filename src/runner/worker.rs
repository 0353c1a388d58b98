//! The process that calls drivers. If a driver kills it, the supervisor starts another.
//!
//! Its standard input is a socket to the supervisor, and its standard output is the file for its call log.

use std::collections::HashMap;
use std::fs::File;
use std::io;
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::rc::Rc;

use super::RunError;
use super::execute::Executor;
use super::plan::{Case, Plan};
use super::protocol::{Channel, Event, Job, Judgement, Planned};
use crate::device::{At, Session, Which, kernel};
use crate::exit::Exit;
use crate::graph::Device;
use crate::graph::snapshot::Snapshot;
use crate::report::model::Verdict;
use crate::rule::Bench;

/// A sub-device without a media device is not asked about more pads than this.
const PAD_LIMIT: u32 = 64;

/// Takes jobs until the supervisor hangs up.
pub fn serve() -> Result<Exit, RunError> {
    let mut channel = Channel::new(UnixStream::from(io::stdin().as_fd().try_clone_to_owned()?));
    let log = File::from(io::stdout().as_fd().try_clone_to_owned()?);
    while let Some(job) = channel.receive::<Job>()? {
        let session =
            Session::with_log(job.settings.source.system()?, job.settings.try_only, kernel::map_log(&log)?);
        work(job, &session, &mut channel)?;
    }
    Ok(Exit::Clean)
}

fn work(job: Job, session: &Rc<Session>, channel: &mut Channel) -> io::Result<()> {
    let Job { settings, chosen, list, hazards, snapshot, remaining } = job;
    session.set_hazards(hazards);
    let device = with_pads(session, chosen.device);
    let snapshot = match snapshot {
        Some(snapshot) => {
            snapshot.restore(session, &device, |_| true);
            snapshot
        }
        None => {
            let snapshot = Snapshot::take(session, &device);
            channel.send(&Event::Saved(snapshot.clone()))?;
            snapshot
        }
    };

    let bench = Bench::new(
        Rc::clone(session),
        device,
        chosen.entities,
        settings.seed,
        settings.risky,
        settings.hints.clone(),
    );
    let plan = Plan::new(&bench);
    let mut executor = Executor {
        bench: &bench,
        plan: &plan,
        settings: &settings,
        snapshot: &snapshot,
        causes: HashMap::new(),
    };
    let mut run_all = |channel: &mut Channel| -> io::Result<()> {
        let cases = select(&plan, &bench.device, settings.filter.selector(), remaining.as_deref(), channel)?;
        for case in cases.iter().filter(|_| !list) {
            let lost = || Judgement(Verdict::Skip, "the sub-device no longer answers".to_owned(), None);
            channel.send(&Event::Judged(case.as_ref().map_or_else(lost, |case| executor.judge(case))))?;
        }
        Ok(())
    };
    // The device is put back even if the supervisor has gone.
    let sent = run_all(channel);
    session.reset();
    let left = snapshot.restore(session, &bench.device, |_| true);
    sent.and_then(|()| channel.send(&Event::Finished(left)))
}

/// The cases to run. Of those that an earlier worker planned, some may be out of reach by now.
fn select<'a>(
    plan: &'a Plan,
    device: &Device,
    is_selected: impl Fn(&str) -> bool,
    remaining: Option<&[Planned]>,
    channel: &mut Channel,
) -> io::Result<Vec<Option<Case<'a>>>> {
    let named = plan.cases().map(|case| (case.id(device), case));
    if let Some(remaining) = remaining {
        let mut cases: HashMap<String, Case<'a>> = named.collect();
        channel.send(&Event::Planned(remaining.to_vec()))?;
        return Ok(remaining.iter().map(|Planned(id, _)| cases.remove(id)).collect());
    }
    let selected = named.filter(|(id, _)| is_selected(id));
    let (planned, cases) = selected.map(|(id, case)| (Planned(id, case.site.entity), Some(case))).unzip();
    channel.send(&Event::Planned(planned))?;
    Ok(cases)
}

/// Without a media device, the only way to learn a sub-device's pads is to ask for their formats and routes.
fn with_pads(session: &Rc<Session>, mut device: Device) -> Device {
    if device.node.is_none() {
        for entity in &mut device.entities {
            let Some(Ok(handle)) = entity.subdev_path().map(|path| session.open_subdev(path)) else {
                continue;
            };
            let last = (0..PAD_LIMIT).rfind(|&pad| handle.format(Which::Active, At::pad(pad)).is_ok());
            // A pad with routing has a format only for the streams of its active routes.
            let routes = handle.routes(Which::Active).unwrap_or_default();
            let routed = routes.iter().flat_map(|route| [route.sink_pad, route.source_pad]);
            let last = routed.filter(|&pad| pad < PAD_LIMIT).chain(last).max();
            entity.pads = vec![0; last.map_or(0, |last| last as usize + 1)];
        }
    }
    device
}
