//! How a rule ends: it held, it could not be exercised, or it was broken.

use std::fmt::Display;

use nix::errno::Errno;

use super::Site;
use crate::device::{At, CallError, Session};
use crate::graph::state::{Item, Reading, State, Value};
use crate::report::model::Rectangle;
use crate::uapi::subdev::Rect;

/// `Ok` claims that the rule was exercised and held.
pub type Outcome<T = ()> = Result<T, Stop>;

#[derive(Clone, Debug)]
pub enum Stop {
    /// The rule could not be exercised, for this reason.
    Skip(String),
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
    /// The stream whose rectangles it is about, if it is about rectangles.
    pub rectangles_of: Option<At>,
    pub reach: Reach,
}

/// Which findings a fault accounts for, under the rules that follow its own.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Reach {
    /// Any on the same entity.
    #[default]
    Entity,
    /// Those of the cases on one stream.
    Stream(At),
    /// Those of the cases on one selection target.
    Target(At, u32),
    /// Those about the rectangles of one stream.
    Rectangles(At),
    Nothing,
}

impl Reach {
    /// Whether it includes `finding`, made by a case at `site`.
    pub fn covers(self, finding: &Finding, site: &Site) -> bool {
        match self {
            Self::Entity => true,
            Self::Stream(at) => site.at == at,
            Self::Target(at, id) => (site.at, site.detail) == (at, id),
            Self::Rectangles(at) => finding.rectangles_of == Some(at),
            Self::Nothing => false,
        }
    }
}

/// Narrows what the finding in `outcome` accounts for.
pub fn confine(mut outcome: Outcome, reach: impl FnOnce(&Finding) -> Reach) -> Outcome {
    if let Err(Stop::Finding(finding)) = &mut outcome {
        finding.reach = reach(finding);
    }
    outcome
}

pub fn finding(message: impl Into<String>) -> Finding {
    Finding { message: message.into(), ..Finding::default() }
}

pub fn skip<T>(reason: impl Into<String>) -> Outcome<T> {
    Err(Stop::Skip(reason.into()))
}

impl Finding {
    /// Shows both values, in their alternate form if they would look the same otherwise.
    pub fn values(mut self, expected: impl Display, actual: impl Display) -> Self {
        let alike = expected.to_string() == actual.to_string();
        let show = |value: &dyn Display| Some(if alike { format!("{value:#}") } else { value.to_string() });
        (self.expected, self.actual) = (show(&expected), show(&actual));
        self
    }

    pub fn about(self, item: Item) -> Self {
        Self { rectangles_of: if let Item::Selection(at, _) = item { Some(at) } else { None }, ..self }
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
/// unexercised, and the rule about that call reports it. Any other error leaves the device in doubt.
impl From<CallError> for Stop {
    fn from(error: CallError) -> Self {
        use Errno::{
            E2BIG, EACCES, EBUSY, ECANCELED, EINVAL, ENODATA, ENOLINK, ENOTTY, ENXIO, EOPNOTSUPP, EPERM,
            EPIPE, ERANGE,
        };
        match error.errno {
            ENOTTY => Self::Skip(format!("not implemented: {error}")),
            _ if error.request.is_none() && error.errno != EBUSY => Self::Error(error.to_string()),
            E2BIG | EACCES | EBUSY | ECANCELED | EINVAL | ENODATA | ENOLINK | ENXIO | EOPNOTSUPP | EPERM
            | EPIPE | ERANGE => Self::Skip(error.to_string()),
            _ => Self::Error(error.to_string()),
        }
    }
}

/// Skips the case unless the condition holds.
macro_rules! require {
    ($condition:expr, $($reason:tt)+) => {
        if !$condition {
            return Err($crate::rule::Stop::Skip(format!($($reason)+)));
        }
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
    let (verb, actual) = match result {
        Err(error) if error.errno == errno => return Ok(()),
        Err(error) => ("gave the wrong error", format!("{:?}", error.errno)),
        Ok(_) => ("was accepted", "success".to_owned()),
    };
    finding(format!("{what} {verb}")).values(format_args!("{errno:?}"), actual).stop()
}
