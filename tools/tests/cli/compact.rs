use crate::sandbox::{Sandbox, row};

#[test]
fn leaves_one_run_without_what_was_deleted() {
    let sandbox = Sandbox::with_records([("a", "1"), ("b", "2"), ("c", "3")]);
    for line in ["migrate data demote", "delete data b", "migrate data demote"] {
        sandbox.run(line).bytes();
    }
    let message = sandbox.run("compact data").message();
    assert!(message.ends_with("in 1 run\n"), "{message}");
    assert_eq!(row(&sandbox.run("stats data").text(), "slow tier", "records"), "2");
    assert_eq!(sandbox.run("scan data").text(), "a\t1\nc\t3\n");
}
