fn main() -> std::process::ExitCode {
    phera_testnet::main(std::env::args_os().collect())
}
