fn main() -> std::process::ExitCode {
    mcxterm::main()
}
