use crate::sandbox::{Sandbox, USAGE};

#[test]
fn options_narrow_the_range_together() {
    let sandbox = Sandbox::with_records(["a", "b/1", "b/2", "b/3", "b0", "c"].map(|key| (key, "")));
    for (options, keys) in [
        ("", "a b/1 b/2 b/3 b0 c"),
        ("--prefix b/", "b/1 b/2 b/3"),
        ("--from b/2 --to c", "b/2 b/3 b0"),
        ("--prefix b/ --from b/2 --to z", "b/2 b/3"),
        ("--prefix b/ --from a --to b/3", "b/1 b/2"),
        ("--prefix b/ --from b/2 --reverse", "b/3 b/2"),
        ("--prefix b/ --from b0", ""),
        ("--prefix b/ --to a", ""),
        ("--prefix a/ --from a/1", ""),
        ("--from b0", "b0 c"),
        ("--reverse --limit 2", "c b0"),
        ("--from c --to a", ""),
        ("--limit 0", ""),
    ] {
        let output = sandbox.run(&format!("scan data --keys-only {options}")).text();
        assert_eq!(output.lines().collect::<Vec<_>>().join(" "), keys, "{options}");
    }
}

#[test]
fn a_prefix_may_end_in_the_highest_byte() {
    let keys = [&b"\x01\xff\x00"[..], b"\x02", b"\xff\xff"];
    let sandbox = Sandbox::with_records(keys.map(|key| (key, "v")));
    assert_eq!(sandbox.run("scan data --hex --prefix 01ff").text(), "01ff00\t76\n");
    assert_eq!(sandbox.run("scan data --hex --prefix ff").text(), "ffff\t76\n");
    sandbox.run("scan data --hex --prefix f").fails(USAGE, "--prefix is not hexadecimal");
}

#[test]
fn a_record_is_always_one_line() {
    let sandbox = Sandbox::with_records([("é\t\"", b"a\\b\r\n\x1b\xff")]);
    assert_eq!(sandbox.run("scan data").text(), "é\\t\"\ta\\\\b\\r\\n\\x1b\\xff\n");
}
