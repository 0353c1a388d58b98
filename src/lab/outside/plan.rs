//! Finds the makefile that builds a wanted module.
//!
//! The first of these that has the module is used: the top makefile, one on the way down to the
//! source file, a Kbuild that one of those generates, and last a Kbuild of the lab's own.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

use regex_lite::Regex;

use super::work::{Work, update};
use super::{Want, is_c, sources};
use crate::lab::error::{At, Result};
use crate::lab::{fixtures, host, lookup, modules};

/// Variables with which a makefile chooses a kernel and its compiler. The lab chooses those.
const NOT_PASSED_ON: &[&str] = &["M", "SUBDIRS", "O", "ARCH", "CROSS_COMPILE", "CC", "LLVM", "KERNELRELEASE"];

#[derive(Clone, Debug)]
pub struct Module {
    /// Its `.ko` file, from the plan's directory.
    pub target: PathBuf,
    /// Its `.c` files, by the user's names.
    pub sources: Vec<PathBuf>,
    pub wanted: bool,
}

impl Module {
    pub fn name(&self) -> String {
        modules::name_of(&self.target)
    }

    fn serves(&self, want: &Want) -> bool {
        want.name == Some(self.name()) || self.sources.iter().any(|source| want.sources.contains(source))
    }
}

/// One run of kbuild.
pub struct Plan {
    /// Kbuild's `M`.
    pub directory: PathBuf,
    /// Variables for its command line.
    pub settings: Vec<String>,
    pub modules: Vec<Module>,
    pub notes: Vec<String>,
    /// Whether the Kbuild is the lab's own.
    own: bool,
}

impl Plan {
    pub fn all(work: &Work, wants: &[Want]) -> Result<Vec<Self>> {
        if let Some(file) = &work.outside.lone {
            return Ok(vec![Self::own(work, file)?]);
        }
        if wants.is_empty() {
            return Ok(vec![Self::everything(work)?]);
        }
        let mut plans = Vec::<Self>::new();
        for want in wants {
            let serves = |plan: &Self| plan.modules.iter().any(|module| module.wanted && module.serves(want));
            if !plans.iter().any(serves) && !plans.iter_mut().any(|plan| plan.take(want)) {
                plans.extend(Self::find(work, want)?);
            }
        }
        Ok(plans)
    }

    /// Marks the modules that serve `want`, and says whether there are any.
    fn take(&mut self, want: &Want) -> bool {
        self.modules
            .iter_mut()
            .filter(|module| module.serves(want))
            .map(|module| module.wanted = true)
            .count()
            > 0
    }

    fn everything(work: &Work) -> Result<Self> {
        let top = Path::new("");
        let mut plan = Self::listed(work, &work.top, dkms_words(work, top).unwrap_or_default().1)?;
        if plan.modules.is_empty() {
            plan = Self::generated(work, top)?.unwrap_or(plan);
        }
        plan.modules.iter_mut().for_each(|module| module.wanted = true);
        let files = Vec::from_iter(work.outside.files.keys().filter(|file| is_c(file)));
        match files[..] {
            _ if !plan.modules.is_empty() => Ok(plan),
            [file] => Self::own(work, file),
            _ => Err(work.outside.refusal(
                "no source file here has the id of a chip on the boards, and the top makefile has no line \
                 like `obj-m := name.o`; name the module under `drivers` in the board file, or give its .c file",
            )),
        }
    }

    fn find(work: &Work, want: &Want) -> Result<Option<Self>> {
        let having = |mut plan: Self| plan.take(want).then_some(plan);
        let listed = |directory: &Path| {
            let mut settings = dkms_words(work, directory).unwrap_or_default().1;
            settings.extend(switches(work, want));
            Self::listed(work, &work.top.join(directory), settings).map(having)
        };
        if let Some(plan) = listed(Path::new(""))? {
            return Ok(Some(plan));
        }
        let file = nearest(work, want)?;
        let mut directories = Vec::from_iter(file.map_or(Path::new("-"), |file| file).ancestors().skip(1));
        directories.reverse();
        for directory in &directories[1..] {
            if let Some(plan) = listed(directory)? {
                return Ok(Some(plan));
            }
        }
        for directory in directories {
            if let Some(plan) = Self::generated(work, directory)?.and_then(having) {
                return Ok(Some(plan));
            }
        }
        let Some(file) = file else { return Ok(None) };
        let mut plan = Self::own(work, file)?;
        if work.outside.files.keys().any(|path| sources::is_makefile(path)) {
            plan.notes.push(format!(
                "no makefile gave a module for {}, so it was built without one",
                file.display()
            ));
        }
        Ok(Some(plan))
    }

    /// The modules of the makefile in `directory`. One that kbuild cannot read has none.
    fn listed(work: &Work, directory: &Path, settings: Vec<String>) -> Result<Self> {
        let directory = PathBuf::from_iter(directory.components());
        let mut plan = Self { directory, settings, modules: Vec::new(), notes: Vec::new(), own: false };
        if host::require_plain(&plan.directory, "").is_err() || !plan.directory.is_dir() {
            return Ok(plan);
        }
        let release = work.release()?;
        let numbers = ["VERSION", "PATCHLEVEL", "SUBLEVEL"]
            .into_iter()
            .zip(release.split(|c: char| !c.is_ascii_digit()));
        let mut make = work.make(&plan.directory);
        let platform = work.kernel.platform;
        make.envs(numbers).env("KERNELRELEASE", &*release);
        make.env("ARCH", platform.directory).env("CC", platform.tool_name("gcc"));
        make.envs([("srctree", work.kernel.source()), ("objtree", work.kernel.path.clone())]);
        make.envs(["M", "KBUILD_EXTMOD", "src"].map(|name| (name, &plan.directory)));
        let output =
            make.arg("-f").arg(work.own.join("list.mk")).args(&plan.settings).arg("lab-list").output();

        let top = fs::canonicalize(&work.top).at(&work.top)?;
        // A generated directory holds links to the sources, or copies of them.
        let source = |object: &Path| {
            let real = fs::canonicalize(object.with_extension("c")).ok()?;
            let name = real.strip_prefix(&top).ok().filter(|name| work.outside.files.contains_key(*name));
            let content = fs::read(&real).ok()?;
            let original =
                || work.outside.files.iter().find(|(_, other)| **other == content).map(|file| &**file.0);
            name.or_else(original).map(Path::to_owned)
        };
        for line in String::from_utf8_lossy(&output.at("make")?.stdout).lines() {
            let objects = Vec::from_iter(
                line.strip_prefix("lab-module ").unwrap_or_default().split_whitespace().map(Path::new),
            );
            let Some(target) = objects.first().and_then(|object| object.strip_prefix(&plan.directory).ok())
            else {
                continue;
            };
            let parts = if objects.len() > 1 { &objects[1..] } else { &objects[..] };
            let sources = Vec::from_iter(parts.iter().copied().filter_map(source));
            // A makefile copied from a kernel's tree names many modules whose sources are elsewhere.
            if !sources.is_empty() || objects.len() > 1 {
                plan.modules.push(Module { target: target.with_extension("ko"), sources, wanted: false });
            }
        }
        Ok(plan)
    }

    /// Runs the makefile in `directory` as DKMS would, on a stand-in for the kernel, and lists what it generates.
    fn generated(work: &Work, directory: &Path) -> Result<Option<Self>> {
        let Some(makefile) = work.outside.files.get(&directory.join("Makefile")) else { return Ok(None) };
        let makefile = String::from_utf8_lossy(makefile);
        // Any other target might install something.
        let usual = ["modules", "module"].into_iter().find(|goal| makefile.contains(&format!("\n{goal}:")));
        let usual = usual.map(|goal| (vec![goal.to_owned()], Vec::new()));
        let Some((goals, settings)) = dkms_words(work, directory).or(usual) else { return Ok(None) };
        let call = Regex::new(r#"-C\s*"?\$[({](\w+)[)}].*\bM="#).expect("the pattern is valid");
        let names = BTreeSet::from_iter(call.captures_iter(&makefile).map(|found| found[1].to_owned()));
        if names.is_empty() {
            return Ok(None);
        }
        let stand_in = work.own.join("kernel");
        update(&stand_in.join("Makefile"), &host::read(&work.own.join("kernel.mk"))?)?;
        let mut make = work.make(&work.top.join(directory));
        make.args(settings).args(names.iter().map(|name| format!("{name}={}", stand_in.display())));
        let output = make.arg("-k").args(goals).output().at("make")?;

        let output = String::from_utf8_lossy(&output.stdout);
        let asked = output.lines().filter_map(|line| line.strip_prefix("lab-setting ")?.split_once('='));
        let mut asked = BTreeMap::from_iter(asked);
        let Some(generated) = asked.get("M").map(PathBuf::from) else { return Ok(None) };
        asked.retain(|name, _| !NOT_PASSED_ON.contains(name) && !names.contains(*name));
        let settings = asked.iter().map(|(name, value)| format!("{name}={value}"));
        Self::listed(work, &generated, settings.collect()).map(Some)
    }

    fn own(work: &Work, file: &Path) -> Result<Self> {
        let directory = work.own.join(format!("alone-{}", crate::lab::cache::key(file)));
        let mut plan =
            Self { directory, settings: Vec::new(), modules: Vec::new(), notes: Vec::new(), own: true };
        plan.add_own_module(file);
        Ok(plan)
    }

    fn add_own_module(&mut self, file: &Path) {
        let stem = modules::name_of(file).replace(|c: char| !c.is_ascii_alphanumeric(), "_");
        self.modules.push(Module {
            target: format!("{stem}.ko").into(),
            sources: vec![file.to_owned()],
            wanted: true,
        });
    }

    /// Takes in the source file that defines a missing symbol, and says whether that changed the plan.
    pub fn provide(&mut self, work: &Work, symbol: &str) -> bool {
        let Ok(definition) = Regex::new(&format!(r"(?m)^(\w[\w \t*]*[ \t*])?{symbol}\b[^;]*[{{=]")) else {
            return false;
        };
        let defines =
            |text: &str| definition.find_iter(text).any(|found| !found.as_str().starts_with("static"));
        let definers =
            work.outside.texts().filter(|(path, text)| is_c(path) && text.contains(symbol) && defines(text));
        for (file, text) in definers {
            let holder =
                self.modules.iter_mut().find(|module| module.sources.iter().any(|source| source == file));
            match holder {
                Some(module) => return !std::mem::replace(&mut module.wanted, true),
                None if !self.own => continue,
                None if text.contains("EXPORT_SYMBOL") && text.contains("MODULE_LICENSE") => {
                    self.add_own_module(file)
                }
                None => self.modules[0].sources.push(file.to_owned()),
            }
            return true;
        }
        false
    }

    /// Writes the lab's own Kbuild, if the plan has one. Each part includes a source where that lies.
    pub fn write_kbuild(&self, work: &Work) -> Result<()> {
        if !self.own {
            return Ok(());
        }
        let mut kbuild = String::new();
        for module in &self.modules {
            let name = module.name();
            kbuild += &format!("obj-m += {name}.o\n");
            for (index, source) in module.sources.iter().enumerate() {
                let (path, part) = (work.top.join(source), format!("{name}-part{index}"));
                host::require_plain(source, "rename it")?;
                let line = format!("#include \"{}\"\n", path.display());
                update(&self.directory.join(format!("{part}.c")), line.as_bytes())?;
                kbuild += &format!("{name}-y += {part}.o\n");
                let headers = source.ancestors().skip(1).map(|above| work.top.join(above).join("include"));
                for headers in headers.filter(|path| path.is_dir() && host::require_plain(path, "").is_ok()) {
                    kbuild += &format!("ccflags-y += -I{}\n", headers.display());
                }
            }
        }
        update(&self.directory.join("Kbuild"), kbuild.as_bytes())
    }
}

/// The wanted source that lies nearest to the top. Two that lie equally near are for the user to choose from.
fn nearest<'a>(work: &Work, want: &'a Want) -> Result<Option<&'a Path>> {
    let depth = |path: &Path| path.components().count();
    let least = want.sources.iter().map(|path| depth(path)).min();
    let files =
        Vec::from_iter(want.sources.iter().map(PathBuf::as_path).filter(|path| Some(depth(path)) == least));
    if files.iter().all(|file| file.parent() == files[0].parent()) {
        return Ok(files.first().copied());
    }
    let names = Vec::from_iter(files.iter().map(|file| file.to_string_lossy()));
    let names = host::quote(&Vec::from_iter(names.iter().map(|name| &**name)));
    Err(work
        .outside
        .refusal(format!("the driver is here more than once; give --module one's directory:\n{names}")))
}

/// Switches on each `obj-$(CONFIG_NAME)` that stands for a wanted module, as in a kernel's own makefiles.
fn switches(work: &Work, want: &Want) -> Vec<String> {
    let makefiles = work.outside.texts().filter(|(path, _)| sources::is_makefile(path));
    let drivers = makefiles.flat_map(|(path, text)| lookup::drivers_in(path, &text));
    let serves = |driver: &lookup::Driver| {
        want.name.as_ref() == Some(&driver.module)
            || driver.objects.iter().any(|object| want.sources.contains(&object.with_extension("c")))
    };
    let is_symbol = |symbol: &String| symbol.chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
    drivers
        .filter(serves)
        .map(|driver| driver.symbol)
        .filter(is_symbol)
        .map(|symbol| format!("{symbol}=m"))
        .collect()
}

/// The goals and the settings that `directory`'s dkms.conf gives make, less those that name a kernel.
fn dkms_words(work: &Work, directory: &Path) -> Option<(Vec<String>, Vec<String>)> {
    let text = String::from_utf8_lossy(work.outside.files.get(&directory.join("dkms.conf"))?);
    let line = text.lines().find_map(|line| line.strip_prefix("MAKE=").or(line.strip_prefix("MAKE[0]=")))?;
    let words = shlex::split(&shlex::split(line)?.join(" "))?;
    let words = words.into_iter().skip_while(|word| fixtures::file_name(Path::new(word)) != "make").skip(1);
    let words = words.take_while(|word| !word.contains([';', '&', '|']));
    let kept = |word: &String| {
        let name = word.split('=').next().unwrap_or_default();
        !word.contains(['$', '/', '`']) && !word.starts_with('-') && !NOT_PASSED_ON.contains(&name)
    };
    Some(words.filter(kept).partition(|word| !word.contains('=')))
}
