//! OpenWrt's packages: `.ipk` up to 24.10, and `.apk` after it.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::Result;

use super::{VERSION, install, write};
use crate::shell::{self, announce, command, probe, root};

const CONFIG: &str = "/etc/config/meshpace";
const DEPENDENCIES: [&str; 3] = ["kmod-sched", "kmod-sched-bpf", "kmod-sched-core"];
const DESCRIPTION: &str = "Fair, low-delay pacing for Wi-Fi meshes";
const LICENSE: &str = env!("CARGO_PKG_LICENSE");
/// Each file of `deploy/openwrt/files`, with its place and mode.
const FILES: [(&str, &str, u32); 4] = [
    ("init.sh", "/etc/init.d/meshpace", 0o755),
    ("defaults.sh", "/etc/uci-defaults/90-meshpace", 0o755),
    ("uci.conf", CONFIG, 0o600),
    ("keep.txt", "/lib/upgrade/keep.d/meshpace", 0o644),
];
const BINARY: &str = "/usr/bin/meshpace";
const POSTRM: &str = include_str!("../../../deploy/openwrt/files/postrm.sh");

/// Writes a package of each kind for each of OpenWrt's `names`, and returns them.
pub fn package(binary: &Path, names: &[&str], work: &Path, out: &Path) -> Result<Vec<PathBuf>> {
    let tree = work.join("data");
    install(binary, &tree.join(&BINARY[1..]), 0o755)?;
    for (name, place, mode) in FILES {
        let source = root().join("deploy/openwrt/files").join(name);
        install(&source, &tree.join(&place[1..]), mode)?;
    }
    fs::create_dir_all(tree.join("etc/meshpace"))?;
    open_folders(&tree)?;
    archive(&tree, ".", &work.join("data.tar.gz"))?;

    let file = |name, ending| out.join(format!("meshpace_{VERSION}-r1_{name}.{ending}"));
    let mut packages = Vec::new();
    for name in names {
        packages.push(file(name, "ipk"));
        ipk(work, name, binary.metadata()?.len(), &file(name, "ipk"))?;
    }
    let version = probe(&mut command("apk", "--version"));
    if !version.is_some_and(|version| version.starts_with("apk-tools 3")) {
        announce("No .apk is made, as apk-tools 3 is not installed");
        return Ok(packages);
    }
    for name in names {
        packages.push(file(name, "apk"));
        apk(work, name, &file(name, "apk"))?;
    }
    Ok(packages)
}

/// OpenWrt's own function enables, starts or stops the service, and runs the UCI defaults.
fn hook(function: &str, variables: &str) -> String {
    format!(
        "#!/bin/sh\n\
        [ \"$IPKG_NO_SCRIPT\" != 1 ] && [ -s \"$IPKG_INSTROOT/lib/functions.sh\" ] || exit 0\n\
        . \"$IPKG_INSTROOT/lib/functions.sh\"\n\
        export pkgname=meshpace {variables}\n\
        {function} \"$0\" \"$@\"\n"
    )
}

fn ipk(work: &Path, name: &str, bytes: u64, package: &Path) -> Result<()> {
    let control = format!(
        "Package: meshpace\nVersion: {VERSION}-r1\nDepends: {}\nLicense: {LICENSE}\nSection: net\n\
        Architecture: {name}\nInstalled-Size: {bytes}\nDescription: {DESCRIPTION}\n",
        DEPENDENCIES.join(", ")
    );
    let folder = work.join("control");
    write(&folder.join("control"), &control, 0o644)?;
    write(&folder.join("conffiles"), &format!("{CONFIG}\n"), 0o644)?;
    write(
        &folder.join("postinst"),
        &hook("default_postinst", ""),
        0o755,
    )?;
    write(&folder.join("prerm"), &hook("default_prerm", ""), 0o755)?;
    write(&folder.join("postrm"), POSTRM, 0o755)?;
    write(&work.join("debian-binary"), "2.0\n", 0o644)?;
    archive(&folder, ".", &work.join("control.tar.gz"))?;
    archive(
        work,
        "./debian-binary ./data.tar.gz ./control.tar.gz",
        package,
    )
}

fn apk(work: &Path, name: &str, package: &Path) -> Result<()> {
    // OpenWrt's functions and `sysupgrade` look these up, since apk's database does not tell them.
    let (tree, lists) = (work.join("data"), work.join("data/lib/apk/packages"));
    let places = FILES.map(|(_, place, _)| place).join("\n");
    let sum = shell::read(command("sha256sum", "").arg(tree.join(&CONFIG[1..])))?;
    let sum = sum.split(' ').next().unwrap_or_default();
    for (ending, text) in [
        ("list", format!("{places}\n{BINARY}\n")),
        ("conffiles", format!("{CONFIG}\n")),
        ("conffiles_static", format!("{CONFIG} {sum}\n")),
    ] {
        write(&lists.join(format!("meshpace.{ending}")), &text, 0o644)?;
    }
    open_folders(&tree)?;

    // apk records each file's owner, and that must be root whoever builds.
    let mut apk = command("unshare", "--map-root-user apk mkpkg");
    for info in [
        "name:meshpace".into(),
        format!("version:{VERSION}-r1"),
        format!("arch:{name}"),
        format!("license:{LICENSE}"),
        format!("description:{DESCRIPTION}"),
        format!("depends:{}", DEPENDENCIES.join(" ")),
    ] {
        apk.args(["--info", &info]);
    }
    // apk runs no script of the old version, so the old daemon is still there after an upgrade.
    let restart = "[ -n \"$IPKG_INSTROOT\" ] || ! /etc/init.d/meshpace running || \
        /etc/init.d/meshpace restart\n";
    for (event, text) in [
        ("post-install", hook("default_postinst", "")),
        (
            "post-upgrade",
            hook("default_postinst", "PKG_UPGRADE=1") + restart,
        ),
        ("pre-deinstall", hook("default_prerm", "")),
        ("post-deinstall", POSTRM.into()),
    ] {
        let script = work.join(event);
        write(&script, &text, 0o755)?;
        apk.args(["--script", &format!("{event}:{}", script.display())]);
    }
    shell::run(apk.arg("--files").arg(tree).arg("--output").arg(package))
}

/// Folders must not depend on the builder's umask.
fn open_folders(tree: &Path) -> Result<()> {
    shell::run(command("find", ". -type d -exec chmod 755 {} +").current_dir(tree))
}

fn archive(folder: &Path, members: &str, file: &Path) -> Result<()> {
    let words = "--create --gzip --format=gnu --owner=0 --group=0 --sort=name --file";
    let mut tar = command("tar", words);
    shell::run(tar.arg(file).args(members.split(' ')).current_dir(folder))
}
