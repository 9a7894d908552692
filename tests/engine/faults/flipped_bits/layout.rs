//! Finding the structures of `docs/format.md` on a stopped store's disks.

use std::ops::Range;

use thermocline::Options;
use thermocline::internals::{Simulation, check};
use thermocline_devices::sim::Machine;

const SLOT_LEN: usize = 16 << 10;
const HEADER_LEN: usize = 4 * SLOT_LEN;
const MARK_LEN: usize = 33;
const EXTENT_HEADER_LEN: usize = 512;
const EXTENT_MAGIC: &[u8] = b"thermocline ex2\n";
const FRAME_HEADER_LEN: usize = 12;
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
    /// Each edit in the first copy of the journal, and then in the second.
    pub(super) manifests: Vec<Place>,
    pub(super) heads: Vec<Place>,
    pub(super) values: Vec<Place>,
    pub(super) marks: Vec<Place>,
    pub(super) summaries: Vec<Place>,
    pub(super) extent_headers: Vec<Place>,
    pub(super) blocks: Vec<Place>,
    /// Each on the slow tier, and then its copy on the fast one.
    pub(super) outlines: Vec<Place>,
    pub(super) fast_extent_headers: Vec<Place>,
    /// One for each block.
    pub(super) fast_blocks: Vec<Place>,
    /// The pages and the directory of each extent of a fast run.
    pub(super) fast_indexes: Vec<Place>,
}

impl Layout {
    pub(super) fn of(machine: &Machine) -> Self {
        // Free space holds old structures too. Those in use are the ones that a check reads.
        let machine = machine.fork();
        machine.start_trace();
        let db = Simulation::new(machine.clone()).open(&Options::new().read_only(true)).unwrap();
        let opening = machine.trace().len();
        check(&db, &mut |_, _| ()).unwrap();
        let reads = machine.trace();
        let is_read_after = |skipped: usize, disk: &str, at: usize| {
            let mut reads = reads[skipped..].iter().filter(|io| io.disk == disk);
            reads.any(|io| (io.offset as usize..io.offset as usize + io.len).contains(&at))
        };
        let in_use = |disk: &str, at: usize| is_read_after(0, disk, at);
        let (fast, slow) = (machine.contents("fast"), machine.contents("slow"));

        let mut layout = Self::default();
        for (disk, tier) in [("fast", &fast), ("slow", &slow)] {
            let slots = (0..HEADER_LEN).step_by(SLOT_LEN);
            layout.superblocks.extend(slots.map(|at| place(disk, at, 25 + tier[at + 20] as usize)));
        }
        let (segment_len, journal) = layout.add_manifests(&fast);
        let segments = (HEADER_LEN..fast.len()).step_by(segment_len);
        for start in segments.filter(|at| in_use("fast", *at) && !journal.contains(at)) {
            let segment = &fast[start..start + segment_len];
            match segment.starts_with(EXTENT_MAGIC) {
                true if is_read_after(opening, "fast", start) => {
                    layout.add_fast_extent(start, segment)
                }
                // Opening looks into the segments that are planned for the log, whatever they held.
                true => {}
                false => layout.add_segment(start, segment),
            }
        }
        for start in find_all(&slow, EXTENT_MAGIC).filter(|&at| in_use("slow", at + 600)) {
            layout.add_slow_extent(start, &slow, &fast, |at| in_use("fast", at));
        }
        layout
    }

    /// Returns the size of a segment, and where those of the journal start.
    fn add_manifests(&mut self, fast: &[u8]) -> (usize, Vec<usize>) {
        let slots = fast[..HEADER_LEN].chunks(SLOT_LEN);
        let newest = slots.max_by_key(|slot| u32_at(slot, 38)).unwrap();
        let (segment_len, mut root) = (u32_at(newest, 46), varints(&newest[50..]));
        let count = root.next().unwrap();
        let starts: Vec<_> =
            root.by_ref().take(count).map(|segment| HEADER_LEN + segment * segment_len).collect();
        let ([len, second], mut at) = (first(root), 0);
        while at < len {
            let [one, other] =
                [at, second + at].map(|at| starts[at / segment_len] + at % segment_len);
            let frame_len = FRAME_HEADER_LEN + u32_at(fast, one + 4);
            assert!(frame_len <= 4096, "a frame of more than a sector may lie in two segments");
            self.manifests.extend([one, other].map(|start| place("fast", start, frame_len)));
            at += u32_at(fast, one + 8);
        }
        (segment_len, starts)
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

    fn add_fast_extent(&mut self, start: usize, extent: &[u8]) {
        let (index, mut at) = (index_of(extent), EXTENT_HEADER_LEN);
        self.fast_extent_headers.push(place("fast", start, 48));
        self.fast_indexes.push(place("fast", start + index.start, index.len()));
        while at < index.start {
            // A checksum, a codec, the plain length and the stored one come before the rows.
            let lengths = extent[at + 5..].split_inclusive(|byte| byte & 0x80 == 0);
            let [_, stored] = first(varints(&extent[at + 5..]));
            let len = 5 + lengths.take(2).map(<[u8]>::len).sum::<usize>() + stored;
            self.fast_blocks.push(place("fast", start + at, len));
            at += len;
        }
        assert_eq!(at, index.start);
    }

    fn add_slow_extent(
        &mut self,
        start: usize,
        slow: &[u8],
        fast: &[u8],
        in_use: impl Fn(usize) -> bool,
    ) {
        let index = index_of(&slow[start..]);
        self.extent_headers.push(place("slow", start, 48));
        self.blocks.push(place("slow", start + EXTENT_HEADER_LEN, index.start - EXTENT_HEADER_LEN));
        self.outlines.push(place("slow", start + index.start, index.len()));
        let copy = find_all(fast, &slow[start..][index.clone()]).find(|&at| in_use(at)).unwrap();
        self.outlines.push(place("fast", copy, index.len()));
    }
}

/// By the header that starts `extent`.
fn index_of(extent: &[u8]) -> Range<usize> {
    let [_, spans, _, _, from, to] = first(varints(&extent[32..]));
    assert_eq!(spans, 1);
    from..to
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

fn varints(bytes: &[u8]) -> impl Iterator<Item = usize> {
    bytes.split_inclusive(|byte| byte & 0x80 == 0).map(|digits| {
        digits.iter().rev().fold(0, |number, digit| number << 7 | usize::from(digit & 0x7f))
    })
}

fn first<const N: usize>(mut numbers: impl Iterator<Item = usize>) -> [usize; N] {
    [(); N].map(|()| numbers.next().unwrap())
}
