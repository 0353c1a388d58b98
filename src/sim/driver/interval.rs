//! A sensor's frame intervals, which its image stream carries on the source pad.

use nix::Result;
use nix::errno::Errno;

use super::ops::Ops;
use super::state::Key;
use super::{Driver, Which};
use crate::sim::board::Size;
use crate::uapi::subdev::{Fraction, IntervalEnum};

hookable!(
    /// The three interval calls.
    impl Ops<'_> {
        pub fn intervals(&mut self, which: Which, key: Key) -> Result<Vec<Fraction>> {
            let driver = self.driver(which);
            let is_image = driver.pad(key).is_source() && !driver.is_embedded_data(self.state(which), key);
            let sensor = self.entity.sensor.as_ref().filter(|_| is_image).ok_or(Errno::EINVAL)?;
            Ok(sensor.intervals().collect())
        }

        pub fn get_interval(&mut self, which: Which, key: Key) -> Result<Fraction> {
            self.intervals(which, key)?;
            Ok(self.state(which)[key].interval)
        }

        pub fn set_interval(&mut self, which: Which, key: Key, request: Fraction) -> Result<Fraction> {
            let choices = self.intervals(which, key)?;
            self.refuse_while_streaming(which)?;
            let interval = self.driver(which).adjust_interval(&choices, request)?;
            self.state(which)[key].interval = interval;
            Ok(interval)
        }

        pub fn intervals_for(
            &mut self,
            which: Which,
            key: Key,
            code: u32,
            size: Size,
        ) -> Result<Vec<Fraction>> {
            let exists =
                self.codes(which, key).contains(&code) && self.sizes(which, key).contains(&(size, size));
            if exists { self.intervals(which, key) } else { Err(Errno::EINVAL) }
        }

        pub fn enumerate_interval(
            &mut self,
            which: Which,
            key: Key,
            request: &mut IntervalEnum,
        ) -> Result<()> {
            let listed = self.intervals_for(which, key, request.code, [request.width, request.height])?;
            request.interval = *listed.get(request.index as usize).ok_or(Errno::EINVAL)?;
            Ok(())
        }
    }
);

hookable!(
    /// Adjusting an interval.
    impl Driver<'_> {
        /// Chooses the closest interval, or the default if the request has a zero in it. It never refuses.
        pub fn adjust_interval(&self, choices: &[Fraction], request: Fraction) -> Result<Fraction> {
            if request.numerator == 0 || request.denominator == 0 {
                return Ok(choices[0]);
            }
            let seconds =
                |interval: Fraction| f64::from(interval.numerator) / f64::from(interval.denominator);
            let distance = |index: usize| (seconds(choices[index]) - seconds(request)).abs();
            let closest =
                (0..choices.len()).min_by(|&a, &b| distance(a).total_cmp(&distance(b))).unwrap_or(0);
            Ok(choices[closest])
        }
    }
);
