//! The faults that an IOMMU logs when a device reaches beyond its buffers. They name no task and no function.

use std::fs;
use std::path::Path;

/// The IOMMU's driver, where the words alone would be too common, and what its line holds.
const FAULTS: [(&str, &str); 11] = [
    ("rk_iommu ", "Page fault at "),
    ("sun50i-iommu ", "Page fault for "),
    ("ipmmu-vmsa ", "Unhandled fault: "),
    ("mtk-iommu ", "fault type="),
    ("exynos-sysmmu ", " FAULT occurred at "),
    ("arm-smmu-v3 ", "event 0x10 received"),
    ("arm-smmu-v3 ", "event: F_TRANSLATION"),
    ("apple-dart ", "translation fault: "),
    ("DMAR: ", "] fault addr "),
    ("", ": Unhandled context fault: "),
    ("", "AMD-Vi: Event logged [IO_PAGE_FAULT"),
];

pub fn is_fault(line: &str) -> bool {
    FAULTS.iter().any(|(driver, words)| line.starts_with(driver) && line.contains(words))
}

/// Whether the fault in `line` is that of the device whose directory in sysfs is `device`.
///
/// Some IOMMUs name the device. Others give only their own name, which is enough if they serve no other.
pub fn is_fault_of(line: &str, device: &Path) -> bool {
    let name = |path: &Path| Some(path.file_name()?.to_str()?.to_owned());
    let names = |name: &str| {
        let short = format!("[{}]", name.trim_start_matches("0000:"));
        line.split(' ').any(|word| word.trim_end_matches(':') == name || word == short)
    };
    let own_iommu = || {
        let is_sole = fs::read_dir(device.join("iommu/devices")).ok()?.count() == 1;
        // The link leads to IOMMU/iommu/NAME.
        name(fs::canonicalize(device.join("iommu")).ok()?.ancestors().nth(2).filter(|_| is_sole)?)
    };
    name(device).into_iter().chain(own_iommu()).any(|name| names(&name))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_fault_is_a_device_s_if_it_is_named_or_has_the_iommu_to_itself() {
        let sys = tempfile::tempdir().unwrap();
        let (iommu, isp) =
            (sys.path().join("ff914000.iommu/iommu/ff914000.iommu"), sys.path().join("ff910000.isp"));
        for directory in [&iommu.join("devices/ff910000.isp"), &isp] {
            fs::create_dir_all(directory).unwrap();
        }
        std::os::unix::fs::symlink(&iommu, isp.join("iommu")).unwrap();
        let fault = "rk_iommu ff914000.iommu: Page fault at 0x00000000ffe00000 of type write";
        assert!(is_fault(fault) && is_fault_of(fault, &isp));
        assert!(!is_fault_of(&fault.replace("ff914000", "ff8f3f00"), &isp), "the display's");
        fs::create_dir(iommu.join("devices/ff9a0000.gpu")).unwrap();
        assert!(!is_fault_of(fault, &isp), "it may be the other's");

        let intel =
            "DMAR: [DMA Write NO_PASID] Request device [00:05.0] fault addr 0x1000 [fault reason 0x05]";
        assert!(is_fault(intel) && is_fault_of(intel, Path::new("pci0000:00/0000:00:05.0")));
        assert!(!is_fault_of(intel, Path::new("pci0000:00/0000:00:02.0")));
        assert!(!is_fault("cam 0-0010: Page fault at boot"));
    }
}
