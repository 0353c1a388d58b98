# Copy this into .gitlab-ci.yml. Both jobs expect subdev-conform on the runner's PATH.

.subdev-conform:
  stage: test
  artifacts:
    when: always
    paths:
      - conformance/
    reports:
      junit: conformance/junit.xml
  before_script:
    - mkdir -p conformance

# On a runner that is the board itself.
camera-board:
  extends: .subdev-conform
  tags:
    - camera-board
  # Two runs on one camera would disturb each other.
  resource_group: camera-board
  script:
    - >-
      subdev-conform --baseline ci/board.baseline
      --report junit=conformance/junit.xml --report html=conformance/report.html
      --report json=conformance/report.json --reproducers conformance/reproducers

# On any x86-64 runner with the lab's packages, from a kernel tree, with no camera.
camera-lab:
  extends: .subdev-conform
  script:
    - >-
      subdev-conform lab imx219 --kernel . --out conformance --
      --baseline ci/imx219.baseline
      --report junit=conformance/junit.xml --report html=conformance/report.html
