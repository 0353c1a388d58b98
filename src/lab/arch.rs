//! What differs between the guests' architectures.

use std::process::Command;

use super::host::Needs;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum Arch {
    /// The host's own
    #[default]
    #[value(name = "x86-64", aliases = ["x86_64", "amd64"])]
    X86_64,
    /// An arm64 kernel, under the arm64 build of the harness
    #[value(alias = "aarch64")]
    Arm64,
    /// The same kernel, under the 32-bit build
    Armhf,
}

/// A kind of kernel, with what builds it and what boots it.
pub struct Platform {
    /// Its directory below the tree's `arch/`.
    pub directory: &'static str,
    /// The target of `make`, and its file in `arch/DIRECTORY/boot/`.
    pub image: &'static str,
    /// What the names of the compiler and of binutils start with.
    tool_prefix: &'static str,
    pub to_build: &'static Needs,
    /// The program, and its Debian package.
    pub emulator: (&'static str, &'static str),
    pub machine: &'static [&'static str],
    pub command_line: &'static str,
}

pub const X86_64: Platform = Platform {
    directory: "x86",
    image: "bzImage",
    tool_prefix: "",
    to_build: &[],
    emulator: ("qemu-system-x86_64", "qemu-system-x86"),
    // The older PC machine computes its interrupt routes in ACPI bytecode, for minutes under KASAN.
    machine: &["-machine", "q35,sata=off,smbus=off"],
    // `memmap` sets aside the RAM that stands in for device registers.
    command_line: "console=ttyS0 reboot=t no_timer_check memmap=64M$0x10000000",
};

pub const ARM64: Platform = Platform {
    directory: "arm64",
    image: "Image",
    tool_prefix: "aarch64-linux-gnu-",
    to_build: &[("aarch64-linux-gnu-gcc", "gcc-aarch64-linux-gnu")],
    emulator: ("qemu-system-aarch64", "qemu-system-arm"),
    // This machine has its PCI window where the boards have their registers. So those are the memory of a PCI
    // device, which as the largest gets the window's start. The devices then have the same names as on x86-64.
    machine: &[
        "-machine",
        "virt,highmem=off",
        "-cpu",
        "cortex-a53",
        "-object",
        "memory-backend-ram,id=registers,size=64M",
        "-device",
        "ivshmem-plain,memdev=registers",
    ],
    // A busy host would trip the watchdog. A script can switch it on.
    command_line: "console=ttyAMA0 nosoftlockup",
};

impl Arch {
    pub fn platform(self) -> &'static Platform {
        match self {
            Self::X86_64 => &X86_64,
            Self::Arm64 | Self::Armhf => &ARM64,
        }
    }

    /// Debian's name for it.
    pub fn name(self) -> &'static str {
        match self {
            Self::X86_64 => "amd64",
            Self::Arm64 => "arm64",
            Self::Armhf => "armhf",
        }
    }

    /// The `e_machine` of its programs.
    pub fn elf_machine(self) -> u16 {
        match self {
            Self::X86_64 => 62,
            Self::Arm64 => 183,
            Self::Armhf => 40,
        }
    }
}

impl Platform {
    pub fn is_native(&self) -> bool {
        self.tool_prefix.is_empty()
    }

    /// The name of `gcc`, `objcopy` or the like for this kernel.
    pub fn tool_name(&self, tool: &str) -> String {
        format!("{}{tool}", self.tool_prefix)
    }

    pub fn tool(&self, tool: &str) -> Command {
        Command::new(self.tool_name(tool))
    }

    pub fn make_variables(&self) -> Vec<String> {
        let cross = [format!("ARCH={}", self.directory), format!("CROSS_COMPILE={}", self.tool_prefix)];
        if self.is_native() { Vec::new() } else { cross.into() }
    }

    /// From the top of a build.
    pub fn image_path(&self) -> String {
        format!("arch/{}/boot/{}", self.directory, self.image)
    }
}
