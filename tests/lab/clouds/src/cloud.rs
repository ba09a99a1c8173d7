//! What a map knows of one cloud.

/// The median quality of the links that real routes use.
pub(crate) const USUAL_QUALITY: f64 = 0.88;

/// At least one router is an exit, at least one is not, and every route ends at an exit.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Cloud {
    pub routers: Vec<Router>,
    pub links: Vec<Link>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Router {
    pub name: String,
    /// `None` at an exit: a router whose way to the Internet does not start with Wi-Fi.
    pub next_hop: Option<usize>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Link {
    pub ends: [usize; 2],
    /// The share of broadcasts that arrive, as the mean of both directions.
    pub quality: f64,
}

impl Cloud {
    pub fn exits(&self) -> impl Iterator<Item = usize> {
        (0..self.routers.len()).filter(|&router| self.routers[router].next_hop.is_none())
    }

    /// The routers that reach the Internet over Wi-Fi.
    pub fn users(&self) -> impl Iterator<Item = usize> {
        (0..self.routers.len()).filter(|&router| self.routers[router].next_hop.is_some())
    }

    /// From a router to its exit, with both.
    pub fn route(&self, router: usize) -> Vec<usize> {
        std::iter::successors(Some(router), |&at| self.routers[at].next_hop).collect()
    }

    pub fn is_on_route(&self, [a, b]: [usize; 2]) -> bool {
        self.routers[a].next_hop == Some(b) || self.routers[b].next_hop == Some(a)
    }

    /// Such as "9 nodes, 1 exit".
    pub fn size(&self) -> String {
        let exits = self.exits().count();
        let plural = if exits == 1 { "" } else { "s" };
        format!("{} nodes, {exits} exit{plural}", self.routers.len())
    }
}

/// For each of `count` routers, the routers that it has a link with.
pub(crate) fn neighbours(count: usize, links: &[Link]) -> Vec<Vec<usize>> {
    let mut neighbours = vec![Vec::new(); count];
    for &Link { ends: [a, b], .. } in links {
        neighbours[a].push(b);
        neighbours[b].push(a);
    }
    neighbours
}
