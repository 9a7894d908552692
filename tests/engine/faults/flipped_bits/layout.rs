//! Finding the structures of `docs/format.md` on a stopped store's disks.

use std::ops::Range;

use thermocline::internals::Simulation;
use thermocline_devices::sim::Machine;

const SLOT_LEN: usize = 16 << 10;
const HEADER_LEN: usize = 4 * SLOT_LEN;
const MARK_LEN: usize = 33;
const EXTENT_HEADER_LEN: usize = 512;
const KEY_LEN: usize = "key00000000".len();

/// Where a structure lies.
#[derive(Clone, Debug)]
pub(super) struct Place {
    pub(super) disk: &'static str,
    pub(super) bytes: Range<usize>,
}

#[derive(Default)]
pub(super) struct Layout {
    /// The four of the fast tier, then the four of the slow one.
    pub(super) superblocks: Vec<Place>,
    pub(super) manifests: Vec<Place>,
    pub(super) heads: Vec<Place>,
    pub(super) values: Vec<Place>,
    pub(super) marks: Vec<Place>,
    pub(super) summaries: Vec<Place>,
    pub(super) extent_headers: Vec<Place>,
    pub(super) blocks: Vec<Place>,
    /// Each on the slow tier, and then its copy on the fast one.
    pub(super) outlines: Vec<Place>,
}

impl Layout {
    pub(super) fn of(machine: &Machine) -> Self {
        // Free space holds old structures too. Those in use are the ones that a check reads.
        let machine = machine.fork();
        machine.start_trace();
        Simulation::new(machine.clone()).check().unwrap();
        let reads = machine.trace();
        let in_use = |disk: &str, at: usize| {
            let mut reads = reads.iter().filter(|io| io.disk == disk);
            reads.any(|io| (io.offset as usize..io.offset as usize + io.len).contains(&at))
        };
        let (fast, slow) = (machine.contents("fast"), machine.contents("slow"));

        let mut layout = Self::default();
        for (disk, tier) in [("fast", &fast), ("slow", &slow)] {
            let slots = (0..HEADER_LEN).step_by(SLOT_LEN);
            layout.superblocks.extend(slots.map(|at| place(disk, at, 25 + tier[at + 20] as usize)));
        }
        let segment_len = layout.add_manifests(&fast);
        for start in (HEADER_LEN..fast.len()).step_by(segment_len).filter(|&at| in_use("fast", at))
        {
            layout.add_segment(start, &fast[start..start + segment_len]);
        }
        for start in find_all(&slow, b"thermocline ext\n").filter(|&at| in_use("slow", at + 600)) {
            layout.add_extent(start, &slow, &fast, |at| in_use("fast", at));
        }
        layout
    }

    /// Returns the size of a segment.
    fn add_manifests(&mut self, fast: &[u8]) -> usize {
        let slots = fast[..HEADER_LEN].chunks(SLOT_LEN);
        let newest = slots.max_by_key(|slot| u32_at(slot, 38)).unwrap();
        let (segment_len, [_, segment, len, second]) = (u32_at(newest, 46), varints(&newest[50..]));
        let start = HEADER_LEN + segment * segment_len;
        self.manifests = vec![place("fast", start, len), place("fast", start + second, len)];
        segment_len
    }

    fn add_segment(&mut self, start: usize, segment: &[u8]) {
        let is_mark = |at: usize| (8..=10).contains(&segment[at + 4]);
        if !is_mark(0) {
            return;
        }
        // Every mark repeats the salt of the opening one.
        let marks = find_all(&segment[5..], &segment[5..9]).filter(|&at| is_mark(at));
        let mut end_of_mark = 0;
        for mark in marks {
            for key in find_all(&segment[end_of_mark..mark], b"key0") {
                let value = start + end_of_mark + key + KEY_LEN + 4;
                self.heads.push(place("fast", value - KEY_LEN - 14, KEY_LEN + 14));
                self.values.push(place("fast", value, 100));
            }
            let entries = u32_at(segment, mark + MARK_LEN - 4);
            self.marks.push(place("fast", start + mark, MARK_LEN));
            self.summaries.push(place("fast", start + mark + MARK_LEN, entries));
            end_of_mark = mark + MARK_LEN + entries;
        }
    }

    fn add_extent(
        &mut self,
        start: usize,
        slow: &[u8],
        fast: &[u8],
        in_use: impl Fn(usize) -> bool,
    ) {
        let [_, spans, _, _, from, to] = varints(&slow[start + 32..]);
        assert_eq!(spans, 1);
        self.extent_headers.push(place("slow", start, 48));
        self.blocks.push(place("slow", start + EXTENT_HEADER_LEN, from - EXTENT_HEADER_LEN));
        self.outlines.push(place("slow", start + from, to - from));
        // The copy may be compressed, but the filter's bits at its end do not compress.
        let bits = &slow[start + to - 64..start + to];
        let copy = find_all(fast, bits).find(|&at| in_use(at)).unwrap() + bits.len();
        self.outlines.push(place("fast", copy - (to - from), to - from));
    }
}

fn place(disk: &'static str, start: usize, len: usize) -> Place {
    Place { disk, bytes: start..start + len }
}

fn find_all(bytes: &[u8], needle: &[u8]) -> impl Iterator<Item = usize> {
    let windows = bytes.windows(needle.len()).enumerate();
    windows.filter(move |(_, window)| window[0] == needle[0] && *window == needle).map(|(at, _)| at)
}

fn u32_at(bytes: &[u8], at: usize) -> usize {
    u32::from_le_bytes(*bytes[at..].first_chunk().unwrap()) as usize
}

fn varints<const N: usize>(bytes: &[u8]) -> [usize; N] {
    let mut numbers = bytes.split_inclusive(|byte| byte & 0x80 == 0);
    [(); N].map(|()| {
        let digits = numbers.next().unwrap().iter().rev();
        digits.fold(0, |number, digit| number << 7 | usize::from(digit & 0x7f))
    })
}
