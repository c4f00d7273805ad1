fn main() -> std::process::ExitCode {
    phera_supernode::main(std::env::args_os().collect())
}
