//! DLK, the double-queue K-frequency cache.
//!
//! A new item enters the LRU queue L1, and moves to the LRU queue L2 on its K-th access. L2 may
//! fill half of the capacity. Its victim returns to L1, at the place that its last access gives
//! it, and only L1's victim leaves. So items that are read once cannot flush those read often.
//!
//! K is 2. Every item in L1 then has a count of 1, and so no count is stored.

use hashbrown::HashTable;

use super::queue::{Link, NONE, Node, Queue};

/// So many vacant places are not worth moving the others for.
const FEW_VACANT: usize = 64;

struct Item<V> {
    hash: u64,
    value: V,
    weight: u64,
    last_access: u64,
    in_l2: bool,
}

/// Items are known by a well-mixed hash alone.
pub(crate) struct Dlk<V> {
    table: HashTable<(u64, Node)>,
    items: Vec<Option<Item<V>>>,
    links: Vec<Link>,
    vacant: Vec<Node>,
    l1: Queue,
    l2: Queue,
    /// Where in L1 the last victim of L2 went. Each is newer than the one before, so the search
    /// for the next one's place starts here.
    returned: Node,
    weight: u64,
    l2_weight: u64,
    clock: u64,
}

impl<V> Default for Dlk<V> {
    fn default() -> Self {
        Self {
            table: HashTable::new(),
            items: Vec::new(),
            links: Vec::new(),
            vacant: Vec::new(),
            l1: Queue::default(),
            l2: Queue::default(),
            returned: NONE,
            weight: 0,
            l2_weight: 0,
            clock: 0,
        }
    }
}

impl<V> Dlk<V> {
    pub(crate) fn weight(&self) -> u64 {
        self.weight
    }

    /// Counts as an access.
    pub(crate) fn get(&mut self, hash: u64, capacity: u64) -> Option<&V> {
        let node = self.find(hash)?;
        self.detach(node);
        self.attach(node, true);
        self.spill_l2(capacity / 2);
        self.item(node).map(|item| &item.value)
    }

    /// Does not count as an access.
    pub(crate) fn peek(&mut self, hash: u64) -> Option<&mut V> {
        let node = self.find(hash)?;
        self.items[node as usize].as_mut().map(|item| &mut item.value)
    }

    /// Replacing an item counts as an access to it.
    pub(crate) fn insert(&mut self, hash: u64, value: V, weight: u64, capacity: u64) {
        let seen_before = self.remove(hash);
        let node = self.vacant.pop().unwrap_or_else(|| {
            self.items.push(None);
            self.links.push(Link::DETACHED);
            (self.items.len() - 1) as Node
        });
        self.items[node as usize] =
            Some(Item { hash, value, weight, last_access: 0, in_l2: false });
        self.table.insert_unique(hash, (hash, node), |entry| entry.0);
        self.weight += weight;
        self.attach(node, seen_before);
        self.shrink_to(capacity);
    }

    /// Returns whether the item was there.
    pub(crate) fn remove(&mut self, hash: u64) -> bool {
        let Ok(entry) = self.table.find_entry(hash, |entry| entry.0 == hash) else { return false };
        let ((_, node), _) = entry.remove();
        self.detach(node);
        self.weight -= self.items[node as usize].take().map_or(0, |item| item.weight);
        self.vacant.push(node);
        true
    }

    pub(crate) fn retain(&mut self, mut keep: impl FnMut(&V) -> bool) {
        let unwanted = self.items.iter().flatten().filter(|item| !keep(&item.value));
        for hash in unwanted.map(|item| item.hash).collect::<Vec<_>>() {
            self.remove(hash);
        }
    }

    pub(crate) fn shrink_to(&mut self, capacity: u64) {
        self.spill_l2(capacity / 2);
        while self.weight > capacity
            && let Some(victim) = self.item(self.l1.oldest)
        {
            self.remove(victim.hash);
        }
        if self.vacant.len() > FEW_VACANT + self.table.len() / 2 {
            self.compact();
        }
    }

    /// Gives back the room of the items that have left, which is most of what a small one takes.
    #[cold]
    fn compact(&mut self) {
        let (len, Self { weight, l2_weight, clock, .. }) = (self.table.len(), &*self);
        let mut packed = Self {
            table: HashTable::with_capacity(len),
            items: Vec::with_capacity(len),
            links: vec![Link::DETACHED; len],
            weight: *weight,
            l2_weight: *l2_weight,
            clock: *clock,
            ..Self::default()
        };
        for (old, new) in [(self.l1, &mut packed.l1), (self.l2, &mut packed.l2)] {
            let mut node = old.oldest;
            while let Some(item) = self.items.get_mut(node as usize).and_then(Option::take) {
                let moved = packed.items.len() as Node;
                packed.table.insert_unique(item.hash, (item.hash, moved), |entry| entry.0);
                packed.items.push(Some(item));
                new.push(&mut packed.links, moved);
                if node == self.returned {
                    packed.returned = moved;
                }
                node = old.after(&self.links, node);
            }
        }
        *self = packed;
    }

    fn spill_l2(&mut self, limit: u64) {
        while self.l2_weight > limit {
            let node = self.l2.oldest;
            self.detach(node);
            let Some(victim) = self.items[node as usize].as_mut() else { return };
            victim.in_l2 = false;
            let last_access = victim.last_access;
            loop {
                let next = self.l1.after(&self.links, self.returned);
                if self.item(next).is_none_or(|item| item.last_access > last_access) {
                    break;
                }
                self.returned = next;
            }
            self.l1.insert_after(&mut self.links, self.returned, node);
            self.returned = node;
        }
    }

    fn attach(&mut self, node: Node, in_l2: bool) {
        let Some(item) = self.items[node as usize].as_mut() else { return };
        self.clock += 1;
        (item.last_access, item.in_l2) = (self.clock, in_l2);
        if in_l2 {
            self.l2_weight += item.weight;
            self.l2.push(&mut self.links, node);
        } else {
            self.l1.push(&mut self.links, node);
        }
    }

    fn detach(&mut self, node: Node) {
        if self.returned == node {
            self.returned = self.links[node as usize].older;
        }
        match &self.items[node as usize] {
            Some(item) if item.in_l2 => {
                self.l2_weight -= item.weight;
                self.l2.remove(&mut self.links, node);
            }
            _ => self.l1.remove(&mut self.links, node),
        }
    }

    fn find(&self, hash: u64) -> Option<Node> {
        self.table.find(hash, |entry| entry.0 == hash).map(|entry| entry.1)
    }

    fn item(&self, node: Node) -> Option<&Item<V>> {
        self.items.get(node as usize)?.as_ref()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn access(cache: &mut Dlk<()>, key: u64, capacity: u64) -> bool {
        let hit = cache.get(key, capacity).is_some();
        if !hit {
            cache.insert(key, (), 1, capacity);
        }
        hit
    }

    #[test]
    fn items_read_once_do_not_flush_items_read_twice() {
        let mut cache = Dlk::default();
        for key in [1, 2, 1, 2].into_iter().chain(100..200) {
            access(&mut cache, key, 4);
        }
        assert!(access(&mut cache, 1, 4) && access(&mut cache, 2, 4));
        assert_eq!(cache.weight(), 4);
    }

    #[test]
    fn shrinking_gives_back_the_room_of_what_leaves_and_keeps_the_order_of_the_rest() {
        let [mut shrunk, mut kept_small] = [Dlk::default(), Dlk::default()];
        (1000..3000).for_each(|key| _ = access(&mut shrunk, key, 2000));
        let mut rng = fastrand::Rng::with_seed(1);
        for step in 0..5000 {
            let key = rng.u64(..90);
            if step < 30 {
                access(&mut shrunk, key % 20, 2000);
                access(&mut kept_small, key % 20, 2000);
                continue;
            }
            [&mut shrunk, &mut kept_small].into_iter().for_each(|cache| cache.shrink_to(40));
            assert_eq!(access(&mut shrunk, key, 40), access(&mut kept_small, key, 40), "at {step}");
        }
        assert!(shrunk.items.capacity() < 200 && shrunk.table.capacity() < 200);
    }

    #[test]
    fn it_hits_exactly_when_two_plain_lists_would() {
        const CAPACITY: usize = 10;
        let (mut cache, mut rng) = (Dlk::default(), fastrand::Rng::with_seed(1));
        let (mut l1, mut l2) = (Vec::<(u32, u64)>::new(), Vec::new());
        for time in 0..20_000 {
            let key = rng.u64(..30).min(rng.u64(..30));
            let before = l1.len() + l2.len();
            l1.retain(|item| item.1 != key);
            l2.retain(|item: &(u32, u64)| item.1 != key);
            let hit = l1.len() + l2.len() < before;
            if hit { &mut l2 } else { &mut l1 }.push((time, key));
            if l2.len() > CAPACITY / 2 {
                l1.push(l2.remove(0));
                l1.sort_unstable();
            }
            if l1.len() + l2.len() > CAPACITY {
                l1.remove(0);
            }
            assert_eq!(access(&mut cache, key, CAPACITY as u64), hit, "at {time}");
        }
    }
}
