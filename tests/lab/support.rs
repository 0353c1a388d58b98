//! Boots the lab for a test.
//!
//! ```ignore
//! let run = Lab::new(["imx219", "vimc"]).with("media-ctl").script("media-ctl -p").boot();
//! run.assert_status(0).assert_stdout("imx219");
//! ```

use std::ffi::OsStr;
use std::fmt;
use std::fs;
use std::path::PathBuf;
use std::process::Command;

use tempfile::TempDir;

/// One boot, yet to happen. Its working directory on the host is also the guest's /out, where a
/// script starts, so a relative path names the same file for the test, the harness and the script.
pub struct Lab {
    command: Command,
    harness: Vec<String>,
    directory: TempDir,
    edits: usize,
}

impl Lab {
    /// Boards are built-in names, or files given with [`Lab::file`].
    pub fn new(boards: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Self {
        let directory = tempfile::tempdir().unwrap();
        let mut command = Command::new(env!("CARGO_BIN_EXE_subdev-conform"));
        command.args(["lab", "--out", "."]).args(boards).current_dir(&directory);
        Self { command, harness: Vec::new(), directory, edits: 0 }
    }

    /// Options of the `lab` command, such as `["--flavour", "checked"]`.
    pub fn options(mut self, options: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Self {
        self.command.args(options);
        self
    }

    /// Sets a variable in the environment of the `lab` command.
    pub fn env(mut self, name: &str, value: impl AsRef<OsStr>) -> Self {
        self.command.env(name, value);
        self
    }

    /// Arguments of the harness, or of the script.
    pub fn args(mut self, args: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.harness.extend(args.into_iter().map(Into::into));
        self
    }

    /// Puts a file in the working directory.
    pub fn file(self, name: &str, content: impl AsRef<[u8]>) -> Self {
        let path = self.directory.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, content).unwrap();
        self
    }

    /// Runs this shell text instead of the harness, which it can call as `subdev-conform`.
    pub fn script(self, text: &str) -> Self {
        self.file("script.sh", text).options(["--script", "script.sh"])
    }

    /// Puts a host program in the guest.
    pub fn with(self, program: impl AsRef<OsStr>) -> Self {
        self.options([OsStr::new("--with"), program.as_ref()])
    }

    /// Replaces the one match of the pattern `find` in a function of a kernel source file.
    pub fn edit(mut self, file: &str, function: &str, find: &str, replace: &str) -> Self {
        self.edits += 1;
        let name = format!("edit-{}.toml", self.edits);
        let change = toml::toml! {
            version = 1
            [[change]]
            file = file
            function = function
            find = find
            replace = replace
        };
        self.file(&name, change.to_string()).options(["--edit", &name])
    }

    pub fn boot(mut self) -> Run {
        let output = self.command.arg("--").args(&self.harness).output().unwrap();
        Run {
            status: output.status.code().expect("the lab was killed"),
            stdout: String::from_utf8_lossy(&output.stdout).into_owned(),
            stderr: String::from_utf8_lossy(&output.stderr).into_owned(),
            directory: self.directory,
        }
    }
}

/// What a boot left. Displaying it shows its status and output.
pub struct Run {
    pub status: i32,
    pub stdout: String,
    pub stderr: String,
    directory: TempDir,
}

impl Run {
    pub fn path(&self, name: &str) -> PathBuf {
        self.directory.path().join(name)
    }

    /// A file of the working directory, such as report.json or kernel.log.
    #[track_caller]
    pub fn read(&self, name: &str) -> String {
        match fs::read(self.path(name)) {
            Ok(bytes) => String::from_utf8_lossy(&bytes).into_owned(),
            Err(error) => panic!("{name}: {error}\n{self}"),
        }
    }

    #[track_caller]
    pub fn assert_status(&self, status: i32) -> &Self {
        assert_eq!(self.status, status, "{self}");
        self
    }

    #[track_caller]
    pub fn assert_stdout(&self, text: &str) -> &Self {
        assert!(self.stdout.contains(text), "stdout lacks {text:?}\n{self}");
        self
    }

    #[track_caller]
    pub fn assert_stderr(&self, text: &str) -> &Self {
        assert!(self.stderr.contains(text), "stderr lacks {text:?}\n{self}");
        self
    }
}

impl fmt::Display for Run {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Self { status, stdout, stderr, .. } = self;
        write!(f, "status {status}\n--- stdout\n{stdout}\n--- stderr\n{stderr}")
    }
}
