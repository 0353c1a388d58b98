#!/bin/sh
# Runs in the guest, against sound drivers: signals, other users, and unbinding.

media=/dev/media0
vimc=/dev/media1
sensor=$(media-ctl -d $media -p | sed -n 's/.*: \(imx219 [^ ]*\) .*/\1/p')
subdev=$(media-ctl -d $media -e "$sensor") || exit
video=$(media-ctl -d $media -e unicam-image)

state() {
  media-ctl -d $media -p
  v4l2-ctl -d "$subdev" --list-ctrls
  v4l2-ctl -d "$video" --get-fmt-video
}

# Starts a run, and waits until the sensor has stopped its worker on a change of mode.
catch() {
  echo 1 >/sys/module/imx219/parameters/stop_caller
  setsid subdev-conform -u "$subdev" --timeout 600 --report "json=$1.json" >/dev/null &
  run=$!
  until status=$(grep -ls 'State:.T' /proc/[0-9]*/status) || [ -n "$status" ]; do
    kill -0 $run || exit
    usleep 20000
  done
  worker=$(basename "${status%/*}")
}

media-ctl -d $media -V "'$sensor':0 [fmt:SRGGB10_1X10/1640x1232], 'unicam':0 [fmt:SRGGB10_1X10/1640x1232]"
v4l2-ctl -d "$subdev" --set-ctrl vertical_blanking=777,analogue_gain=33
v4l2-ctl -d "$video" --set-fmt-video width=1640,height=1232,pixelformat=pRAA
state >before

subdev-conform -u "$subdev" --report json=full.json >full.txt
subdev-conform -m $media streamon.starts >/dev/null
state >after-full

for signal in INT TERM; do
  catch $signal
  kill -$signal -$run "$worker"
  sleep 1
  kill -CONT "$worker"
  wait $run
  state >after-$signal
done

catch supervisor
kill -KILL -$run
kill -CONT "$worker"
while grep -qs 'State:.[RSD]' "/proc/$worker/status"; do usleep 10000; done
state >after-supervisor

catch KILL
kill -KILL $run "$worker"
wait $run
state >after-KILL
subdev-conform -u "$subdev" formats.adjusts --report json=between.json >/dev/null
subdev-conform restore
echo "saved: [$(ls /run/subdev-conform)]"
state >after-restore

echo 1 >/proc/sys/kernel/dmesg_restrict
su user -c "subdev-conform -u $subdev --report json" >user.json 2>user.txt &
subdev-conform -u "$subdev" --report json=root.json >/dev/null
wait

small="[fmt:SBGGR8_1X8/64x48 field:none colorspace:srgb]"
media-ctl -d $vimc -V "'Sensor A':0 $small, 'Debayer A':0 $small"
media-ctl -d $vimc -l "'Debayer A':1 -> 'Scaler':0 [0]"
capture=$(media-ctl -d $vimc -e "Raw Capture 0")
v4l2-ctl -d "$capture" --set-fmt-video width=64,height=48,pixelformat=BA81
v4l2-ctl -d "$capture" --stream-mmap --verbose >first.log 2>&1 &
first=$!
v4l2-ctl -d "$video" --stream-mmap --verbose >second.log 2>&1 &
second=$!
until [ "$(grep -hs STREAMON first.log second.log | grep -c returned)" = 2 ]; do usleep 100000; done
subdev-conform formats.adjusts --report json=streaming.json >streaming.txt
kill -0 $first && kill -0 $second && echo "still streaming"
kill -KILL $first $second
wait

catch unbound
echo "${sensor#* }" >/sys/bus/i2c/drivers/imx219/unbind
kill -CONT "$worker"
wait $run
exit 0
