#!/bin/sh
# Runs v4l2-compliance on each media device and on each of its sub-devices, but on no video node.

# A call that never returns cannot be killed, so the limit is on a shell that waits for it.
check() {
  timeout -s KILL 120 sh -c 'v4l2-compliance "$@" & wait' sh "$@" >/tmp/output 2>&1
  cat /tmp/output
  rm /tmp/output
}

# v4l2-compliance 1.22 looks for a sub-device's media device beside it in sysfs, and without one it tests no
# pads. A sensor sits on another bus than its bridge, so a copy of /sys/dev/char shows it the way.
mkdir /tmp/char
for entry in /sys/dev/char/*; do
  mkdir -p "/tmp/char/${entry##*/}/device"
  cat "$entry/uevent" >"/tmp/char/${entry##*/}/uevent"
done
for media in /dev/media*; do
  media-ctl -d "$media" -p | sed -n 's|.*device node name /dev/\(v4l-subdev[0-9]*\).*|\1|p' >"/tmp/${media##*/}"
  while read -r node; do
    read -r number <"/sys/class/video4linux/$node/dev"
    mkdir "/tmp/char/$number/device/${media##*/}"
  done <"/tmp/${media##*/}"
done
mount --bind /tmp/char /sys/dev/char

for media in /dev/media*; do
  echo "@ media"
  check -M "$media"
  while read -r node; do
    echo "@ subdev $(cat "/sys/class/video4linux/$node/name")"
    check -u "/dev/$node"
  done <"/tmp/${media##*/}"
done >compliance.txt
