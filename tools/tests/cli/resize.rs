use crate::sandbox::{OTHER, Sandbox, USAGE};

#[test]
fn a_larger_fast_tier_takes_the_value_that_was_refused() {
    let (sandbox, value) = (Sandbox::new(), vec![7; 1 << 20]);
    sandbox.run("create data --fast-size 2m --slow-size 64m").message();
    sandbox.run_with_input("put data k", &value).fails(OTHER, "a larger fast tier");
    sandbox.run("resize data --fast-size 8m").message();
    sandbox.run_with_input("put data k", &value).bytes();
    sandbox.run("resize data --slow-size 128m").message();
    let stats = sandbox.open_store().stats();
    assert_eq!((stats.fast.capacity, stats.slow.capacity), (8 << 20, Some(128 << 20)));
}

#[test]
fn it_needs_a_size_that_the_tier_has_not_outgrown() {
    let sandbox = Sandbox::with_records([("k", "v")]);
    sandbox.run("resize data").fails(USAGE, "--fast-size");
    sandbox.run("resize data --fast-size 1m").fails(USAGE, "fast tier");
    assert_eq!(sandbox.open_store().stats().fast.capacity, 1 << 30);
}
