# For a real board, keep the test action and use the board's own deploy and boot actions.
job_name: subdev-conform on vimc
device_type: qemu
visibility: public
priority: medium
context:
  arch: amd64

timeouts:
  job:
    minutes: 30
  action:
    minutes: 5

actions:
  - deploy:
      to: tmpfs
      images:
        kernel:
          url: https://example.org/bzImage
          image_arg: -kernel {kernel} -append "console=ttyS0 quiet no_timer_check"
        # It holds subdev-conform, loads the drivers and starts a shell.
        ramdisk:
          url: https://example.org/rootfs.cpio
          image_arg: -initrd {ramdisk}
          format: cpio.newc
          overlays:
            lava: true

  - boot:
      method: qemu
      media: tmpfs
      prompts:
        - "root@board:"

  - test:
      timeout:
        minutes: 20
      definitions:
        # Your repository, with the test definition and a baseline for each board.
        - repository: https://example.org/camera-tests.git
          from: git
          path: subdev-conform.yaml
          name: subdev-conform
          parameters:
            BASELINE: vimc.baseline
