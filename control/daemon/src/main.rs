//! The `meshpace` binary.

fn main() -> std::process::ExitCode {
    meshpace::main()
}
