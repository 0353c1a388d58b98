//! How a rule ends: it held, it could not be exercised, or it was broken.

use std::fmt::{self, Display};
use std::rc::Rc;

use nix::errno::Errno;

use super::{Bench, Reach, Subject};
use crate::case::{Impact, Reason, Rectangle, Skip};
use crate::device::{CallError, Session};
use crate::graph::state::{Item, Reading, State, Value};
use crate::uapi::subdev::Rect;

/// `Ok` claims that the rule was exercised and held.
pub type Outcome<T = ()> = Result<T, Stop>;

#[derive(Clone, Debug)]
pub enum Stop {
    /// The rule could not be exercised.
    Skip(Skip),
    Finding(Box<Finding>),
    /// The harness could not judge.
    Error(String),
}

/// A broken rule.
#[derive(Clone, Debug, Default)]
pub struct Finding {
    pub message: String,
    pub expected: Option<String>,
    pub actual: Option<String>,
    pub rectangles: Vec<Rectangle>,
    /// Set if only TRY state showed it: whether the rule was exercised on ACTIVE state.
    pub held_on_active: Option<bool>,
    /// What it is about. `None` stands for the place of its case.
    pub subject: Option<Subject>,
    /// Whether formats are shown with their colorimetry, in the calls too.
    pub shows_colorimetry: bool,
    /// What the kernel logged.
    pub kernel_log: Vec<String>,
    pub reach: Reach,
    /// What was done, where no calls can be replayed.
    pub deeds: Vec<String>,
    /// The further faults that the case has met. The first that no other case accounts for is reported.
    pub others: Vec<Finding>,
    /// Tells it from the other faults of its case. Without one, its message and its request do.
    pub key: Option<String>,
    /// The rules that state the same sentence.
    pub same_as: &'static [&'static str],
    /// The worst that it can be. The requests that reach it may make it less.
    pub impact: Option<Impact>,
    /// The driver's functions that it lies in, as `name [module]`, where its calls do not tell.
    pub functions: Vec<String>,
    /// Shows it again with as few calls as it can. It is made only if the finding is reported.
    pub encore: Option<Act<()>>,
    /// Makes the next natural calls, and says what harm they show.
    pub sequel: Option<Act<String>>,
}

/// Calls that start from the device as it was found.
#[derive(Clone)]
pub struct Act<T>(Rc<Work<T>>);
type Work<T> = dyn Fn(&Rc<Bench>) -> Outcome<T>;

impl<T> Act<T> {
    pub fn new(work: impl Fn(&Rc<Bench>) -> Outcome<T> + 'static) -> Self {
        Self(Rc::new(work))
    }

    pub fn perform(&self, bench: &Rc<Bench>) -> Outcome<T> {
        self.0(bench)
    }
}

impl<T> fmt::Debug for Act<T> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("Act")
    }
}

pub fn finding(message: impl Into<String>) -> Finding {
    Finding { message: message.into(), ..Finding::default() }
}

/// Skips a case in which the driver gave the rule nothing to judge.
pub fn skip<T>(message: impl Into<String>) -> Outcome<T> {
    skip_as(Reason::NotExercised, message)
}

pub fn skip_as<T>(reason: Reason, message: impl Into<String>) -> Outcome<T> {
    Err(Stop::Skip(Skip::new(reason, message)))
}

pub fn unobservable<T>(why: String) -> Outcome<T> {
    skip_as(Reason::Unobservable, why)
}

impl Finding {
    /// Shows both values, in their alternate form if they would look the same otherwise.
    pub fn values(mut self, expected: impl Display, actual: impl Display) -> Self {
        let alike = expected.to_string() == actual.to_string();
        let show = |value: &dyn Display| Some(if alike { format!("{value:#}") } else { value.to_string() });
        (self.expected, self.actual) = (show(&expected), show(&actual));
        // Only a format has an alternate form.
        self.shows_colorimetry |= alike && format!("{actual:#}") != actual.to_string();
        self
    }

    /// For a finding whose values were written out with their colorimetry.
    pub fn with_colorimetry(self) -> Self {
        Self { shows_colorimetry: true, ..self }
    }

    pub fn at_most(self, impact: Impact) -> Self {
        Self { impact: Some(impact), ..self }
    }

    pub fn about(self, item: Item) -> Self {
        Self { subject: Some(Subject::Item(item)), ..self }
    }

    /// Adds a rectangle to the drawing. Add the outermost first.
    pub fn rectangle(mut self, label: impl Display, rect: Rect) -> Self {
        self.rectangles.push(Rectangle { label: label.to_string(), rect });
        self
    }

    /// Shows two readings of one item, and cites the calls that made them.
    pub fn readings(self, session: &Session, expected: &Reading, actual: &Reading) -> Self {
        session.cite(expected.call);
        session.cite(actual.call);
        let finding = self.values(&expected.value, &actual.value).about(actual.item);
        match (&expected.value, &actual.value) {
            (&Value::Rect(expected), &Value::Rect(actual)) => {
                finding.rectangle("expected", expected).rectangle("actual", actual)
            }
            _ => finding,
        }
    }

    /// Ends the rule with this finding.
    pub fn stop<T>(self) -> Outcome<T> {
        Err(Stop::Finding(Box::new(self)))
    }
}

/// A call that fails where the rule is not about its failing. A driver that declines leaves the rule
/// unexercised, and the rule about that call reports it. So does a chip that is silent or missing. Any other error
/// leaves the device in doubt.
impl From<CallError> for Stop {
    fn from(error: CallError) -> Self {
        use Errno::{
            E2BIG, EACCES, EBUSY, ECANCELED, EINVAL, ENODATA, ENODEV, ENOLINK, ENOTTY, EOPNOTSUPP, EPERM,
            EPIPE, ERANGE,
        };
        let refused = || Self::Skip(Skip::new(Reason::Refused, error.to_string()));
        match error.errno {
            ENOTTY => Self::Skip(Skip::new(Reason::NotImplemented, format!("not implemented: {error}"))),
            EBUSY | ENODEV => refused(),
            _ if error.is_unanswered() => refused(),
            _ if error.request.is_none() => Self::Error(error.to_string()),
            E2BIG | EACCES | ECANCELED | EINVAL | ENODATA | ENOLINK | EOPNOTSUPP | EPERM | EPIPE | ERANGE => {
                refused()
            }
            _ => Self::Error(error.to_string()),
        }
    }
}

/// Skips the case unless the condition holds. `because REASON` gives another [`Reason`] than `NotExercised`.
macro_rules! require {
    ($condition:expr, because $reason:ident, $($message:tt)+) => {
        if !$condition {
            return $crate::rule::prelude::skip_as($crate::case::Reason::$reason, format!($($message)+));
        }
    };
    ($condition:expr, $($message:tt)+) => {
        require!($condition, because NotExercised, $($message)+)
    };
}

/// Ends the case with a finding unless the condition holds.
macro_rules! ensure {
    ($condition:expr, $($message:tt)+) => {
        if !$condition {
            return $crate::rule::prelude::finding(format!($($message)+)).stop();
        }
    };
}

/// Ends the case with a finding that shows both values, unless they are equal. The expected one comes first.
macro_rules! ensure_eq {
    ($expected:expr, $actual:expr, $($message:tt)+) => {
        match (&$expected, &$actual) {
            (expected, actual) if expected != actual => {
                return $crate::rule::prelude::finding(format!($($message)+)).values(expected, actual).stop();
            }
            _ => {}
        }
    };
}

/// Ends the case with "`cause` changed ITEM" at the first reading that differs.
pub fn expect_same(session: &Session, before: &State, after: &State, cause: impl Display) -> Outcome {
    match before.changes(after).next() {
        None => Ok(()),
        Some((was, now)) => {
            finding(format!("{cause} changed {}", was.item)).readings(session, was, now).stop()
        }
    }
}

/// Ends the case unless the call for `what` failed with `errno`.
pub fn expect_errno<T>(result: Result<T, CallError>, errno: Errno, what: impl Display) -> Outcome {
    let (verb, actual, impact) = match result {
        Err(error) if error.errno == errno => return Ok(()),
        Err(error) => ("gave the wrong error", format!("{:?}", error.errno), Impact::Formal),
        // A program cannot know that a device is busy, but it sends nothing that is invalid in every state.
        Ok(_) if errno == Errno::EBUSY => ("was accepted", "success".to_owned(), Impact::Ordinary),
        Ok(_) => ("was accepted", "success".to_owned(), Impact::Hostile),
    };
    finding(format!("{what} {verb}")).values(format_args!("{errno:?}"), actual).at_most(impact).stop()
}
