//! QEMU. Booting under emulation is slow, so a guest boots once, is saved to the cache, and
//! each run resumes the saved machine with a job on one disk and room for results on another.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::{BufRead, BufReader, Write};
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};

use crate::image::Image;
use crate::{cpio, host};

const QEMU: &str = "qemu-system-x86_64";
const BOOT_TIMEOUT: Duration = Duration::from_secs(600);
/// What `init.sh` prints when the machine can be saved.
const READY: &str = "meshpace-vm: waiting for a job";
/// Both disks are sparse files of this size, which the saved machine remembers.
const DISK_BYTES: u64 = 400 << 20;
/// The guest runs only the lab, so hardening and self-tests would just cost instructions.
const KERNEL_ARGUMENTS: &str = "console=ttyS0 quiet panic=-1 oops=panic mitigations=off nokaslr \
    cryptomgr.notests init_on_alloc=0 randomize_kstack_offset=off hardened_usercopy=off \
    lsm=capability audit=0 nowatchdog tsc=reliable no_timer_check preempt=full \
    cgroup_disable=memory psi=0 transparent_hugepage=never";

/// The guest's processors, and the clock that goes with them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Cpus {
    /// The clock advances a nanosecond per instruction and skips idle time, whatever the
    /// host's load.
    #[default]
    One,
    /// Two processors that really run at once. QEMU cannot count instructions then, so the
    /// clock is the host's.
    Two,
}

/// A guest that has booted.
pub struct Machine {
    cpus: Cpus,
    saved: PathBuf,
}

/// One run of a machine.
pub struct Session<'a> {
    pub seed: u64,
    /// In the host's time.
    pub timeout: Duration,
    /// Sees each line of the console as it is printed.
    pub on_line: &'a mut dyn FnMut(&str),
}

/// What a run left behind.
pub struct Remains {
    pub console: String,
    /// The guest's `/out` folder, or why the guest did not get to hand it over.
    pub files: Result<BTreeMap<String, Vec<u8>>>,
}

impl Machine {
    /// Boots the image's base, unless the cache has it booted.
    pub fn boot(image: &Image, cpus: Cpus) -> Result<Self> {
        let version = host::text(Command::new(host::find_program(QEMU)?).arg("--version"))?;
        let initramfs = image.base.to_bytes();
        let kernel = &image.package.image;
        let mut hasher = DefaultHasher::new();
        (
            version,
            &initramfs,
            kernel,
            hardware(cpus),
            KERNEL_ARGUMENTS,
        )
            .hash(&mut hasher);
        let saved = host::cached(&format!("booted-{:016x}", hasher.finish()), |dir| {
            let name = kernel.file_name().unwrap_or_default().display();
            eprintln!("Booting {name} once; later runs resume from the saved machine");
            host::prune_cache("booted-")?;
            fs::write(dir.join("initramfs"), initramfs)?;
            symlink(kernel, dir.join("kernel"))?;
            boot_and_save(dir, cpus)
        })?;
        Ok(Self { cpus, saved })
    }

    /// Unpacks `job` over the guest's root and runs its `/job/run`.
    pub fn run(&self, job: &cpio::Archive, session: Session) -> Result<Remains> {
        let scratch = tempfile::Builder::new().prefix("meshpace-vm").tempdir()?;
        let dir = scratch.path();
        for name in ["kernel", "initramfs", "memory"] {
            symlink(self.saved.join(name), dir.join(name))?;
        }
        create_disks(dir, &job.to_bytes())?;
        let mut command = qemu(dir, self.cpus, session.timeout)?;
        command.args(["-incoming", "exec:cat memory", "-serial", "stdio"]);
        command.args(["-seed", &session.seed.to_string()]);
        let mut child = command.stdin(Stdio::null()).spawn()?;
        let mut console = String::new();
        for line in console_lines(&mut child) {
            (session.on_line)(&line);
            console += &line;
            console.push('\n');
        }
        let files = wait(child, dir, session.timeout).and_then(|()| {
            cpio::read_files(BufReader::new(File::open(dir.join("results"))?))
                .context("the guest stopped before it handed over its results")
        });
        Ok(Remains { console, files })
    }
}

fn boot_and_save(dir: &Path, cpus: Cpus) -> Result<()> {
    create_disks(dir, &[])?;
    let mut command = qemu(dir, cpus, BOOT_TIMEOUT)?;
    command.args(["-serial", "mon:stdio"]);
    let mut child = command.stdin(Stdio::piped()).spawn()?;
    let mut keyboard = child.stdin.take().context("QEMU has no input")?;
    let mut console = Vec::new();
    for line in console_lines(&mut child) {
        if line == READY {
            // Ctrl-A c switches from the console to QEMU's monitor.
            keyboard.write_all(b"\x01cmigrate_set_parameter max-bandwidth 10G\n")?;
            keyboard.write_all(b"migrate \"exec:cat >memory\"\ninfo migrate\n")?;
        } else if line.starts_with("Migration status") {
            keyboard.write_all(b"quit\n")?;
        }
        console.push(line);
    }
    let console = console.join("\n");
    let outcome = wait(child, dir, BOOT_TIMEOUT).and_then(|()| {
        ensure!(console.contains("status: completed"), "it was not saved");
        Ok(())
    });
    outcome.with_context(|| format!("the guest did not boot. Its console:\n{console}\n"))
}

fn hardware(cpus: Cpus) -> String {
    let processors = match cpus {
        Cpus::One => "-accel tcg -icount shift=0,sleep=off",
        Cpus::Two => "-accel tcg,thread=multi -smp 2",
    };
    format!(
        "{processors} -machine pc -cpu qemu64,+rdrand -m 1024 -rtc clock=vm -nic none -nodefaults \
         -display none -no-reboot -kernel kernel -initrd initramfs \
         -drive file=job,format=raw,if=virtio,cache=unsafe \
         -drive file=results,format=raw,if=virtio,cache=unsafe"
    )
}

/// `timeout` ends QEMU even if this process is killed first.
fn qemu(dir: &Path, cpus: Cpus, timeout: Duration) -> Result<Command> {
    let mut command = Command::new("timeout");
    command.args(["--foreground", "--kill-after=5"]);
    command.arg(timeout.as_secs().max(1).to_string());
    command.arg(host::find_program(QEMU)?);
    command.args(hardware(cpus).split(' '));
    command.args(["-append", KERNEL_ARGUMENTS]);
    command.current_dir(dir).stdout(Stdio::piped());
    command.stderr(File::create(dir.join("qemu.log"))?);
    Ok(command)
}

fn create_disks(dir: &Path, job: &[u8]) -> Result<()> {
    ensure!(
        job.len() as u64 <= DISK_BYTES,
        "the guest's programs and files take {} MB, and at most {} MB fit",
        job.len() >> 20,
        DISK_BYTES >> 20
    );
    for (name, contents) in [("job", job), ("results", &[])] {
        let mut disk = File::create(dir.join(name))?;
        disk.write_all(contents)?;
        disk.set_len(DISK_BYTES)?;
    }
    Ok(())
}

fn console_lines(child: &mut Child) -> impl Iterator<Item = String> + use<> {
    let console = BufReader::new(child.stdout.take().expect("QEMU's output is piped"));
    let lines = console.split(b'\n').map_while(Result::ok);
    lines.map(|line| String::from_utf8_lossy(&line).trim_end().into())
}

fn wait(mut child: Child, dir: &Path, timeout: Duration) -> Result<()> {
    const TIMED_OUT: i32 = 124;
    let status = child.wait()?;
    match status.code() {
        Some(0) => Ok(()),
        Some(TIMED_OUT) => bail!("the VM was stopped after {} s", timeout.as_secs()),
        _ => {
            let complaint = fs::read_to_string(dir.join("qemu.log"))?;
            bail!("QEMU failed ({status}): {}", complaint.trim())
        }
    }
}
