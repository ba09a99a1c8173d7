//! One program in an otherwise empty guest: kernel tests and benchmarks.

use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result};

use crate::image::{Guest, Image};
use crate::machine::{Cpus, Machine, Session};

/// How [`run_program`] runs its program.
#[derive(Clone, Debug)]
pub struct ProgramOptions {
    pub guest: Guest,
    pub cpus: Cpus,
    /// In the host's time.
    pub timeout: Duration,
    /// Print the guest's console, which includes the program's output, as it comes.
    pub echo: bool,
}

impl Default for ProgramOptions {
    fn default() -> Self {
        Self {
            guest: Guest::default(),
            cpus: Cpus::default(),
            timeout: Duration::from_secs(600),
            echo: false,
        }
    }
}

/// How a program or script in the guest ended.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Exit {
    /// As a shell reports it: 128 plus the signal's number if one ended it.
    pub code: i32,
    /// Standard output and standard error together.
    pub output: String,
}

/// Runs a host program as root in the guest. Jobs that it leaves behind end with it.
pub fn run_program(program: &Path, arguments: &[String], options: &ProgramOptions) -> Result<Exit> {
    let mut image = Image::new(&options.guest)?;
    let name = program.file_name().context("the program has no name")?;
    let name = name.to_string_lossy();
    image.add_program(program, &name)?;
    let mut command = quote(&format!("/bin/{name}"));
    for argument in arguments {
        command = format!("{command} {}", quote(argument));
    }
    let script = include_str!("program.sh");
    image.job.add_file("job/run", 0o644, script);
    image
        .job
        .add_file("job/program", 0o644, format!("exec {command}\n"));

    let session = Session {
        seed: 1,
        timeout: options.timeout,
        on_line: &mut |line| {
            if options.echo {
                println!("{line}");
            }
        },
    };
    let remains = Machine::boot(&image, options.cpus)?.run(&image.job, session)?;
    let exit = remains.files.and_then(|files| {
        let text = |name| files.get(name).map(|bytes| String::from_utf8_lossy(bytes));
        Ok(Exit {
            code: text("code").context("it never ran")?.trim().parse()?,
            output: text("output").unwrap_or_default().into(),
        })
    });
    let console = remains.console;
    exit.with_context(|| format!("{name} did not finish. The guest's console:\n{console}"))
}

fn quote(word: &str) -> String {
    format!("'{}'", word.replace('\'', r"'\''"))
}
