//! The driver goes by the clock and the lanes that the board has, which takes a probe under other firmware.

use std::rc::Rc;

use super::Sensor;
use crate::device::CoreShare;
use crate::device::seam::Firmware;
use crate::device::trials::{Mishap, StepKind};
use crate::rule::prelude::*;
use crate::rule::{Bench, Scope, Site};
use crate::suites::lifecycle::{Driver, REWIRING, Stand};
use crate::suites::power::Chip;

/// A CSI-2 sensor on the lab's bridge, whose driver may be bound again.
pub struct Wired {
    driver: Driver,
    site: Site,
}

impl Scope for Wired {
    const UNBINDS: bool = true;

    fn sites(bench: &Rc<Bench>) -> Vec<Site> {
        let sites = Sensor::sites(bench).into_iter().filter(|_| bench.device.is_lab_bridge());
        sites.map(|site| Site { detail: REWIRING, ..site }).collect()
    }

    fn enter(bench: &Rc<Bench>, site: &Site) -> Outcome<Self> {
        Ok(Self { driver: Driver::enter(bench, site)?, site: site.clone() })
    }
}

/// All that a driver makes of its firmware.
#[derive(PartialEq)]
struct Conduct {
    /// Of all that it has written since the probe began.
    checksum: i32,
    settings: Vec<Value>,
    sets_clock: bool,
}

impl Wired {
    fn firmware(&self) -> Outcome<Firmware> {
        let (bench, Ok(device)) =
            (&self.driver.bench, self.driver.bench.device.find_again(&self.driver.bench.session))
        else {
            return skip_as(Reason::AfterCrash, "not judged: the sensor has not come back from an unbinding");
        };
        let firmware = Sensor::enter(&bench.anew(device), &self.site)?.firmware()?;
        require!(firmware.lanes > 0, because NotApplicable, "the firmware gives the sensor no CSI-2 lanes");
        Ok(firmware)
    }

    /// `None` if the driver refuses to probe or to start.
    fn conduct(&self, stand: &mut Stand, mishap: Option<&Mishap>) -> Outcome<Option<Conduct>> {
        stand.take_down()?;
        stand.begin(
            mishap.map_or("a plain probe".to_owned(), |mishap| format!("a probe in which {mishap}")),
            CoreShare::None,
        )?;
        mishap.map(|mishap| stand.arm(mishap)).transpose()?;
        let Ok(live) = stand.live() else { return Ok(None) };
        let sensor = Sensor::enter(&live, &self.site)?;
        let chip = Chip::of(&sensor)?;
        if chip.record_start().is_err() {
            return Ok(None);
        }
        stand.note("start and stop a stream -> ok");
        let states = stand.subdevs().into_iter().filter_map(|index| live.keeper.found().subdevs.get(&index));
        Ok(Some(Conduct {
            checksum: stand.written()?,
            settings: states.flat_map(|state| &state.0).map(|reading| reading.value.clone()).collect(),
            sets_clock: stand.has_taken(StepKind::SetRate)?,
        }))
    }

    /// Ends the case with a finding if the driver does under `mishap` just what it does without.
    fn expect_heed(&self, mishap: &Mishap, excuse: impl Fn(&Conduct) -> Outcome) -> Outcome {
        let mut stand = Stand::new(&self.driver)?;
        let mut compare = || {
            let Some(usual) = self.conduct(&mut stand, None)? else {
                return skip_as(Reason::Refused, "the sensor does not start after a plain probe");
            };
            if self.conduct(&mut stand, Some(mishap))?.as_ref() != Some(&usual) {
                return Ok(());
            }
            excuse(&usual)?;
            let actual = "the probe succeeds, and the registers and the controls are the same";
            let message = format!("when {mishap}, {actual}");
            Finding { actual: Some(actual.to_owned()), deeds: stand.trial.deeds.clone(), ..finding(message) }
                .stop()
        };
        let outcome = compare();
        stand.put_back(mishap).and(outcome)
    }
}

rule! {
    /// A CSI-2 sensor's driver uses the rate that its clock has, or refuses it.
    ///
    /// A failing driver never asks for the rate, or only logs a warning, and programs its PLL for another one. The
    /// link then runs at a frequency that the firmware does not list. The lab makes the clock an eighth faster.
    ///
    /// Inferred: The text has the driver read the rate of its clock, and set up its clock tree from that.
    heeds_clock_rate, Should, "Documentation/driver-api/media/camera-sensor.rst, Handling clocks", each Wired
}
fn heeds_clock_rate(wired: &Wired) -> Outcome {
    require!(wired.firmware()?.has_clock, because NotApplicable, "the firmware gives the sensor no clock");
    wired.expect_heed(&Mishap::FasterClock, |usual| {
        require!(!usual.sets_clock, "the driver sets the rate itself");
        Ok(())
    })
}

rule! {
    /// A CSI-2 sensor's driver uses the number of lanes that the firmware gives, or refuses it.
    ///
    /// A failing driver does not look at `data-lanes`, and sends on lanes that are not connected. The text only
    /// implies this, by saying that the number comes from the endpoint. The lab takes half of the lanes away.
    ///
    /// Inferred: The text says that the number of lanes can be had from the endpoint in the firmware.
    heeds_lane_count, Should, "Documentation/driver-api/media/tx-rx.rst, Pixel rate", each Wired
}
fn heeds_lane_count(wired: &Wired) -> Outcome {
    let lanes = wired.firmware()?.lanes;
    require!(lanes > 1, "the sensor has one lane only");
    wired.expect_heed(&Mishap::Lanes(lanes / 2), |_| Ok(()))
}
