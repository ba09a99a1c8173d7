//! The maximal cliques of a graph, by Bron and Kerbosch's search with a pivot.

/// `adjacent[a][b]` must be symmetric, and false where `a == b`. `None` if there are more than `limit` cliques.
pub(crate) fn maximal_cliques(adjacent: &[Vec<bool>], limit: usize) -> Option<Vec<Vec<usize>>> {
    let mut search = Search {
        adjacent,
        limit,
        members: Vec::new(),
        found: Vec::new(),
    };
    if !adjacent.is_empty() {
        search.extend((0..adjacent.len()).collect(), Vec::new())?;
    }
    search
        .found
        .iter_mut()
        .for_each(|clique| clique.sort_unstable());
    search.found.sort();
    Some(search.found)
}

struct Search<'a> {
    adjacent: &'a [Vec<bool>],
    limit: usize,
    members: Vec<usize>,
    found: Vec<Vec<usize>>,
}

impl Search<'_> {
    /// Both lists are adjacent to all of `members`. Cliques with a vertex of `covered` have been found already.
    fn extend(&mut self, mut candidates: Vec<usize>, mut covered: Vec<usize>) -> Option<()> {
        let adjacent = self.adjacent;
        let neighbours = |vertex: usize, among: &[usize]| -> Vec<usize> {
            among
                .iter()
                .copied()
                .filter(|&other| adjacent[vertex][other])
                .collect()
        };
        let reach = |&&vertex: &&usize| {
            candidates
                .iter()
                .filter(|&&other| adjacent[vertex][other])
                .count()
        };
        let Some(&pivot) = candidates.iter().chain(&covered).max_by_key(reach) else {
            self.found.push(self.members.clone());
            return (self.found.len() <= self.limit).then_some(());
        };
        while let Some(position) = candidates
            .iter()
            .position(|&vertex| !adjacent[pivot][vertex])
        {
            let vertex = candidates.swap_remove(position);
            self.members.push(vertex);
            self.extend(
                neighbours(vertex, &candidates),
                neighbours(vertex, &covered),
            )?;
            self.members.pop();
            covered.push(vertex);
        }
        Some(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn random_graphs_agree_with_trying_every_subset() {
        const VERTICES: usize = 8;
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..100 {
            let (density, draws) = (rng.f64(), [0; VERTICES * VERTICES].map(|_| rng.f64()));
            let joined =
                |a: usize, b: usize| a != b && draws[a.min(b) * VERTICES + a.max(b)] < density;
            let adjacent: Vec<Vec<bool>> = (0..VERTICES)
                .map(|a| (0..VERTICES).map(|b| joined(a, b)).collect())
                .collect();
            let subsets = (1..1 << VERTICES).map(|mask| {
                (0..VERTICES)
                    .filter(|bit| mask >> bit & 1 == 1)
                    .collect::<Vec<_>>()
            });
            let fits = |set: &[usize], vertex| {
                set.iter()
                    .all(|&member| member == vertex || joined(member, vertex))
            };
            let mut expected: Vec<_> = subsets
                .filter(|set| {
                    (0..VERTICES).all(|vertex| fits(set, vertex) == set.contains(&vertex))
                })
                .collect();
            expected.sort();
            assert_eq!(maximal_cliques(&adjacent, expected.len() - 1), None);
            assert_eq!(maximal_cliques(&adjacent, expected.len()), Some(expected));
        }
    }
}
