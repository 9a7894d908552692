use crate::sandbox::{NOT_FOUND, Sandbox};

#[test]
fn removes_one_key_even_from_the_slow_tier() {
    let sandbox = Sandbox::with_records([("a", "1"), ("b", "2")]);
    sandbox.open_store().demote_all().unwrap();
    assert_eq!(sandbox.run("delete data a").text(), "");
    sandbox.run("get data a").fails(NOT_FOUND, "key not found: a");
    assert_eq!(sandbox.run("scan data").text(), "b\t2\n");
}

#[test]
fn an_absent_key_is_no_error() {
    assert_eq!(Sandbox::with_records([("a", "1")]).run("delete data --hex 00").text(), "");
}
