//! Experiments in which several threads call a driver while it is started, stopped or unbound.

use std::path::PathBuf;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use super::stand::Stand;
use super::streaming::Switch;
use super::trial::Ending;
use crate::device::seam::taint;
use crate::device::{CoreShare, Session};
use crate::rule::prelude::*;
use crate::rule::{Bench, Scope, Site};
use crate::suites::controls::panel::Panel;
use crate::suites::kernel::other_settings;

const STARTS: usize = 8;
/// Each thread makes at least this many calls.
const CALLS: usize = 100;
/// No further start is made after this long. A driver that warns in every call is very slow, and does not hang.
const PATIENCE: Duration = Duration::from_secs(8);
const POLL: Duration = Duration::from_millis(5);

/// What one thread asks for, over and over.
type Requests = Vec<(PathBuf, Which, Item, Value)>;

/// Threads that call the subject until this is dropped.
struct Crowd {
    session: Rc<Session>,
    must_stop: Arc<AtomicBool>,
    /// For each thread, its calls so far. The thread holds the other reference until it ends.
    calls: Vec<Arc<AtomicUsize>>,
}

/// One list for ACTIVE formats and rectangles, one for the same in TRY state, and two for controls.
fn requests(stand: &Stand, live: &Rc<Bench>) -> Vec<Requests> {
    let (own, mut settings, mut controls) = (stand.subdevs(), Requests::new(), Requests::new());
    let is_own = |site: &Site| site.table == 0 && site.entity.is_some_and(|entity| own.contains(&entity));
    for stream in Stream::sites(live)
        .iter()
        .filter(|site| is_own(site))
        .filter_map(|site| Stream::enter(live, site).ok())
    {
        let found = Item::Format(stream.at);
        let all = other_settings(&stream)
            .unwrap_or_default()
            .into_iter()
            .chain([(found, stream.read(Active, found).value)]);
        settings.extend(all.map(|(item, value)| (stream.path().to_path_buf(), Active, item, value)));
    }
    for panel in
        Panel::sites(live).iter().filter(|site| is_own(site)).filter_map(|site| Panel::enter(live, site).ok())
    {
        for control in panel.settable().unwrap_or_default() {
            let values = [
                panel.another_value(control).map(Value::Control),
                Some(panel.read(Active, control.item()).value),
            ];
            controls.extend(
                values
                    .into_iter()
                    .flatten()
                    .map(|value| (panel.path().to_path_buf(), Active, control.item(), value)),
            );
        }
    }
    let tries = settings.iter().cloned().map(|(path, _, item, value)| (path, Try, item, value)).collect();
    let backwards = controls.iter().rev().cloned().collect();
    [settings, tries, controls, backwards].into_iter().filter(|list| !list.is_empty()).collect()
}

/// Each round opens the nodes anew, so that opens and closes race too.
fn call_until(session: &Rc<Session>, requests: &Requests, calls: &AtomicUsize, must_stop: &AtomicBool) {
    for run in requests.chunk_by(|a, b| a.0 == b.0).cycle().take_while(|_| !must_stop.load(Ordering::Relaxed))
    {
        session.reset();
        let handle = session.open_subdev(&run[0].0).unwrap_or_else(|_| session.closed_handle(&run[0].0));
        for (_, which, item, value) in run {
            handle.write(*which, *item, value);
            handle.read(*which, *item);
            calls.fetch_add(2, Ordering::Relaxed);
        }
    }
}

impl Crowd {
    fn gather(stand: &mut Stand, live: &Rc<Bench>, lists: Vec<Requests>) -> Self {
        stand.note(format!("{} threads set and read formats, rectangles and controls", lists.len()));
        let must_stop = Arc::new(AtomicBool::new(false));
        let start = |requests: Requests| {
            let (calls, must_stop, session) =
                (Arc::new(AtomicUsize::new(0)), Arc::clone(&must_stop), live.session.sibling());
            let own = Arc::clone(&calls);
            thread::spawn(move || session().map(|session| call_until(&session, &requests, &own, &must_stop)));
            calls
        };
        let calls = lists.into_iter().map(start).collect();
        Self { session: Rc::clone(&live.session), must_stop, calls }
    }

    /// An oops kills one thread and leaves its locks taken. The supervisor learns of it when the process ends.
    fn wait_until(&self, is_done: impl Fn(&Arc<AtomicUsize>) -> bool) {
        while !self.calls.iter().all(|calls| Arc::strong_count(calls) == 1 || is_done(calls)) {
            if self.session.system().taint().is_some_and(|bits| bits & taint::DIED != 0) {
                std::process::abort();
            }
            thread::sleep(POLL);
        }
    }

    fn wait_for_calls(&self, least: usize) {
        self.wait_until(|calls| calls.load(Ordering::Relaxed) >= least);
    }
}

impl Drop for Crowd {
    fn drop(&mut self) {
        self.must_stop.store(true, Ordering::Relaxed);
        self.wait_until(|_| false);
    }
}

/// In the lab only: a format that changes under a real stream may overrun its buffers.
pub fn with_starts(stand: &mut Stand) -> Outcome {
    stand.rig()?;
    stand.announce("a plain start and stop", CoreShare::None);
    let live = stand.live()?;
    let lists = requests(stand, &live);
    require!(!lists.is_empty(), "the driver has nothing to set");
    let starts = |stand: &mut Stand| {
        Switch::with(stand, &live, |_, switch| Ok(switch.cycle())).is_ok_and(|cycle| cycle.is_ok())
    };
    let could_start = starts(stand);
    stand.begin("calls from several threads".to_owned(), CoreShare::None)?;
    let race = |stand: &mut Stand, switch: Option<&Switch<'_>>| {
        let crowd = Crowd::gather(stand, &live, lists.clone());
        let began = Instant::now();
        for round in (1..=STARTS).take_while(|_| began.elapsed() < PATIENCE) {
            switch.map(Switch::cycle);
            crowd.wait_for_calls(round * CALLS / STARTS);
        }
    };
    if could_start {
        stand.note("start and stop a stream over and over, while");
        Switch::with(stand, &live, |stand, switch| {
            race(stand, Some(&switch));
            Ok(())
        })?;
    } else {
        race(stand, None);
    }
    stand.measure(Ending::Stop)?;
    if could_start {
        live.keeper.found().restore_all(&live.session, &live.device);
        stand.trial.comeback = Some(starts(stand).then_some(()).ok_or("the next start fails".to_owned()));
    }
    stand.end();
    stand.take_down()
}

pub fn with_unbinding(stand: &mut Stand) -> Outcome {
    stand.require_risks()?;
    stand.rig()?;
    let Some(live) = stand.begin_bound("a remove during calls from several threads")? else { return Ok(()) };
    let lists = requests(stand, &live);
    require!(!lists.is_empty(), "the driver has nothing to set");
    let crowd = Crowd::gather(stand, &live, lists);
    crowd.wait_for_calls(1);
    // The core lets a call run on in a driver that is being removed.
    stand.announce(stand.trial.what.clone(), CoreShare::All);
    stand.unbind_under(crowd)?;
    stand.end_unbound(&live)?;
    stand.forget_balance();
    Ok(())
}
