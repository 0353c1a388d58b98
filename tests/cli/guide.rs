//! The examples in the guide to adding a rule are the project's own code, and do what the guide says.

use crate::support::run;

const GUIDE: &str = include_str!("../../docs/writing-rules.md");

fn blocks(language: &str) -> Vec<&'static str> {
    GUIDE.split(&format!("```{language}\n")).skip(1).map(|rest| rest.split("```").next().unwrap()).collect()
}

fn unindented(code: &str) -> String {
    code.lines().flat_map(|line| [line.trim_start(), "\n"]).collect()
}

#[test]
fn its_rule_and_its_fault_are_the_real_ones() {
    let [rule, fault] = blocks("rust")[..] else { panic!("the guide has other examples than these two") };
    assert!(include_str!("../../suites/formats/mod.rs").contains(rule), "the suite lacks:\n{rule}");
    let faults = unindented(include_str!("../../src/sim/faults/formats.rs"));
    assert!(faults.contains(&unindented(fault)), "the simulator lacks:\n{fault}");
}

#[test]
fn its_commands_show_the_rule_passing_and_then_failing() {
    let commands =
        blocks("sh").into_iter().flat_map(str::lines).filter_map(|line| line.strip_prefix("cargo run -- "));
    assert_eq!(Vec::from_iter(commands.map(|arguments| run(arguments.split(' ')).status)), [0, 1]);
}
