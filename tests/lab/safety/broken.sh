#!/bin/sh
# Runs in the guest, against drivers that oops, hang and warn.

{
  subdev-conform -m platform:imx219 -m platform:imx290 -m platform:ov5640 -m platform:imx274 -m platform:rkisp1 \
    --timeout 15 --report json=first.json >first.txt
  echo "first run: $?"
} 2>&1 3>&1 | cat
echo "pipes closed"
echo "instances: [$(ls /sys/kernel/tracing/instances)]"

# These are unbound in the middle of a call.
subdev-conform -m platform:imx334 -m platform:imx412 -m platform:ov9282 formats.adjusts \
  --report json=unbound.json >unbound.txt

# This oops comes with the media device's own lock held.
subdev-conform -m platform:vimc streamon. --report json=graph.json >graph.txt
subdev-conform kernel.answers --timeout 4 --report json=later.json >later.txt

echo 1 >/proc/sys/kernel/panic_on_oops
subdev-conform -m platform:imx274 -m platform:ov5693 formats.adjusts --timeout 4 --journal journal
