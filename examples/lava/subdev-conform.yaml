metadata:
  format: Lava-Test Test Definition 1.0
  name: subdev-conform
  description: Judge the board's V4L2 sub-device drivers. subdev-conform must be on the board's PATH.
  scope:
    - functional

params:
  # A baseline, by its path in the repository that holds this file.
  BASELINE: ""
  # More arguments, split at spaces, such as "-m platform:rkisp1 --strict".
  ARGUMENTS: ""

run:
  steps:
    # A kernel message in the middle of a signal would lose that result.
    - dmesg -n 1 || true
    - status=0
    - subdev-conform --report lava ${BASELINE:+--baseline "$BASELINE"} $ARGUMENTS || status=$?
    # A board whose camera did not probe has no cases at all. This one fails for it.
    - if [ "$status" = 0 ]; then result=pass; else result=fail; fi
    - lava-test-case exit-status --result "$result"
