//! Tests that drive the binary on simulated boards.

mod baseline;
mod consumers;
mod controls;
mod explain;
mod faults;
mod first_release;
mod guide;
mod impact;
mod limits;
mod narrower;
mod overwrite;
mod readme;
mod release;
mod reports;
mod resume;
mod run;
mod safety;
mod sensor_data;
mod sequences;
mod slips;
mod snapshots;
mod streamon;
mod support;
mod topology;
mod vendor;
mod wide;
