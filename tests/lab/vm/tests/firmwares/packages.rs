//! The packages' scripts, on the host, against a stand-in for `uci`.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::Command;

const DEPLOY: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../../deploy");
/// What the OpenWrt package leaves at an image's first boot.
const INSTALLED: &str = "meshpace.main=meshpace meshpace.first=interface \
    meshpace.first.device=mesh0 firewall.meshpace=rule firewall.meshpace.src=* \
    firewall.meshpace.stale=1";

/// A folder that stands for a router's file system.
struct Router(tempfile::TempDir);

impl Router {
    /// Each Wi-Fi interface is its name, its mode and its network.
    fn new(interfaces: &[[&str; 3]]) -> Self {
        let router = Self(tempfile::tempdir().unwrap());
        router.install("uci", include_str!("uci.sh"));
        router.install("service", "#!/bin/sh\necho \"$1\" >>\"$STORE.service\"\n");
        router.install("configure", &deployed("community/configure.sh"));
        router.install("settings.uci", &deployed("community/settings.uci"));
        router.install("firewall.uci", &deployed("gluon/files/firewall.uci"));
        let mut store = INSTALLED.to_owned();
        for (index, [name, mode, network]) in interfaces.iter().enumerate() {
            let section = format!(" wireless.wifi{index}");
            store += &format!("{section}=wifi-iface{section}.ifname={name}{section}.mode={mode}");
            store += &format!("{section}.network={network}{section}.device=radio{index}");
        }
        router.install("store", &(store.replace(' ', "\n") + "\n"));
        router
    }

    fn install(&self, name: &str, text: &str) {
        let (root, path) = (self.0.path().to_str().unwrap(), self.0.path().join(name));
        let text = text.replace("/usr/lib/meshpace", root);
        let text = text.replace("/etc/init.d/firewall", "service");
        fs::write(&path, text.replace("/etc/init.d/meshpace", "service")).unwrap();
        fs::set_permissions(path, PermissionsExt::from_mode(0o755)).unwrap();
    }

    /// Returns the words that the command printed.
    fn shell(&self, command: &str) -> Vec<String> {
        let root = self.0.path();
        let mut shell = Command::new("sh");
        shell.args(["-ec", command]).current_dir(root);
        shell.env("PATH", format!("{}:/usr/bin:/bin", root.display()));
        let output = shell.env("STORE", root.join("store")).output().unwrap();
        assert!(
            output.status.success() && output.stderr.is_empty(),
            "{output:?}"
        );
        let printed = String::from_utf8(output.stdout).unwrap();
        printed.split_whitespace().map(String::from).collect()
    }

    fn radios(&self) -> Vec<String> {
        self.shell("uci show meshpace | sed -n 's/.*device=//p' | sort")
    }
}

fn deployed(file: &str) -> String {
    fs::read_to_string(Path::new(DEPLOY).join(file)).unwrap()
}

/// One test, since a script that another thread still holds open for writing cannot be run.
#[test]
fn each_package_sets_up_a_node_by_itself() {
    gluon();
    libremesh();
    aredn();
}

fn gluon() {
    let router = Router::new(&[
        ["mesh0", "mesh", "mesh_radio0"],
        ["mesh1", "mesh", "mesh_radio1"],
        ["client0", "ap", "client"],
    ]);
    router.install("upgrade", &deployed("gluon/files/upgrade.sh"));
    assert_eq!(router.shell("upgrade; uci get meshpace.main.open"), ["1"]);
    assert_eq!(router.radios(), ["mesh0", "mesh1"]);
    let rule = deployed("gluon/files/firewall.uci").replace("set ", "");
    assert_eq!(
        router.shell("uci show firewall"),
        Vec::from_iter(rule.lines())
    );

    // The owner's choices outlast an upgrade.
    let choices = "uci set meshpace.main.open=0; uci set meshpace.first.observe=1; \
        uci set wireless.radio1.disabled=1; upgrade; \
        uci get meshpace.main.open; uci get meshpace.first.observe";
    assert_eq!(router.shell(choices), ["0", "1"]);
    assert_eq!(router.radios(), ["mesh0"]);
}

fn libremesh() {
    let router = Router::new(&[["wlan0-mesh", "mesh", "lm"], ["wlan0-ap", "ap", "lan"]]);
    router.install("hook", &deployed("libremesh/files/hook.sh"));
    router.shell("ACTION=pre hook");
    assert_eq!(router.radios(), ["mesh0"]);
    let all = "ACTION=configured hook; uci get meshpace.main.open; ! uci show firewall";
    assert_eq!(router.shell(all), ["1"]);
    assert_eq!(router.radios(), ["wlan0-mesh"]);
}

fn aredn() {
    let router = Router::new(&[["wlan0", "adhoc", "wifi0"], ["wlan1", "ap", "lan"]]);
    router.install("hotplug", &deployed("aredn/files/hotplug.sh"));
    router.install("defaults", &deployed("aredn/files/defaults.sh"));
    router.shell("defaults; rm store.service; ! uci show firewall");
    let twice = "INTERFACE=wifi0 hotplug; INTERFACE=wifi hotplug; grep reload store.service";
    assert_eq!(router.shell(twice), ["reload"]);
    assert_eq!(router.shell("uci get meshpace.main.open"), ["1"]);
    assert_eq!(router.radios(), ["wlan0"]);

    router.shell("uci set wireless.wifi1.network=wifi; INTERFACE=wifi hotplug");
    assert_eq!(router.radios(), ["wlan0", "wlan1"]);
}
