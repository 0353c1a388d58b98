use super::*;

fn lines(text: &str) -> Vec<String> {
    text.lines().map(str::to_owned).collect()
}

#[test]
fn interleaved_reports_go_to_their_own_tasks() {
    let log = lines(
        "WARNING: CPU: 0 PID: 7 at a.c:1 a_set+0x1/0x2 [a]\nWARNING: CPU: 1 PID: 8 at b.c:2 b_set+0x1/0x2\n\
         CPU: 0 UID: 0 PID: 7 Comm: one Not tainted\nCPU: 1 PID: 8 Comm: two Not tainted\n---[ end trace 0 ]---",
    );
    let found: Vec<_> = splats(&log).iter().map(|splat| (splat.task, splat.headline())).collect();
    assert_eq!(
        found,
        [("one", "WARNING: at a.c:1 a_set [a]".into()), ("two", "WARNING: at b.c:2 b_set".into())]
    );
    assert!(!is_unfinished(&log) && is_unfinished(&log[..3]));
}

#[test]
fn the_headline_of_linux_7_is_the_same_in_every_task() {
    let log = lines(
        "WARNING: a.c:1 at a_set+0x1/0x2 [a], CPU#0: one/7\nWARNING: b.c:2 at b_set+0x1/0x2, CPU#1: kworker/1:0/8\n\
         CPU: 0 UID: 0 PID: 7 Comm: one Not tainted\nCPU: 1 UID: 0 PID: 8 Comm: kworker/1:0 Not tainted",
    );
    let found: Vec<_> = splats(&log).iter().map(|splat| (splat.task, splat.headline())).collect();
    assert_eq!(
        found,
        [("one", "WARNING: a.c:1 at a_set [a]".into()), ("kworker/1:0", "WARNING: b.c:2 at b_set".into())]
    );
    assert_eq!((instruction(&log), function(&log)), (Some("a_set+0x1/0x2"), Some("a_set")));
    assert_eq!(Vec::from_iter(frames(&log)), [("a_set+0x1/0x2", "a")]);
    assert!(!is_corruption(&log[0]) && is_corruption("UBSAN: array-index-out-of-bounds in a.c:1:2"));
}

#[test]
fn an_oops_is_one_report_from_its_first_line() {
    let log = lines(
        "cam 0-0010: WARNING: hot\nBUG: kernel NULL pointer dereference\nOops: 0000 [#1]\n\
         CPU: 0 PID: 9 Comm: kworker/0:1 Tainted: G\nRIP: 0010:my_cam_work+0x1/0x2\n ? old_work+0x1/0x2 [old]\n\
         Modules linked in: other_one\n---[ end trace 0 ]---\nlater",
    );
    let [splat] = &splats(&log)[..] else { panic!() };
    assert_eq!(splat.lines, &log[1..7]);
    assert!(splat.is_in_background() && splat.depth_of("my-cam") == Some(0));
    assert_eq!((splat.depth_of("old"), splat.depth_of("other")), (None, None));
}

#[test]
fn a_stack_dump_without_a_headline_is_no_report() {
    assert!(splats(&lines("CPU: 0 PID: 9 Comm: one Not tainted\nCall Trace:")).is_empty());
}

/// The one report in a file of fixtures/logs/, by its headline, function, depth in `driver`, and whether `task` caused it.
#[track_caller]
fn read(name: &str, driver: &str) -> (String, String, bool, bool) {
    let text =
        std::fs::read_to_string(format!("{}/fixtures/logs/{name}.log", env!("CARGO_MANIFEST_DIR"))).unwrap();
    let log = Vec::from_iter(text.lines().filter(|line| !line.starts_with('#')).map(str::to_owned));
    let [splat] = &splats(&log)[..] else { panic!("{name} has not one report") };
    assert!(splat.depth_of(driver).is_some(), "{name}");
    assert_eq!(frames(splat.lines).next().unwrap().1, driver, "{name}");
    let headline = splat.headline();
    let is_fatal = is_corruption(&headline);
    assert_eq!(splat.is_in_background(), !splat.is_from(splat.task), "{name}");
    (headline, function(splat.lines).unwrap().to_owned(), is_fatal, splat.is_from(splat.task))
}

#[test]
fn arm_s_reports_are_read_as_those_of_x86_are() {
    for (name, driver, start, function, is_fatal, is_of_task) in [
        ("arm64-oops", "imx219", "Unable to handle kernel NULL pointer", "imx219_enum_mbus_code", true, true),
        (
            "arm64-warning",
            "imx219",
            "WARNING: at drivers/media/i2c/imx219.c",
            "imx219_enum_mbus_code",
            false,
            true,
        ),
        ("arm64-interrupt", "imx219", "WARNING: at drivers/media/i2c/imx219.c", "imx219_tick", false, false),
        ("arm64-soft-lockup", "imx219", SOFT_LOCKUP, "imx219_enum_frame_size", true, true),
        ("arm-division", "cam", "Division by zero in kernel.", "cam_set_interval", true, true),
        ("arm-division-old", "cam", "Division by zero in kernel.", "cam_set_interval", true, true),
        ("arm-interrupt", "receiver", "WARNING: at receiver.c:310", "receiver_isr", false, false),
    ] {
        let found = read(name, driver);
        assert!(found.0.starts_with(start), "{name}: {}", found.0);
        assert_eq!((&*found.1, found.2, found.3), (function, is_fatal, is_of_task), "{name}");
    }
}

#[test]
fn an_iommu_s_fault_is_a_report_of_no_task_and_is_the_same_at_any_address() {
    let log = lines(
        "rk_iommu ff914000.iommu: Page fault at 0x00000000ffe00000 of type write\n\
         rk_iommu ff914000.iommu: iova = 0x00000000ffe00000: dte_index: 0x3ff\n\
         rk_iommu ff914000.iommu: Page fault at 0x00000000ffe01000 of type write",
    );
    let [first, second] = &splats(&log)[..] else { panic!() };
    assert!(first.is_in_background() && is_corruption(&first.headline()));
    assert_eq!(first.headline(), second.headline());
}
