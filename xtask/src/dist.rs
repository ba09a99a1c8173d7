//! The packages, and the limits on the binary's size.

mod openwrt;

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use crate::architecture::Architecture;
use crate::bytecode;
use crate::shell::{self, announce, cargo, command, root};

const VERSION: &str = env!("CARGO_PKG_VERSION");
/// Bytes as they are, and with xz, as a router's squashfs stores them.
pub const TARGET_SIZE: (u64, u64) = (2_500_000, 1_000_000);
/// Most routers are MIPS. Their flash holds the binary compressed, so only that size is bounded.
pub const MIPS_SIZE: (u64, u64) = (u64::MAX, 1_000_000);
/// While the binary misses its target, this keeps it from growing unnoticed.
pub const SIZE_CEILING: (u64, u64) = (3_100_000, 1_120_000);

const DOC: &str = "usr/share/doc/meshpace";
const CONFIG: &str = "etc/meshpace/meshpace.toml";
/// Files that the `manuals` example writes, each with its place.
const COMPLETIONS: [(&str, &str); 3] = [
    ("meshpace.bash", "bash-completion/completions/meshpace"),
    ("_meshpace", "zsh/vendor-completions/_meshpace"),
    ("meshpace.fish", "fish/vendor_completions.d/meshpace.fish"),
];

pub fn check_size(architecture: Architecture, (most, most_compressed): (u64, u64)) -> Result<()> {
    let (bytes, compressed) = sizes(&architecture.build_daemon()?)?;
    ensure!(
        compressed <= most_compressed,
        "the binary may take {most_compressed} bytes compressed"
    );
    ensure!(bytes <= most, "the binary may take {most} bytes");
    Ok(())
}

/// The binary's size as it is, and compressed.
fn sizes(binary: &Path) -> Result<(u64, u64)> {
    shell::run(command("xz", "-9e --keep --force").arg(binary))?;
    let bytes = binary.metadata()?.len();
    let compressed = binary.with_extension("xz").metadata()?.len();
    announce(format!(
        "The binary takes {bytes} bytes, and {compressed} compressed"
    ));
    Ok((bytes, compressed))
}

/// Writes all packages to `out/dist`, and returns the `.deb`.
pub fn run(architecture: Architecture) -> Result<PathBuf> {
    let binary = architecture.build_daemon()?;
    bytecode::check(architecture)?;
    sizes(&binary)?;
    shell::run(&mut architecture.run(&binary, "check-config deploy/meshpace.toml"))?;

    let (work, out) = (
        shell::target_dir()?.join("package"),
        root().join("out/dist"),
    );
    if work.exists() {
        fs::remove_dir_all(&work)?;
    }
    fs::create_dir_all(&out)?;
    let tree = work.join("tree");
    lay_out(&tree, &binary, &work.join("manuals"))?;
    let mut packages = Vec::new();
    for name in architecture.tarball_names() {
        let name = format!("meshpace-{VERSION}-{name}-linux");
        let tarball = out.join(format!("{name}.tar.xz"));
        let words = format!(
            "--create --xz --owner=0 --group=0 --sort=name --transform=s/^tree/{name}/ --file"
        );
        let mut tar = command("tar", &words);
        shell::run(tar.arg(&tarball).arg("tree").current_dir(&work))?;
        packages.push(tarball);
    }
    let (names, folder) = (architecture.openwrt, work.join("openwrt"));
    packages.extend(openwrt::package(&binary, names, &folder, &out)?);

    add_debian_control(&tree, architecture)?;
    let deb = out.join(format!("meshpace_{VERSION}_{}.deb", architecture.debian));
    shell::run(command("dpkg-deb", "--root-owner-group -Zxz --build").args([&tree, &deb]))?;
    for package in [&deb].into_iter().chain(&packages) {
        println!("{}", package.display());
    }
    Ok(deb)
}

fn lay_out(tree: &Path, binary: &Path, manuals: &Path) -> Result<()> {
    let put = |source: &str, place: &str| install(&root().join(source), &tree.join(place), 0o644);
    install(binary, &tree.join("usr/bin/meshpace"), 0o755)?;
    put("deploy/meshpace.toml", CONFIG)?;
    put(
        "deploy/systemd/meshpace.service",
        "usr/lib/systemd/system/meshpace.service",
    )?;
    put("LICENSE-MIT", &format!("{DOC}/copyright"))?;
    put("LICENSE-GPL-2.0", &format!("{DOC}/LICENSE-GPL-2.0"))?;
    for (folder, place) in [
        ("docs", "docs"),
        ("deploy/prometheus", "deploy/prometheus"),
        ("deploy/grafana", "deploy/grafana"),
        ("deploy/keepalived", "deploy/keepalived"),
    ] {
        install_all(&root().join(folder), &tree.join(DOC).join(place))?;
    }

    // With the whole workspace's features, as in `shell::build`.
    shell::run(&mut cargo("build --release --workspace --example manuals"))?;
    shell::run(command(shell::binary("examples/manuals")?, "").arg(manuals))?;
    for (name, place) in COMPLETIONS {
        install(
            &manuals.join(name),
            &tree.join("usr/share").join(place),
            0o644,
        )?;
        fs::remove_file(manuals.join(name))?;
    }
    shell::run(command("gzip", "-9 --no-name --recursive").arg(manuals))?;
    install_all(manuals, &tree.join("usr/share/man/man8"))?;
    // Folders must not depend on the builder's umask.
    shell::run(command("chmod", "-R u=rwX,go=rX").arg(tree))
}

fn add_debian_control(tree: &Path, architecture: Architecture) -> Result<()> {
    let usage = shell::read(command("du", "--summarize -k").arg(tree))?;
    let control = fs::read_to_string(root().join("deploy/debian/control"))?
        .replace("@VERSION@", VERSION)
        .replace("@ARCHITECTURE@", architecture.debian)
        .replace("@KIB@", usage.split('\t').next().unwrap_or_default());
    let folder = tree.join("DEBIAN");
    for script in ["postinst", "prerm"] {
        let source = root().join(format!("deploy/debian/{script}.sh"));
        install(&source, &folder.join(script), 0o755)?;
    }
    fs::set_permissions(&folder, PermissionsExt::from_mode(0o755))?;
    fs::write(folder.join("control"), control)?;
    Ok(fs::write(folder.join("conffiles"), format!("/{CONFIG}\n"))?)
}

fn install_all(folder: &Path, place: &Path) -> Result<()> {
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        let (source, place) = (entry.path(), place.join(entry.file_name()));
        if source.is_dir() {
            install_all(&source, &place)?;
        } else {
            install(&source, &place, 0o644)?;
        }
    }
    Ok(())
}

fn write(place: &Path, text: &str, mode: u32) -> Result<()> {
    fs::create_dir_all(place.parent().unwrap_or(place))?;
    fs::write(place, text)?;
    Ok(fs::set_permissions(place, PermissionsExt::from_mode(mode))?)
}

fn install(source: &Path, place: &Path, mode: u32) -> Result<()> {
    fs::create_dir_all(place.parent().unwrap_or(place))?;
    fs::copy(source, place).with_context(|| format!("cannot copy {}", source.display()))?;
    Ok(fs::set_permissions(place, PermissionsExt::from_mode(mode))?)
}
