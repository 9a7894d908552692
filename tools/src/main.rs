//! The `thermocline` command line.

fn main() -> std::process::ExitCode {
    thermocline_cli::run()
}
