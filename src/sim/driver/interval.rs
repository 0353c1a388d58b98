//! A sensor's frame intervals, which its image stream carries on the source pad.

use nix::Result;
use nix::errno::Errno;

use super::ops::Ops;
use super::state::Key;
use super::{Driver, Which};
use crate::sim::faults::{enumeration, intervals};
use crate::uapi::subdev::{Fraction, IntervalEnum};

impl Ops<'_> {
    fn intervals(&mut self, which: Which, key: Key) -> Result<Vec<Fraction>> {
        let driver = self.driver(which);
        let is_image = driver.pad(key).is_source() && !driver.is_embedded_data(self.state(which), key);
        let sensor = self.entity.sensor.as_ref().filter(|_| is_image).ok_or(Errno::EINVAL)?;
        Ok(sensor.intervals().collect())
    }

    pub fn get_interval(&mut self, which: Which, key: Key) -> Result<Fraction> {
        if self.faults.has(&intervals::NO_GET) {
            return Err(Errno::ENOTTY);
        }
        self.intervals(which, key)?;
        self.refuse_try_interval(which)?;
        let interval = self.state(which)[key].interval;
        Ok(if self.faults.has(&intervals::NO_NUMERATOR) {
            Fraction { numerator: 0, ..interval }
        } else {
            interval
        })
    }

    fn refuse_try_interval(&self, which: Which) -> Result<()> {
        if which == Which::Try && self.faults.has(&intervals::ACTIVE_ONLY) {
            Err(Errno::EINVAL)
        } else {
            Ok(())
        }
    }

    pub fn set_interval(&mut self, which: Which, key: Key, request: Fraction) -> Result<Fraction> {
        let choices = self.intervals(which, key)?;
        self.refuse_try_interval(which)?;
        self.refuse_while_streaming(which)?;
        let interval = self.driver(which).adjust_interval(&choices, request)?;
        if !self.faults.has(&intervals::NOT_STORED) {
            self.state(which)[key].interval = interval;
        }
        if self.faults.has(&intervals::TRY_SETS_ACTIVE) && self.device.active.has(key) {
            self.device.active[key].interval = interval;
        }
        if self.faults.has(&intervals::CHANGES_MODE) && interval == choices[0] {
            let smallest = self.state(which)[key].format.with_size((0, 0));
            self.set_format(which, key, smallest)?;
        }
        Ok(interval)
    }

    pub fn enumerate_interval(&mut self, which: Which, key: Key, request: &mut IntervalEnum) -> Result<()> {
        let size = [request.width, request.height];
        let has_size = self.sizes(which, key).contains(&(size, size))
            || self.faults.has(&enumeration::INTERVALS_FOR_ANY_SIZE);
        if !self.codes(which, key).contains(&request.code) || !has_size {
            return Err(Errno::EINVAL);
        }
        let mut listed = self.intervals(which, key)?;
        if self.faults.has(&intervals::HIDES_LAST) {
            listed.pop();
        }
        listed.extend(
            self.faults.has(&intervals::EXTRA_RATE).then_some(Fraction { numerator: 1, denominator: 240 }),
        );
        request.interval = *listed.get(request.index as usize).ok_or(Errno::EINVAL)?;
        Ok(())
    }
}

impl Driver<'_> {
    /// Chooses the closest interval, or the default if the request has a zero in it.
    fn adjust_interval(&self, choices: &[Fraction], request: Fraction) -> Result<Fraction> {
        if request.numerator == 0 || request.denominator == 0 {
            return if self.has(&intervals::REFUSES_ZERO) { Err(Errno::EINVAL) } else { Ok(choices[0]) };
        }
        let seconds = |interval: Fraction| f64::from(interval.numerator) / f64::from(interval.denominator);
        let distance = |index: usize| (seconds(choices[index]) - seconds(request)).abs();
        let closest = (0..choices.len()).min_by(|&a, &b| distance(a).total_cmp(&distance(b))).unwrap_or(0);
        let is_exact = choices[closest] == request;
        match () {
            () if self.has(&intervals::REFUSES_UNLISTED) && !is_exact => Err(Errno::EINVAL),
            () if self.has(&intervals::EXACT_OR_DEFAULT) && !is_exact => Ok(choices[0]),
            () if self.has(&intervals::NEXT_SLOWER) => Ok(choices[(closest + 1).min(choices.len() - 1)]),
            () if self.has(&intervals::TRY_UNADJUSTED) && self.which == Which::Try => Ok(request),
            () => Ok(choices[closest]),
        }
    }
}
