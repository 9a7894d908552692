use crate::sandbox::{Sandbox, USAGE};

#[test]
fn scripts_know_the_subcommands_and_their_options() {
    let sandbox = Sandbox::new();
    for shell in ["bash", "zsh", "fish"] {
        let script = sandbox.run(&format!("completions {shell}")).text();
        assert!(script.contains("migrate") && script.contains("keys-only"), "{shell}");
    }
    sandbox.run("completions csh").fails(USAGE, "bash");
}
