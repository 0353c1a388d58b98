#!/bin/sh
# Runs in the guest, on vimc. tests/lab/harm.rs judges what it leaves.
export LIBCAMERA_IPA_MODULE_PATH=/out/ipa LIBCAMERA_IPA_CONFIG_PATH=/out/ipa

# libcamera takes only the nodes that udev has seen.
mkdir -p /run/udev/data
for node in /sys/dev/char/*; do
  echo I:1 >"/run/udev/data/c${node##*/}"
done

capture() {
  cam --camera 1 --capture=1 --stream width=642,height=480 --file="/tmp/$1" >"$1.log" 2>&1 || cat "$1.log" >&2
  # The top of a frame shows the time.
  tail -c 200000 "/tmp/$1" >"$1.frame"
}

is_locked() {
  grep -q "$1" /proc/locks
}

capture before

cam --camera 1 --capture --stream width=642,height=480 >/dev/null 2>&1 &
echo $! >pid
until is_locked POSIX; do
  kill -0 $! || exit 2
  usleep 50000
done
subdev-conform >held 2>&1
echo "held: $?"
kill -INT $!
wait

subdev-conform --soak 600 sequences.survives >/dev/null 2>&1 &
until is_locked OFDLCK; do
  kill -0 $! || exit 2
  usleep 50000
done
cam --camera 1 --capture=1 >refused 2>&1
echo "ours: $(($? > 0))"
kill -TERM $!
wait

subdev-conform >report
echo "run: $?"
capture after
