//! A sensor's frame intervals, which its image stream carries on the source pad.

use nix::Result;
use nix::errno::Errno;

use super::Which;
use super::ops::Ops;
use super::state::Key;
use crate::uapi::subdev::{Fraction, IntervalEnum};

impl Ops<'_> {
    fn intervals(&mut self, which: Which, key: Key) -> Result<Vec<Fraction>> {
        let driver = self.driver(which);
        let is_image = driver.pad(key).is_source() && !driver.is_embedded_data(self.state(which), key);
        let sensor = self.entity.sensor.as_ref().filter(|_| is_image).ok_or(Errno::EINVAL)?;
        Ok(sensor.intervals().collect())
    }

    pub fn get_interval(&mut self, which: Which, key: Key) -> Result<Fraction> {
        self.intervals(which, key)?;
        Ok(self.state(which)[key].interval)
    }

    /// Chooses the closest interval, or the default if the request has a zero in it.
    pub fn set_interval(&mut self, which: Which, key: Key, request: Fraction) -> Result<Fraction> {
        let intervals = self.intervals(which, key)?;
        self.refuse_while_streaming(which)?;
        let seconds = |interval: &Fraction| f64::from(interval.numerator) / f64::from(interval.denominator);
        let is_zero = request.numerator == 0 || request.denominator == 0;
        let distance =
            |interval: &Fraction| if is_zero { 0.0 } else { (seconds(interval) - seconds(&request)).abs() };
        let closest =
            intervals.into_iter().min_by(|a, b| distance(a).total_cmp(&distance(b))).ok_or(Errno::EINVAL)?;
        self.state(which)[key].interval = closest;
        Ok(closest)
    }

    pub fn enumerate_interval(&mut self, which: Which, key: Key, request: &mut IntervalEnum) -> Result<()> {
        let size = [request.width, request.height];
        if !self.codes(which, key).contains(&request.code) || !self.sizes(which, key).contains(&(size, size))
        {
            return Err(Errno::EINVAL);
        }
        request.interval = *self.intervals(which, key)?.get(request.index as usize).ok_or(Errno::EINVAL)?;
        Ok(())
    }
}
