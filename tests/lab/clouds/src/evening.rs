//! Draws what no map holds (signals, sensing and an evening's traffic) and writes the scenario.

use crate::cloud::{Cloud, neighbours};
use crate::names::Names;
use fastrand::Rng;

/// A link that carries a route works, whatever its quality says.
const LEAST_ROUTE_SNR_DB: f64 = 8.0;
const SENSE_WITH_SHARED_NEIGHBOUR: f64 = 0.7;
const SENSE_OTHERWISE: f64 = 0.2;
const CONNECTIONS: [u32; 4] = [1, 1, 2, 4];
/// One way.
const SERVER_DELAYS_MS: [u32; 3] = [5, 10, 20];
/// The transfers start after the call has measured the idle mesh.
const IDLE_S: u32 = 3;
/// When the pages start, in tenths of the time after the warm-up.
const PAGE_STARTS: [u32; 3] = [1, 3, 5];
const PAGE: &str = "bytes = 300000, connections = 3";
/// The `vm` engine's limit, servers included.
pub(crate) const MOST_VM_NODES: usize = 64;

/// The traffic to put on a cloud.
#[derive(Clone, Copy, Debug)]
pub struct Evening {
    /// At least 8. The first four ninths are warm-up.
    pub duration_s: u32,
    /// The number of long transfers. `None` draws two to five.
    pub transfers: Option<usize>,
    /// The chance that a long transfer is a download.
    pub downloads: f64,
}

impl Default for Evening {
    fn default() -> Self {
        Self {
            duration_s: 36,
            transfers: None,
            downloads: 0.8,
        }
    }
}

/// Each router's name and each exit's server's, as TOML strings.
struct Quoted {
    routers: Vec<String>,
    servers: Vec<Option<String>>,
}

impl Evening {
    /// The text of a scenario file.
    pub fn scenario(&self, cloud: &Cloud, description: &str, rng: &mut Rng) -> String {
        let names = Quoted::new(cloud);
        let mut text = format!(
            "description = {}\nphy = \"n\"\nduration_s = {}\nwarmup_s = {}\n",
            quote(description),
            self.duration_s,
            self.warmup_s()
        );
        let nodes = nodes(&names);
        if nodes.len() > MOST_VM_NODES {
            text += "sim_only = true\n";
        }
        let lists = [
            ("node", nodes),
            ("link", links(cloud, &names, rng)),
            ("sense", senses(cloud, &names, rng)),
            ("wire", wires(&names, rng)),
            ("flow", self.flows(cloud, &names, rng)),
        ];
        for (key, entries) in lists.iter().filter(|(_, entries)| !entries.is_empty()) {
            text += &format!("\n{key} = [\n  {{ {} }},\n]\n", entries.join(" },\n  { "));
        }
        text
    }

    fn warmup_s(&self) -> u32 {
        self.duration_s * 4 / 9
    }

    /// The call and the pages are at routers that have a transfer, where people notice it.
    fn flows(&self, cloud: &Cloud, names: &Quoted, rng: &mut Rng) -> Vec<String> {
        let mut users: Vec<_> = cloud.users().collect();
        rng.shuffle(&mut users);
        let drawn = rng.usize(2..=5).min(users.len().max(2));
        let count = self.transfers.unwrap_or(drawn);
        let busy: Vec<_> = users.into_iter().cycle().take(count).collect();
        let flow = |name: &str, kind: &str, user: usize, is_download: bool| {
            let path = names.path(&cloud.route(user), is_download);
            format!("name = \"{name}\", kind = \"{kind}\", path = [{path}]")
        };
        let mut flows = vec![flow("call", "probe", pick(&busy, rng), false)];
        for (number, &user) in (1..).zip(&busy) {
            let is_download = rng.f64() < self.downloads;
            let way = if is_download { "down" } else { "up" };
            let flow = flow(&format!("{way}{number}"), "tcp", user, is_download);
            let connections = pick(&CONNECTIONS, rng);
            flows.push(format!(
                "{flow}, connections = {connections}, start_s = {IDLE_S}"
            ));
        }
        for (number, tenths) in (1..).zip(PAGE_STARTS) {
            let start_s = self.warmup_s() + (self.duration_s - self.warmup_s()) * tenths / 10;
            let flow = flow(&format!("page{number}"), "tcp", pick(&busy, rng), true);
            flows.push(format!("{flow}, {PAGE}, start_s = {start_s}"));
        }
        flows
    }
}

fn nodes(names: &Quoted) -> Vec<String> {
    let routers = names.routers.iter().zip(&names.servers);
    let routers = routers.map(|(name, server)| match server {
        Some(_) => format!("name = {name}, gateway = true"),
        None => format!("name = {name}"),
    });
    let servers = names.servers.iter().flatten();
    routers
        .chain(servers.map(|name| format!("name = {name}")))
        .collect()
}

fn links(cloud: &Cloud, names: &Quoted, rng: &mut Rng) -> Vec<String> {
    let mut give_or_take = |db: f64| db * (2.0 * rng.f64() - 1.0);
    let entries = cloud.links.iter().map(|link| {
        let mean = 5.0 + 22.0 * link.quality.powi(3) + give_or_take(3.0);
        let tilt = give_or_take(1.0);
        let least = if cloud.is_on_route(link.ends) {
            LEAST_ROUTE_SNR_DB
        } else {
            0.0
        };
        let [there, back] = [mean + tilt, mean - tilt].map(|db| db.max(least).round());
        let between = names.between(link.ends);
        format!("{between}, snr_db = {there}, reverse_snr_db = {back}")
    });
    entries.collect()
}

fn senses(cloud: &Cloud, names: &Quoted, rng: &mut Rng) -> Vec<String> {
    let neighbours = neighbours(cloud.routers.len(), &cloud.links);
    let mut entries = Vec::new();
    for (a, near) in neighbours.iter().enumerate() {
        let mut chances = vec![SENSE_OTHERWISE; neighbours.len()];
        for &b in near.iter().flat_map(|&shared| &neighbours[shared]) {
            chances[b] = SENSE_WITH_SHARED_NEIGHBOUR;
        }
        near.iter().for_each(|&linked| chances[linked] = 0.0);
        let sensed = (0..a).filter(|&b| rng.f64() < chances[b]);
        entries.extend(sensed.map(|b| names.between([a, b])));
    }
    entries
}

/// The uplink is never the bottleneck.
fn wires(names: &Quoted, rng: &mut Rng) -> Vec<String> {
    let wire = |(exit, server): (&String, &Option<String>)| {
        let (server, delay_ms) = (server.as_ref()?, pick(&SERVER_DELAYS_MS, rng));
        Some(format!(
            "between = [{exit}, {server}], mbps = 1000, delay_ms = {delay_ms}"
        ))
    };
    let routers = names.routers.iter().zip(&names.servers);
    routers.filter_map(wire).collect()
}

impl Quoted {
    fn new(cloud: &Cloud) -> Self {
        let mut names = Names::default();
        let routers = cloud.routers.iter();
        let routers = routers.map(|router| quote(&names.claim(&router.name)));
        let routers = routers.collect();
        let mut servers = vec![None; cloud.routers.len()];
        for exit in cloud.exits() {
            servers[exit] = Some(quote(&names.claim(&format!("s{exit}"))));
        }
        Self { routers, servers }
    }

    fn between(&self, [a, b]: [usize; 2]) -> String {
        format!("between = [{}, {}]", self.routers[a], self.routers[b])
    }

    /// A route, extended to its exit's server.
    fn path(&self, route: &[usize], reversed: bool) -> String {
        let server = route.last().and_then(|&exit| self.servers[exit].as_deref());
        let routers = route.iter().map(|&router| self.routers[router].as_str());
        let mut path: Vec<_> = routers.chain(server).collect();
        if reversed {
            path.reverse();
        }
        path.join(", ")
    }
}

fn quote(text: &str) -> String {
    toml::Value::from(text).to_string()
}

pub(crate) fn pick<T: Copy>(choices: &[T], rng: &mut Rng) -> T {
    choices[rng.usize(..choices.len())]
}
