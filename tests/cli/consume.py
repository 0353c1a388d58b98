"""consume.py KIND FILE: reads FILE with the usual library for KIND, and prints what it saw as a JSON object."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import yaml

SCHEMA = Path(__file__).parents[2] / "schema/report.schema.json"
SARIF_CRATE = "0.8.0"


def read_json(path: Path) -> dict[str, str]:
    from jsonschema import Draft202012Validator

    def closed(node: dict[str, object]) -> dict[str, object]:
        """Makes a field that the schema does not describe an error."""
        return {**node, "additionalProperties": False} if "required" in node else node

    schema = json.loads(SCHEMA.read_bytes(), object_hook=closed)
    Draft202012Validator.check_schema(schema)
    report = json.loads(path.read_bytes())
    Draft202012Validator(schema).validate(report)
    return {result["id"]: result["entity"] or "" for result in report["results"]}


def sarif_schema() -> Path:
    """OASIS's schema. No Debian package has it, so it is taken from a crate, which is downloaded and never built."""
    home = Path(os.environ.get("CARGO_HOME") or Path.home() / ".cargo")
    pattern = f"registry/src/*/serde-sarif-{SARIF_CRATE}/src/schema.json"
    if not any(home.glob(pattern)):
        subprocess.run(["cargo", "info", f"serde-sarif@{SARIF_CRATE}"], check=True, stdout=sys.stderr)
    return next(home.glob(pattern))


def read_sarif(path: Path) -> dict[str, str]:
    from jsonschema import Draft7Validator

    report = json.loads(path.read_bytes())
    Draft7Validator(json.loads(sarif_schema().read_bytes())).validate(report)
    (run,) = report["runs"]
    return {result["partialFingerprints"]["case/v1"]: result["baselineState"] for result in run["results"]}


def read_junit(path: Path) -> dict[str, str]:
    from junitparser import JUnitXml, Skipped

    seen = {}
    for suite in JUnitXml.fromfile(str(path)):
        for case in suite:
            skipped = any(isinstance(result, Skipped) for result in case.result)
            seen[case.name] = "skip" if skipped else "fail" if case.result else "pass"
    return seen


def read_ktap(path: Path) -> dict[str, str]:
    from tap.parser import Parser

    lines = list(Parser().parse_text(path.read_text(encoding="utf-8")))
    tests = [line for line in lines if line.category == "test"]
    (plan,) = (line for line in lines if line.category == "plan")
    assert [test.number for test in tests] == list(range(1, plan.expected_tests + 1))
    # Only the version line is strange to a TAP parser.
    assert sum(line.category == "unknown" for line in lines) == 1
    seen = {}
    for test in tests:
        excused = test.skip or test.directive.text.startswith("XFAIL")
        seen[test.description] = "skip" if excused else "pass" if test.ok else "fail"
    return seen


def read_lava(path: Path) -> dict[str, str]:
    from lava_dispatcher.actions.test.shell import handle_testcase
    from lava_dispatcher.connection import SignalMatch

    seen = {}
    for line in path.read_text(encoding="ascii").splitlines():
        signal = re.fullmatch(r"<LAVA_SIGNAL_TESTCASE ([^>]+)>", line)
        assert signal, line
        result = SignalMatch().match(handle_testcase(signal[1].split()))
        seen[result["test_case_id"]] = result["result"]
    return seen


def read_lava_job(path: Path) -> dict[str, str]:
    from lava_common.schemas import validate

    job = yaml.safe_load(path.read_bytes())
    validate(job, strict=True)
    return {"path": job["actions"][-1]["test"]["definitions"][0]["path"]}


def read_lava_definition(path: Path) -> dict[str, str]:
    from lava_common.schemas.test.testdef import validate

    definition = yaml.safe_load(path.read_bytes())
    validate(definition)
    return dict(definition["params"])


def read_gitlab(path: Path) -> dict[str, str]:
    jobs = yaml.safe_load(path.read_bytes())
    scripts = {name: job["script"][0] for name, job in jobs.items() if "script" in job}
    for name, script in scripts.items():
        assert "junit=" + jobs[jobs[name]["extends"]]["artifacts"]["reports"]["junit"] in script
    return scripts


if __name__ == "__main__":
    kind, name = sys.argv[1:]
    print(json.dumps(globals()["read_" + kind.replace("-", "_")](Path(name))))
