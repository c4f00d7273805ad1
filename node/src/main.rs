fn main() -> std::process::ExitCode {
    phera_node::main(std::env::args_os().collect())
}
