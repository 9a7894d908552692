//! Doubly linked queues, threaded through one array of links.

/// A node's index. `NONE` ends a queue.
pub(super) type Node = u32;
pub(super) const NONE: Node = Node::MAX;

#[derive(Clone, Copy)]
pub(super) struct Link {
    pub(super) older: Node,
    pub(super) newer: Node,
}

impl Link {
    pub(super) const DETACHED: Self = Self { older: NONE, newer: NONE };
}

#[derive(Clone, Copy)]
pub(super) struct Queue {
    pub(super) oldest: Node,
    pub(super) newest: Node,
}

impl Default for Queue {
    fn default() -> Self {
        Self { oldest: NONE, newest: NONE }
    }
}

impl Queue {
    /// Puts `node` just after `older`, or first of all if that is `NONE`.
    pub(super) fn insert_after(&mut self, links: &mut [Link], older: Node, node: Node) {
        let newer = std::mem::replace(self.newer_of(links, older), node);
        *self.older_of(links, newer) = node;
        links[node as usize] = Link { older, newer };
    }

    pub(super) fn push(&mut self, links: &mut [Link], node: Node) {
        self.insert_after(links, self.newest, node);
    }

    pub(super) fn remove(&mut self, links: &mut [Link], node: Node) {
        let Link { older, newer } = links[node as usize];
        *self.newer_of(links, older) = newer;
        *self.older_of(links, newer) = older;
    }

    /// The node after `node`, or the first of all if that is `NONE`.
    pub(super) fn after(&self, links: &[Link], node: Node) -> Node {
        links.get(node as usize).map_or(self.oldest, |link| link.newer)
    }

    fn newer_of<'a>(&'a mut self, links: &'a mut [Link], node: Node) -> &'a mut Node {
        links.get_mut(node as usize).map_or(&mut self.oldest, |link| &mut link.newer)
    }

    fn older_of<'a>(&'a mut self, links: &'a mut [Link], node: Node) -> &'a mut Node {
        links.get_mut(node as usize).map_or(&mut self.newest, |link| &mut link.older)
    }
}
