//! Which code the compiler instruments, as variables for the kernel's `make`.
//!
//! They have no effect on a kernel whose configuration lacks the instrument.

const DRIVERS: &str = "drivers/media/i2c% drivers/media/platform% drivers/media/test-drivers% \
                       drivers/staging/media% drivers/leds/flash%";
/// The drivers, and the cores to which they hand their memory.
const CHECKED: &str = "drivers/media% drivers/staging/media% drivers/leds% drivers/base% drivers/clk% \
                       drivers/gpio% drivers/i2c% drivers/regulator%";
/// The last two keep each function of a driver on the stack, by which a step is named.
const COUNTING: &str = "CFLAGS_GCOV=-fprofile-arcs -ftest-coverage -fno-tree-loop-im -fprofile-update=atomic \
                        -fno-optimize-sibling-calls -fno-inline-functions-called-once";

fn only_in(variable: &str, directories: &str) -> String {
    format!("{variable}=$(if $(filter {directories},$(obj)),y,n)")
}

/// For a module that is built apart from the kernel.
pub fn of_module() -> Vec<String> {
    vec![COUNTING.to_owned(), "GCOV_PROFILE=y".to_owned()]
}

/// Checking the rest of the kernel as well doubles the time of a build and of a run.
pub fn of_kernel(checks_all_code: bool) -> Vec<String> {
    let mut variables = vec![COUNTING.to_owned(), only_in("GCOV_PROFILE", DRIVERS)];
    if !checks_all_code {
        variables.extend(["KASAN_SANITIZE", "UBSAN_SANITIZE"].map(|variable| only_in(variable, CHECKED)));
    }
    variables
}
