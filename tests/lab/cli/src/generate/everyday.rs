//! The `everyday` profile: meshes like those of community networks.

use super::{Direction, GenerateArgs, Kind, PhyName};
use anyhow::{Result, bail};
use fastrand::Rng;
use meshpace_clouds::Evening;
use meshpace_clouds::everyday::{Bounds, draw};

pub fn scenario(args: &GenerateArgs, seed: u64) -> Result<String> {
    check(args)?;
    let rng = &mut Rng::with_seed(seed);
    let count = |flag: Option<u32>| flag.map(|count| count as usize);
    let bounds = Bounds {
        nodes: count(args.nodes),
        least_nodes: count(args.min_nodes),
        most_hops: count(args.depth),
    };
    let cloud = draw(bounds, rng);
    let usual = Evening::default();
    let evening = Evening {
        duration_s: args.duration_s.unwrap_or(usual.duration_s),
        transfers: count(args.flows),
        downloads: match args.direction {
            Some(Direction::Up) => 0.0,
            Some(Direction::Down) => 1.0,
            Some(Direction::Mixed) | None => usual.downloads,
        },
    };
    let description = format!("An everyday mesh from seed {seed}: {}.", cloud.size());
    Ok(evening.scenario(&cloud, &description, rng))
}

fn check(args: &GenerateArgs) -> Result<()> {
    let rates = "lets minstrel pick the rates";
    let other_phy = !matches!(args.phy, None | Some(PhyName::N));
    let other_kind = !matches!(args.kind, None | Some(Kind::Tcp));
    for (is_given, flag, reason) in [
        (other_phy, "--phy", "is always 802.11n"),
        (other_kind, "--kind", "always carries TCP"),
        (args.min_mbps.is_some(), "--min-mbps", rates),
        (args.max_mbps.is_some(), "--max-mbps", rates),
        (args.hidden.is_some(), "--hidden", "draws who senses whom"),
    ] {
        if is_given {
            bail!("an everyday mesh {reason}; drop {flag}, or use --profile stress");
        }
    }
    Ok(())
}
